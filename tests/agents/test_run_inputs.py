"""Runs and sweeps know their inputs by content, and keep other writers out of their folders."""

import errno
import json
import math
import os
from unittest import mock

import pytest

import csmc_agents
from csmc_baselines import sweep
from csmc_gym.base import locked

ID, FAST = "VSI-cSMC-v0", {"algo": "fast-ppo", "steps": 8192}


def weighted(weight):
    def reward(r):
        return 1 / (1 + r.rms_error / r.scale + weight * r.edges)

    return reward


@pytest.mark.parametrize("steps", [8192, 16384])
def test_a_run_is_not_resumed_with_an_edited_reward(tmp_path, steps):
    csmc_agents.train(ID, tmp_path, reward=weighted(0.0), **FAST)
    with pytest.raises(ValueError, match=r"the reward, .* has changed"):
        csmc_agents.train(out=tmp_path, resume=True, steps=steps, reward=weighted(0.2))
    agent = csmc_agents.train(out=tmp_path, resume=True, steps=steps, reward=weighted(0.0))
    assert agent.training["curve"][-1]["steps"] == steps


def test_a_run_is_not_resumed_with_an_edited_profile(tmp_path):
    (profile := tmp_path / "load.csv").write_text("t,R_load\n0,5\n0.02,6\n")
    csmc_agents.train(ID, tmp_path / "run", scenario={"base": "random", "profile": str(profile)}, **FAST)
    profile.write_text("t,R_load\n0,5\n0.02,7\n")
    with pytest.raises(ValueError, match="a file that they read has changed"):
        csmc_agents.train(out=tmp_path / "run", resume=True, steps=16384)


def test_across_releases_the_best_agent_is_judged_again(tmp_path):
    csmc_agents.train(ID, tmp_path, reward=weighted(0.0), **FAST)
    record = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps({key: value for key, value in record.items() if key != "inputs"}))
    with pytest.warns(UserWarning, match="had a validation reward of"):
        agent = csmc_agents.train(out=tmp_path, resume=True, steps=200_000, reward=weighted(0.2))
    assert agent.training["steps"] > 8192


def test_a_trip_makes_the_curves_error_infinite(tmp_path):
    first = csmc_agents.train("Grid-Duty-v0", tmp_path, **FAST).training["curve"][0]
    assert first["tripped"] == 1 and first["rmse"] == math.inf and (tmp_path / "curve.png").exists()


def test_a_recipes_version_may_be_text():
    assert csmc_agents.train(recipe={"version": "1", "id": ID, **FAST}).env_id == ID
    with pytest.raises(ValueError, match="upgrade"):
        csmc_agents.train(recipe={"version": 99, "id": ID, **FAST})
    for typo in "v1", 0, True:
        with pytest.raises(ValueError, match="write version = 1"):
            csmc_agents.train(recipe={"version": typo, "id": ID, **FAST})


def swept(out, policy="zcsa", duration=2e-3):
    return sweep("VSI", policy, duration=duration, out=out, workers=1, progress=False)


def test_a_file_system_needs_no_locks_and_no_hard_links(tmp_path):
    refusal = OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))
    with mock.patch("fcntl.flock", side_effect=refusal), mock.patch("os.link", side_effect=refusal):
        assert csmc_agents.train(ID, tmp_path / "run", **FAST).env_id == ID
        assert swept(tmp_path / "sweep") == swept(None)
        with pytest.raises(ValueError, match="holds another sweep"):
            swept(tmp_path / "sweep", "csa")


def test_a_folder_takes_one_sweep_at_a_time(tmp_path):
    with locked(tmp_path, "sweep"), pytest.raises(ValueError, match="another sweep is running"):
        swept(tmp_path)
    assert swept(tmp_path) == swept(None)


def test_another_spelling_opens_the_same_sweep(tmp_path):
    assert swept(tmp_path) == swept(tmp_path, duration="2 ms")


@pytest.mark.filterwarnings("always:The sweep in .* began before")
def test_a_sweep_of_every_policy_keeps_those_that_it_began_with(cli, tmp_path):
    command = "sweep VSI --duration 2ms --workers 1 --json --out".split()  # noqa: SIM905
    shipped = csmc_agents.shipped_agents()
    with mock.patch(
        "csmc_agents.storage.shipped_agents", lambda: {n: i for n, i in shipped.items() if "large" not in n}
    ):
        then = cli(*command, tmp_path / "every").json()
    now = cli(*command, tmp_path / "every").json()
    assert now["policies"] == then["policies"] and "began before there was vsi-d0-large" in now["notes"][0]
    assert cli(*command, tmp_path / "one", "--policy", "zcsa").status == 0
    assert "differs in policies" in cli(*command, tmp_path / "one").err


def test_a_step_limit_of_training_does_not_cut_the_agents_tests_short(cli, tmp_path):
    csmc_agents.train(ID, tmp_path, max_episode_steps=50, **FAST)
    flags = ["--scenario", "paper", "--policy", "zcsa", "--nominal", "--episodes", 1, "--json"]
    assert "max_episode_steps" not in cli("evaluate", tmp_path, *flags).json()["conditions"]
