"""An environment is fixed when it is made, and the next one sees what has changed since."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
from csmc_gym import Parameter, simulate
from csmc_gym.plants.vsi import VSI

OUTSIDE = {}


def last_current(env, **options):
    env.reset(seed=0, **options)
    while not env.step(0)[3]:
        pass
    return env.unwrapped.signals["i"].real


def test_a_plant_is_traced_once_for_each_environment(own):
    OUTSIDE.update(slope=1.0, start=0.0)
    first = own(
        derivative=staticmethod(lambda x, u, p: {"i": OUTSIDE["slope"], "clock": 1.0}),
        random_initial=lambda self, p, draw: {"i": OUTSIDE["start"]},
        random_periods=10,
    )
    assert gym.make("Own-Vector-v0").unwrapped._batch.program is first.unwrapped._batch.program
    OUTSIDE.update(slope=2.0, start=5.0)
    type(first.unwrapped._batch.config.plant).random_periods = 20
    second = gym.make("Own-Vector-v0")
    own()  # a notebook cell that defines the class anew
    OUTSIDE.clear()

    for env, start, end in ((first, 0, 0.01), (second, 5, 5.04)):
        for each in (env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
            assert last_current(each) == pytest.approx(end)
        assert last_current(env, options={"params": {"i_trip": 100}}) == pytest.approx(end)
        assert simulate(env, lambda observation: 0, seed=0)["i"][[0, -1]] == pytest.approx([start, end])
        rmse = np.sqrt((start**2 + start * end + end**2) / 3 / 2)
        policies = {"still": lambda observation: 0, "duty": ("Own-Duty-v0", lambda observation: [0, 0, 0])}
        for result in (csmc_baselines.evaluate(env, policies, episodes=2), csmc_baselines.compare(env, policies)):
            assert [result[label]["rmse"] for label in policies] == pytest.approx([rmse, rmse], rel=1e-3)


def test_a_method_that_a_built_in_one_calls_has_numpys_meaning(own):
    def scale(self, m):
        return np.floor(m.k / m.k)  # 49 times its reciprocal is under 1

    env = own(base=VSI, more_parameters={"k": Parameter(49)}, scale=scale)
    observation, _ = env.reset(seed=0, options={"params": {"I_ref": 3}})
    assert observation[env.unwrapped.observation_names.index("sigma_abs")] == pytest.approx(3)


def test_a_users_division_by_a_parameter_stays_out_of_the_integration_loop(own):
    env = own(
        derivative=lambda self, x, u, p: {"i": (u - x.i) / p.L, "clock": (1 - x.clock) / p.L},
        more_parameters={"L": Parameter(3.0)},
    )
    loop = [node for node in env.unwrapped._batch.program.kernels["advance"].nodes() if node.loop]
    assert "mul" in {node.op for node in loop}
    assert "div" not in {node.op for node in loop}
