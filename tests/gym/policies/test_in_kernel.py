"""Baselines and agents run inside the kernel, and give exactly what their `predict` gives."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import csmc_agents
from csmc_baselines import Controller, make, register_controller
from csmc_baselines.making import registry
from csmc_baselines.making.baseline import Baseline
from csmc_gym import simulate
from csmc_gym.engine import driver
from csmc_gym.engine.runtime import closed_loop, closed_loop_driver
from csmc_gym.policies import measure
from csmc_gym.policies.policy import Runnable

SHORT = {"duration": 2e-3}
# More than a group, and no whole number of blocks.
COUNT = 19


@pytest.fixture
def both_ways(monkeypatch):
    """The metrics from the kernel, which are checked against those through `predict`."""

    def run(envs, policy):
        with monkeypatch.context() as patch:
            patch.delattr(driver, "step_many")
            inside = measure(envs, policy, range(envs.num_envs))
        with monkeypatch.context() as patch:
            patch.setattr(Runnable, "compiled", lambda *_: None)
            outside = measure(envs, policy, range(envs.num_envs))
        for name, values in outside.items():
            assert_array_equal(inside[name], values, err_msg=name)
        return inside

    return run


@pytest.fixture
def controller():
    def registered(act, **attributes):
        register_controller(type("Own", (Controller,), {"name": "own", "plants": ("VSI",), "act": act, **attributes}))

    yield registered
    registry.REGISTERED.clear()


@pytest.mark.filterwarnings("ignore:In about .* of the episodes, the operating point .* needs a current")
@pytest.mark.parametrize(
    ("env_id", "name", "options"),
    [
        ("VSI-cSMC-v0", "d0-rule", {"gain": np.linspace(0.2, 1, COUNT)}),
        ("VSI-Duty-v0", "pi", {}),
        ("VSI-Vector-v0", "mpc", {}),
    ],
)
def test_a_baseline_equals_its_predict_while_members_trip_and_end_apart(both_ways, env_id, name, options):
    params = {"Ts": np.linspace(20e-6, 30e-6, COUNT), "I_ref": 20, "i_trip": np.linspace(10, 40, COUNT), "R_load": 5}
    envs = gym.make_vec(env_id, COUNT, params=params, **SHORT)
    assert 0 < both_ways(envs, make(name, envs, **options))["tripped"].sum() < COUNT


def test_a_users_controller_equals_its_predict_with_memory_that_overflows(both_ways, controller):
    def act(self, o, m):
        return {"voltage": o.si.v + 30 * (o.si.I_ref * o.si.phase - o.si.i) + 1e-100 * o.big, "big": 1e9 * o.big + 1}

    controller(act, memory={"big": float})
    envs = gym.make_vec("VSI-Duty-v0", COUNT, **SHORT)
    assert not both_ways(envs, make("own", envs))["tripped"].any()


@pytest.mark.parametrize("name", ["vsi-d0", "vsi-duty", "vsi-vector", "normalised"])
def test_an_agent_equals_its_predict(both_ways, name):
    agent = csmc_agents.load("vsi-d0" if name == "normalised" else name)
    if name == "normalised":
        scales = {"mean": np.linspace(-0.1, 0.2, 6), "deviation": np.linspace(0.7, 1.3, 6), "clip": 0.9}
        agent = replace(agent, activation="tanh", output="tanh", normalisation=scales, inputs=agent.inputs[::-1])
    both_ways(gym.make_vec(agent.env_id, COUNT, **SHORT), agent)


def test_a_command_that_is_not_finite_is_refused_in_the_words_of_predict(controller):
    controller(
        lambda self, o, m: {"voltage": 100 * np.sqrt(10 - o.count), "count": o.count + 1}, memory={"count": float}
    )
    envs, env = gym.make_vec("VSI-Duty-v0", 3, **SHORT), gym.make("VSI-Duty-v0", **SHORT)
    with pytest.raises(ValueError, match=r"Own\.act.*voltage"):
        measure(envs, make("own", envs), range(3))
    with pytest.raises(ValueError, match=r"Own\.act.*voltage"):
        simulate(env, make("own", env))


@pytest.mark.parametrize("how", ["subclass", "attribute", "class"])
def test_a_replaced_predict_is_called(monkeypatch, how):
    envs, env = gym.make_vec("VSI-cSMC-v0", 3, **SHORT), gym.make("VSI-cSMC-v0", **SHORT)
    policy, original = make("d0-rule", envs), Baseline.predict

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return original(self, observation, state)

    if how == "subclass":
        policy.__class__ = type("Counting", (Baseline,), {"predict": predict})
    elif how == "attribute":
        policy.predict = predict.__get__(policy)
    else:
        monkeypatch.setattr(Baseline, "predict", predict)
    monkeypatch.delattr(closed_loop_driver, "run_group")
    assert np.isfinite(measure(envs, policy, range(3))["rmse"]).all()
    assert simulate(env, policy)["step"][-1] == 99


@pytest.mark.parametrize("name", ["pi", "vsi-duty"])
def test_a_trace_from_the_kernel_is_the_one_from_python(monkeypatch, name):
    env = gym.make("VSI-Duty-v0", duration=0.03)  # long enough to fill the log
    policy = make(name, env) if name == "pi" else csmc_agents.load(name)
    outside = simulate(gym.Wrapper(env), policy, seed=3)
    monkeypatch.delattr("csmc_gym.envs.env.step_one")
    inside = simulate(env, policy, seed=3)
    assert_array_equal(inside.t, outside.t)
    for signal, values in outside.signals.items():
        assert_array_equal(inside[signal], values, err_msg=signal)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


def test_a_long_episode_returns_to_python_often_enough_for_ctrl_c(monkeypatch):
    run_group, outcomes = closed_loop_driver.run_group, []
    monkeypatch.setattr(
        closed_loop_driver, "run_group", lambda *arguments: outcomes.append(run_group(*arguments)) or outcomes[-1]
    )
    envs = gym.make_vec("VSI-cSMC-v0", 1, duration=2.5 * closed_loop.PERIODS_AT_ONCE * 20e-6)
    measure(envs, make("d0-rule", envs), [0])
    assert outcomes == [closed_loop_driver.RUNNING, closed_loop_driver.RUNNING, closed_loop_driver.FINISHED]
