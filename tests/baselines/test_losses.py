"""A device in evaluations, sweeps, studies, recipes and the command."""

import json

import gymnasium as gym
import numpy as np
import pytest

import csmc_agents
from csmc_baselines import compare, evaluate, sweep, tune
from csmc_gym import load_device
from csmc_gym.devices import LOSS_METRICS
from csmc_gym.model.metrics import find_metric

SIC = "C3M0021120K"
SHEET = """
kind = "MOSFET"
I_ref = 30
V_ref = 400
[transistor]
r = [0.02, 0.03]
E_on = "0.3 mJ"
E_off = "0.1 mJ"
R_th = 0.5
tau = 0.01
[diode]
V0 = 3
r = 0.03
E_rr = 0
"""


@pytest.fixture
def study(tmp_path):
    """Its device is a file beside it."""
    (tmp_path / "mine.toml").write_text(SHEET)
    text = 'base = "random"\nduration = 0.025\n[options]\ndevice = "mine.toml"\ncooling = { T_ambient = 30 }\n'
    (tmp_path / "study.toml").write_text(text)
    return tmp_path / "study.toml"


def test_a_trace_an_evaluation_and_a_sweep_agree(study):
    keywords = {"scenario": study, "seed": 3, "cooling": {"R_sink": 0.5}}
    traced = compare("VSI", ["zcsa"], **keywords)
    evaluated = evaluate("VSI", ["zcsa"], episodes=2, **keywords)
    swept = sweep("VSI", ["zcsa"], workers=1, progress=False, **keywords)
    for name in LOSS_METRICS:
        assert evaluated.episodes["zcsa"][name][0] == pytest.approx(traced["zcsa"][name], rel=1e-5)
        assert swept[name][0] == pytest.approx(traced["zcsa"][name], rel=1e-5)
    assert evaluated.conditions["cooling"] == {"T_ambient": 30, "R_sink": 0.5}
    assert evaluated.worst["zcsa"]["efficiency"][0] == evaluated.episodes["zcsa"]["efficiency"].min()
    assert all("junction (°C)" in str(result) for result in (traced, evaluated, swept))


@pytest.mark.extended
def test_a_sweep_varies_the_cooling_and_knows_a_device_by_its_content(study, tmp_path):
    device = study.with_name("mine.toml")
    grid = {"device": [device], "cooling.R_sink": [0.1, 1.0]}
    arguments = {"grid": grid, "scenario": study, "out": tmp_path / "map", "workers": 1, "progress": False}
    first = sweep("VSI", ["zcsa"], **arguments)
    assert first["junction_peak"][1] > first["junction_peak"][0] + 1
    assert first.best("cooling.R_sink", metric="efficiency")["cooling.R_sink"].tolist() == [0.1]
    assert sweep("VSI", ["zcsa"], **arguments) == first
    device.write_text(SHEET.replace("0.3 mJ", "0.4 mJ"))
    with pytest.raises(ValueError, match="differs in keywords, devices"):
        sweep("VSI", ["zcsa"], **arguments)


def test_a_keyword_replaces_a_studys_device_and_cooling_of_the_other_kind(study):
    conditions = compare("VSI", ["zcsa"], scenario=study, device=SIC, cooling={"T_junction": 90}).conditions
    assert (conditions["device"], conditions["cooling"]) == (SIC, {"T_junction": 90})


@pytest.mark.extended
def test_an_agent_outlives_the_file_of_its_device(study, tmp_path):
    device = load_device(study.with_name("mine.toml"))
    recipe = {"num_envs": 64, "validation_episodes": 2, "env": {"device": SIC}}
    keywords = {"device": study.with_name("mine.toml"), "loss_weight": 0.01, "duration": 1e-3}
    csmc_agents.train("VSI-cSMC-v0", tmp_path / "run", algo="fast-ppo", steps=1024, recipe=recipe, **keywords)
    study.with_name("mine.toml").unlink()
    stored = csmc_agents.load(tmp_path / "run").keywords
    assert (load_device(stored["device"]), stored["loss_weight"]) == (device, 0.01)
    assert tune(gym.make("VSI-cSMC-v0", **stored), "d0-rule", episodes=2, progress=False).metric == "reward"


def test_a_plants_own_efficiency_keeps_its_unit():
    assert find_metric("efficiency", {}, {}, watts=False).heading == "efficiency"


@pytest.mark.extended
def test_the_command_shows_watts_and_draws_them(cli, tmp_path):
    flags = ["--device", SIC, "--cooling", "T_ambient=25,R_sink=1", "--set", "device.R_case=0.2", "--duration", "25ms"]
    result = cli("compare", "VSI", "--policy", "zcsa", *flags, "--json", "--report", tmp_path)
    metrics = json.loads(result.out)["policies"][0]["metrics"]
    assert 25 + metrics["conduction_power"] < metrics["junction_peak"] < 150
    assert np.all([(tmp_path / f"{name}.png").is_file() for name in ("losses", "junctions")])
    assert SIC in cli("list").out
