"""What users stored with each released format must keep opening. Add files for a new version; never change these."""

import csv
import json
import pickle
import re
import shutil

import gymnasium as gym
import numpy as np
import pytest

import csmc_agents
import csmc_baselines
import csmc_gym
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


@pytest.mark.filterwarnings("ignore:Another release of csmc-gym computed the sweep")
@pytest.mark.filterwarnings("ignore:run-v1 was trained with L = 1.5 mH, delay 1")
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


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
@pytest.mark.parametrize("stem", ["trace-v1", "trace-v1-dead-time"])
def test_a_trace_of_version_1_keeps_its_figures(stored, stem, suffix):
    figures = json.loads((stored / "trace-v1-metrics.json").read_text())[stem]
    trace = csmc_gym.load_trace(stored / f"{stem}{suffix}")
    assert trace.metrics() == pytest.approx(figures, rel=1e-12)
    trace.save(again := stored / f"again{suffix}")
    assert csmc_gym.load_trace(again).metrics() == pytest.approx(figures, rel=1e-12)


def test_an_agent_of_version_1(stored):
    agent = csmc_agents.load(stored / "agent-v1.npz")
    seen, actions = np.split(np.loadtxt(stored / "agent-v1-actions.csv", delimiter=","), [-1], axis=1)
    np.testing.assert_allclose(agent.predict(seen)[0], actions, atol=1e-6)
    agent.check_env(gym.make(agent.env_id, **agent.keywords))


def test_a_recipe_of_version_1_still_means_the_same_run(stored):
    then = json.loads((stored / "run-v1-unfinished" / "run.json").read_text())["recipe"]
    now = csmc_agents.train(recipe=stored / "recipe-v1.toml").training["recipe"]
    assert {key: now[key] for key in then} == then


def test_an_unfinished_run_of_version_1_goes_on_from_its_checkpoint(stored):
    run, reported = stored / "run-v1-unfinished", []
    before = (run / "curve.csv").read_text()
    agent = csmc_agents.train(out=run, resume=True, progress=reported.append)
    assert reported[0]["steps"] == 2048
    assert [row["steps"] for row in agent.training["curve"]] == [0, 2048, 4096, 6144]
    assert (run / "curve.csv").read_text().startswith(before)
    assert json.loads((run / "run.json").read_text())["finished"]


def test_an_unfinished_fast_ppo_run_of_version_1_goes_on_from_its_checkpoint(stored):
    run, reported = stored / "fast-ppo-run-v1", []
    before = csmc_agents.load(run).training["validation"]["reward"]
    agent = csmc_agents.train(out=run, resume=True, progress=reported.append)
    assert reported[0]["steps"] == 16384
    assert [row["steps"] for row in agent.training["curve"]] == [0, 16384, 32768]
    assert agent.training["curve"][-1]["reward"] > before - 0.02 > agent.training["curve"][0]["reward"]


def test_an_unfinished_sweep_of_version_1_is_finished(stored):
    out = stored / "sweep-v1-unfinished"
    files = {path.relative_to(out): path.read_bytes() for path in out.rglob("*.*")}
    call = {"grid": {"R_load": [4, 8], "delay": [0, 1]}, "duration": 2e-3, "workers": 1}
    with pytest.warns(UserWarning, match="every case runs again"):
        result = csmc_baselines.sweep("VSI", ["zcsa", "pi"], out=out, **call)
    assert {name: (out / "earlier-1" / name).read_bytes() for name in files} == files
    assert result == csmc_baselines.sweep("VSI", ["zcsa", "pi"], **call)
    assert not csmc_baselines.sweep("VSI", ["zcsa", "pi"], out=out, **call).notes
    with (stored / "sweep-v1-unfinished-results.csv").open() as file:
        then = list(csv.DictReader(file))
    assert list(result["policy"]) == [row["policy"] for row in then]
    np.testing.assert_allclose(result["rmse"], [float(row["rmse"]) for row in then], rtol=1e-3)


# Any edit to the simulator's source makes it another release, so this note may or may not come.
@pytest.mark.filterwarnings("ignore:Another release of csmc-gym computed the sweep")
def test_a_sweep_of_version_2_opens_without_running_again(stored, monkeypatch):
    monkeypatch.setattr(running, "save_batch", lambda *_: pytest.fail("a batch ran again"))
    result = csmc_baselines.sweep("VSI", "zcsa", grid={"d0": [0.1, 0.3]}, duration=2e-3, out=stored / "sweep-v2")
    with (stored / "sweep-v2" / "results.csv").open() as file:
        assert result["rmse"].tolist() == [float(row["rmse"]) for row in csv.DictReader(file)]


@pytest.mark.filterwarnings("ignore:Another release of csmc-gym computed the sweep")
@pytest.mark.parametrize("name", ["sweep-v2-keywords", "sweep-v3"])
def test_a_sweep_over_a_keyword_opens_whether_or_not_its_values_shared_a_batch(stored, monkeypatch, name):
    monkeypatch.setattr(running, "save_batch", lambda *_: pytest.fail("a batch ran again"))
    grid = {"R_load": [4, 8], "dead_time": [0, 1e-6]}
    result = csmc_baselines.sweep("VSI", "pi", grid=grid, duration=2e-3, out=stored / name)
    with (stored / name / "results.csv").open() as file:
        assert result["rmse"].tolist() == [float(row["rmse"]) for row in csv.DictReader(file)]


def test_pickles_with_keywords_that_were_compiled_in_go_on(stored):
    envs, snapshot, expected = pickle.loads((stored / "vector-with-effects-v1.pickle").read_bytes())
    effects = {"dead_time": 1e-6, "min_pulse": 2e-6, "switching_weight": 1.0}
    fresh = gym.make_vec("VSI-Duty-v0", 2, duration=2e-4, **effects)
    fresh.set_state(snapshot)
    for each in (envs, fresh):
        rewards = [each.step(np.tile([0.9, 0, -0.3], (2, 1)))[1] for _ in expected]
        np.testing.assert_allclose(rewards, expected, rtol=1e-9)


def test_an_env_spec_in_json(stored):
    spec = gym.envs.registration.EnvSpec.from_json((stored / "env-spec-v1.json").read_text())
    same = {"params": {"L": 3e-3}, "delay": 0.5, "sensors": {"i": {"noise": 0.1}}}
    np.testing.assert_array_equal(gym.make(spec).reset(seed=1)[0], gym.make("VSI-Duty-v0", **same).reset(seed=1)[0])
    np.testing.assert_array_equal(gym.make_vec(spec, 2).reset(seed=1)[0][0], gym.make(spec).reset(seed=1)[0])


def test_a_pickled_environment_goes_on_with_its_episode(stored):
    env, policy = pickle.loads((stored / "env-and-baseline-v1.pickle").read_bytes())
    seen = [env.step(np.float32([0.3, 0, -0.3]))[0] for _ in range(3)]
    np.testing.assert_allclose(seen, np.loadtxt(stored / "env-v1-observations.csv", delimiter=","), atol=1e-6)
    np.testing.assert_array_equal(policy.predict(seen[0])[0], csmc_baselines.make("pi", env).predict(seen[0])[0])


def test_an_export_keeps_the_interface_of_version_1(stored):
    def declarations(header):
        code = re.sub(r"(?s)/\*.*?\*/", "", header.read_text())
        return [line.strip() for line in code.splitlines() if line.strip()]

    header, _ = csmc_agents.export("zcsa:d0=0.3", stored / "export")
    now = iter(declarations(header))
    assert [line for line in declarations(stored / "export-v1" / "csmc.h") if line not in now] == []
