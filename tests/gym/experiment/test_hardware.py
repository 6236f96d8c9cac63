"""The effects together, on built-in plants."""

import gymnasium as gym
import numpy as np
import pytest

from csmc_gym import simulate
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.model.registry import PLANTS, find_plant
from csmc_gym.policies.measurement import measure

NOTHING = dict.fromkeys(("noise", "offset", "gain_error", "resolution", "full_scale"), 0)
COARSE = {"i": {"noise": 2, "offset": 2, "gain_error": 0.2, "resolution": 1, "full_scale": 5}, "v": {"noise": 20}}


def steps(env, actions, seed=3):
    env.reset(seed=seed)
    observations, rewards = zip(*(env.step(action)[:2] for action in actions), strict=True)
    return np.array(observations), np.array(rewards)


def test_effects_of_zero_compile_to_the_same_code_and_trajectory():
    plain = gym.make("VSI-cSMC-v0")
    zero = gym.make("VSI-cSMC-v0", dead_time=0, min_pulse=0, sensors={"i": NOTHING, "v": {}})
    actions = np.random.default_rng(0).uniform(-1, 0, (500, 1))
    for one, other in zip(steps(plain, actions), steps(zero, actions), strict=True):
        np.testing.assert_array_equal(one, other)
    for kernel in ("advance", "observe"):
        assert plain.unwrapped._batch.program.ir(kernel, 16) == zero.unwrapped._batch.program.ir(kernel, 16)


def test_rewards_signals_and_metrics_never_see_the_sensors():
    def policy(observation):
        return np.array([0.3, -0.1, -0.2])

    clean, coarse = (gym.make("VSI-Duty-v0", duration=2e-3, sensors=sensors) for sensors in ({}, COARSE))
    assert np.abs(clean.reset(seed=0)[0] - coarse.reset(seed=0)[0]).max() > 0.1
    one, other = simulate(clean, policy, seed=0), simulate(coarse, policy, seed=0)
    for name in one.signals:
        np.testing.assert_array_equal(one[name], other[name])
    assert one.metrics() == other.metrics()
    metered = measure(gym.make_vec("VSI-Duty-v0", 1, duration=2e-3, sensors=COARSE), policy, [0])
    assert metered["rmse"][0] == pytest.approx(one.metrics()["rmse"], rel=1e-3)


def test_the_inner_sliding_law_regulates_what_the_sensor_reads():
    def amplitude(gain_error):
        sensors = {"i": {"gain_error": [gain_error] * 3}}
        env = gym.make("VSI-cSMC-v0", scenario={"duration": 5e-3}, sensors=sensors)
        return np.abs(simulate(env, lambda observation: [-0.5], seed=0).window(2e-3)["i"]).mean()

    assert amplitude(0.25) == pytest.approx(amplitude(0) / 1.25, rel=0.03)


def test_a_member_of_a_vector_equals_a_single_environment_with_every_effect():
    keywords = {"hardware": True, "delay": 1.25}
    actions = np.random.default_rng(0).uniform(-1, 0, (200, 18, 1))
    many = steps(gym.make_vec("VSI-cSMC-v0", 18, **keywords), actions, seed=3)
    single = steps(gym.make("VSI-cSMC-v0", **keywords), actions[:, 17], seed=20)
    for batch, member in zip(many, single, strict=True):
        np.testing.assert_array_equal(batch[:, 17], member)


def effects_of(plant, keywords=()):
    return Experiment(find_plant(plant), None, {"hardware": True, **dict(keywords)}).describe()


def test_the_realistic_set_is_sized_from_the_plant():
    effects = effects_of("VSI", {"params": {"i_trip": 100}})
    assert (effects["dead_time"], effects["min_pulse"]) == (0.5e-6, 0.5e-6)
    assert effects["sensors"].keys() == {"i", "v"}
    assert effects["sensors"]["i"] == pytest.approx(
        {"noise": 0.1, "offset": 0.2, "gain_error": 0.01, "resolution": 200 / 4096}
    )
    assert effects["sensors"]["v"]["noise"] == pytest.approx(0.6)


def test_stated_effects_win_over_the_realistic_set():
    study = {"base": "random", "effects": {"dead_time": 0, "sensors": {"i": {"noise": 1, "offset": 1}}}}
    effects = effects_of("VSI", {"scenario": study, "sensors": {"i": {"offset": 2}}})
    assert (effects["dead_time"], effects["min_pulse"]) == (0, 0.5e-6)
    assert [effects["sensors"]["i"][name] for name in ("noise", "offset", "gain_error")] == [1, 2, 0.01]
    assert "v" in effects["sensors"]


@pytest.mark.parametrize("name", list(PLANTS))
def test_every_plant_has_realistic_sensors(name):
    assert effects_of(name)["sensors"]


def test_the_command_lets_settings_override_the_realistic_set(cli):
    def rmse(*more):
        return cli("run", "VSI", "--policy", "pi", "--duration", "4ms", "--json", *more).json()["metrics"]["rmse"]

    assert rmse() < rmse("--hardware") < rmse("--hardware", "--set", "sensors.i.noise=2")
    assert rmse("--hardware", "--set", "sensors.i.noise=0.06") == rmse("--hardware")
