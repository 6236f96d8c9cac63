"""A user's own reward, and a plain function as the policy."""

import copy

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
from csmc_gym import simulate

ACTIONS = np.random.default_rng(0).uniform(-1, 0, (50, 1))


def rewards(env):
    env.reset(seed=0)
    return np.array([env.step(action)[1] for action in ACTIONS])


def test_the_built_in_reward_can_be_written_as_ones_own():
    own = gym.make("VSI-cSMC-v0", reward=lambda r: 1 / (1 + r.rms_error / r.scale + 0.1 * r.edges))
    np.testing.assert_allclose(rewards(own), rewards(gym.make("VSI-cSMC-v0", switching_weight=0.1)), rtol=1e-12)
    np.testing.assert_array_equal(rewards(cloudpickle.loads(cloudpickle.dumps(own))), rewards(own))


def test_a_reward_reads_the_true_signals_at_the_periods_end():
    def reward(r):
        if abs(r.error) > 4:
            return -1
        return abs(r.v) / 300 - max(abs(current) for current in r.i_leg) / 60

    env, envs = gym.make("VSI-cSMC-v0", reward=reward), gym.make_vec("VSI-cSMC-v0", 3, reward=reward)
    env.reset(seed=2)
    envs.reset(seed=0)
    got = []
    for action in ACTIONS:
        got.append(env.step(action)[1])
        assert got[-1] == pytest.approx(reward(type("Signals", (), env.unwrapped.signals)))
        assert got[-1] == envs.step(np.tile(action, (3, 1)))[1][2]
    assert 0 < got.count(-1) < len(got)


def test_a_closure_is_read_when_the_environment_is_made():
    weights = {"bonus": 1.0}

    def reward(r):
        return weights["bonus"]

    first = gym.make("VSI-cSMC-v0", duration=2e-3, reward=reward)
    weights["bonus"] = 2.0
    second = gym.make("VSI-cSMC-v0", duration=2e-3, reward=reward)
    weights["bonus"] = 3.0
    for env, bonus in ((first, 1), (second, 2)):
        copies = [env, copy.deepcopy(env), cloudpickle.loads(cloudpickle.dumps(env))]
        assert [rewards(each)[0] for each in copies] == [bonus] * 3
        assert simulate(env, lambda observation: [0.0], seed=0)["reward"][0] == bonus
        assert csmc_baselines.evaluate(env, ["zcsa"], episodes=2)["zcsa"]["reward"] == pytest.approx(bonus)
        assert csmc_baselines.compare(env, ["zcsa"]).traces["zcsa"]["reward"][0] == bonus
    assert csmc_baselines.compare(first, ["zcsa"], reward=reward).traces["zcsa"]["reward"][0] == 3


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        (lambda r: r.error, r"the lambda at test_own_reward.py, line \d+ must return the reward as one real number"),
        (lambda r: -r.rmse, "did you mean 'rms_error'"),
        (lambda observation, action: 0, "missing 1 required positional argument"),
        (lambda r: np.random.default_rng().normal(), "another result each time"),
        ("tracking", "must be a function"),
    ],
)
def test_a_bad_reward_is_refused(reward, message):
    with pytest.raises(ValueError, match=message):
        gym.make("VSI-cSMC-v0", reward=reward)


def test_a_plain_function_is_a_policy_everywhere():
    def quarter(observation):
        assert observation.ndim == 1
        return [-0.5]

    env, policies = gym.make("VSI-cSMC-v0", duration=4e-3), [quarter, "zcsa:d0=0.25"]
    baseline = csmc_baselines.make("zcsa", env, d0=0.25)
    np.testing.assert_array_equal(simulate(env, quarter, seed=0)["i"], simulate(env, baseline, seed=0)["i"])
    compared = csmc_baselines.compare(env, policies)
    assert compared["quarter"] == compared["zcsa:d0=0.25"]
    evaluated = csmc_baselines.evaluate(env, policies, episodes=3)
    assert evaluated["quarter"]["rmse"] == pytest.approx(evaluated["zcsa:d0=0.25"]["rmse"])
