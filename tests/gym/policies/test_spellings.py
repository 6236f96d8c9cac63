"""Every spelling of a policy works wherever a policy goes."""

import ctypes
import queue
import shutil
import subprocess
import sys
import threading
from collections import deque

import gymnasium as gym
import numpy as np
import pytest

import csmc_agents
from csmc_baselines import compare, evaluate, make, sweep, tune
from csmc_gym import simulate

BRIEF = {"scenario": "paper", "duration": 2e-3}


@pytest.fixture(params=["baseline", "shipped", "folder", "file", "c"])
def spelt(request, tmp_path):
    """A spelling, and the object that it stands for."""
    agent, duty = csmc_agents.load("vsi-duty"), gym.make("VSI-Duty-v0", **BRIEF)
    if request.param == "baseline":
        return "pi:kp=0.4", make("pi", duty, kp=0.4)
    if request.param == "c":
        if not shutil.which("cc"):
            pytest.skip("there is no C compiler")
        source = csmc_agents.export("pi", tmp_path)[1]
        return source, make(source, duty)
    agent.save(file := tmp_path / "run" / "agent.npz")
    return {"shipped": "vsi-duty", "folder": file.parent, "file": str(file)}[request.param], agent


def test_in_every_function(spelt):
    def figures(policy):
        env = gym.make("VSI-Duty-v0", **BRIEF)
        return [
            simulate(env, policy, seed=0).metrics()["rmse"],
            simulate(env, make(policy, env), seed=0).metrics()["rmse"],
            compare("VSI", {"it": policy}, **BRIEF)["it"]["rmse"],
            evaluate("VSI", {"it": policy}, episodes=1, **BRIEF)["it"]["rmse"],
            sweep("VSI", policy, workers=1, progress=False, **BRIEF)["rmse"][0],
        ]

    assert figures(spelt[0]) == figures(spelt[1])


def test_a_name_needs_no_import_of_the_package_that_has_it():
    program = """
import gymnasium as gym, csmc_gym
env = gym.make("VSI-cSMC-v0", duration=2e-3)
assert [csmc_gym.simulate(env, name).info["policy"] for name in ("zcsa", "vsi-d0")] == ["zcsa", "vsi-d0"]
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_baseline_object_is_tuned_and_exported_as_its_name_is(tmp_path):
    keywords = {"params": {"L": 3e-3}, "delay": 2}
    baseline = make("pi:ki=0.01", gym.make("VSI-Duty-v0", **keywords))
    by_object, by_name = (
        csmc_agents.export(baseline, tmp_path / "a"),
        csmc_agents.export("pi:ki=0.01", tmp_path / "b", **keywords),
    )
    assert [path.read_text() for path in by_object] == [path.read_text() for path in by_name]
    assert tune("VSI", baseline, progress=False, **BRIEF) == tune("VSI", "pi:ki=0.01", progress=False, **BRIEF)


def test_an_unknown_name_is_told_of_baselines_and_agents():
    with pytest.raises(ValueError, match=r"did you mean 'vsi-duty'.*zcsa.*a run folder or a \.c file"):
        simulate(gym.make("VSI-Duty-v0"), "vsi-dutty")


@pytest.mark.parametrize("kind", [queue.Queue, queue.SimpleQueue])
def test_memory_that_cannot_be_seen_gets_a_note_and_episodes_of_its_own(kind):
    def delayed(put, get):
        put(0.0)
        return lambda o: (put(min(max(0.6 - 0.6 * o[0], -1), 1)), [get()])[1]

    line, opaque = deque(), kind()
    with pytest.warns(UserWarning, match="keeps memory of its own"):
        right = evaluate("VSI-cSMC-v0", {"p": delayed(line.append, line.popleft)}, episodes=8)["p"]["rmse"]
    with pytest.warns(UserWarning, match=f"holds a {kind.__name__}"):
        seen = evaluate("VSI-cSMC-v0", {"p": delayed(opaque.put, opaque.get)}, episodes=8)["p"]["rmse"]
    assert seen == pytest.approx(right, rel=0.02)


@pytest.mark.parametrize("handed_over", [lambda it: it, lambda it: it.__call__, lambda it: lambda o: it(o)])
def test_a_policy_starts_afresh_however_many_others_ran_between(handed_over):
    class Ramp:
        def __init__(self):
            self.z = 0.0

        def __call__(self, observation):
            self.z += 1e-2
            return [min(self.z, 1) - 0.5]

    env, policies = gym.make("VSI-cSMC-v0", duration=4e-4), [Ramp() for _ in range(70)]
    first, *_ = [simulate(env, handed_over(policy), seed=0).metrics()["rmse"] for policy in policies]
    with pytest.warns(UserWarning, match="was put back"):
        assert simulate(env, handed_over(policies[0]), seed=0).metrics()["rmse"] == first


@pytest.mark.parametrize("make_cell", [lambda: (ctypes.c_double * 1)(), lambda: memoryview(bytearray(8)).cast("d")])
def test_memory_in_a_buffer_gets_a_note(make_cell):
    cell = make_cell()

    def delayed(observation):
        earlier, cell[0] = cell[0], 0.6 - 0.6 * observation[0]
        return [earlier]

    with pytest.warns(UserWarning, match="whose content cannot be put back"):
        evaluate("VSI-cSMC-v0", delayed, episodes=2, duration=2e-3)


@pytest.mark.parametrize("held", [threading.Event, threading.local])
def test_a_predict_that_holds_what_cannot_be_seen_still_gets_all_episodes_at_once(held):
    shapes = []

    class Holding:
        def __init__(self):
            self.held = held()

        def predict(self, observation, state=None, deterministic=True):
            shapes.append(observation.shape[:-1])
            return 0.6 - 0.6 * observation[..., :1] * bool(self.held), None

    with pytest.warns(UserWarning, match="whose content cannot be put back"):
        evaluate("VSI-cSMC-v0", Holding(), episodes=8, duration=2e-3)
    assert shapes.count((8,)) >= 100 > shapes.count(())


def test_a_baseline_with_an_option_for_each_member_is_not_exported(tmp_path):
    baseline = make("zcsa", gym.make_vec("VSI-cSMC-v0", 2), d0=np.array([0.1, 0.5]))
    with pytest.raises(ValueError, match="d0 for each member"):
        csmc_agents.export(baseline, tmp_path)
