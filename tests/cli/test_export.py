from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from csmc_agents import Agent


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run():
    names, layers = gym.make("VSI-cSMC-v0").unwrapped.observation_names, [(np.ones((1, 1)), np.zeros(1))]
    agent = Agent(name="a", env_id="VSI-cSMC-v0", observation_names=names, inputs=["sigma_abs"], layers=layers)
    agent.save("runs/a/agent.npz")
    return "runs/a"


@pytest.mark.filterwarnings("always:a was trained with L = 2 mH, and is exported for")
@pytest.mark.filterwarnings("always:a was trained with the paper's pulse order")
def test_a_run_folder_as_c_and_onnx(cli, run):
    written = cli("export", run, "--format", "c", "--out", "firmware/", "--set", "L=3mH", "--json").json()["files"]
    assert [*map(Path, written)] == [Path("firmware/csmc.h"), Path("firmware/csmc.c")]
    assert "L = 3 mH" in Path(written[0]).read_text()
    pytest.importorskip("onnx")
    assert cli("export", run, "--format", "onnx", "--json").json() == {"files": ["agent.onnx"]}


def test_the_fixed_d0_controller_of_a_study_or_a_plant(cli):
    Path("study.toml").write_text('plant = "PMSM"\nbase = "random"\n[params]\nLd = "0.5 mH"')
    assert cli("export", "zcsa:d0=0.25", "--scenario", "study.toml", "--out", "left-motor.c").status == 0
    assert "Ld = 500 uH" in (header := Path("left-motor.h").read_text()) and "void left_motor_step(" in header
    assert cli("export", "zcsa", "--plant", "RLE", "--delay", "1").status == 0
    assert "RLE-cSMC-v0" in Path("csmc.h").read_text()


def test_nothing_is_overwritten_unasked(cli):
    Path("csmc.c").write_text("mine")
    refused = cli("export", "zcsa")
    assert refused.status == 2 and "--overwrite" in refused.err
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    assert cli("export", "zcsa", "--overwrite").status == 0
    assert "csmc_step" in Path("csmc.c").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "2 legs.c"], "a letter followed"),
        (["--out=a.onnx", "--format=c"], "no file for"),
        (["--set=l=1"], "'L'"),
    ],
)
def test_bad_input_gets_one_line(cli, arguments, message):
    result = cli("export", "zcsa", *arguments)
    assert result.status == 2 and message in result.err and not list(Path().iterdir())
