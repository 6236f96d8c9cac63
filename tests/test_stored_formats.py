"""What users stored with each released format must keep opening. Add files for a new version; never change these."""

import shutil

import gymnasium as gym
import numpy as np
import pytest

import csmc_agents
import csmc_baselines
from csmc_baselines.sweeps import running


@pytest.fixture
def stored(data, tmp_path):
    return shutil.copytree(data / "formats", tmp_path / "formats")


def test_a_run_of_version_1(stored):
    agent = csmc_agents.load(stored / "run-v1")
    seen, actions = np.split(np.loadtxt(stored / "run-v1-actions.csv", delimiter=","), [-1], axis=1)
    np.testing.assert_allclose(agent.predict(seen)[0], actions, atol=1e-6)
    agent.check_env(gym.make(agent.env_id, **agent.keywords))
    assert agent.parameters["L"] == 1.5e-3
    assert csmc_agents.train(out=stored / "run-v1", resume=True).training == agent.training
    assert csmc_agents.train(recipe=stored / "run-v1").training["recipe"] == agent.training["recipe"]


def test_a_study_of_version_1(stored):
    env = gym.make("VSI-Duty-v0", scenario=stored / "study-v1.toml")
    [trace] = csmc_baselines.compare(env, "pi").traces.values()
    assert trace.t[-1] == pytest.approx(0.06)
    assert trace.info["parameters"]["L"] == pytest.approx(0.9 * 1.5e-3)
    assert (trace["R_load"][-1], trace["I_ref"][-1]) == (10, 15)


def test_a_sweep_of_version_1_opens_without_running_again(stored, monkeypatch):
    monkeypatch.setattr(running, "save_batch", lambda *_: pytest.fail("a batch ran again"))
    before = (stored / "sweep-v1" / "results.csv").read_text()
    csmc_baselines.sweep(
        "VSI",
        ["zcsa", csmc_agents.load(stored / "run-v1")],
        grid={"d0": [0.1, 0.3], "delay": [0, 1]},
        draw={"mismatch.L": (0.8, 1.2)},
        samples=2,
        duration=2e-3,
        out=stored / "sweep-v1",
        workers=1,
    )
    assert (stored / "sweep-v1" / "results.csv").read_text() == before
