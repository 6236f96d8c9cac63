"""What every baseline promises, on every id that it claims."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import csmc_baselines
import csmc_gym
from csmc_baselines.making.kind import supported_ids
from csmc_baselines.making.registry import controllers_for
from csmc_gym.envs.members import config_of
from csmc_gym.model.registry import PLANTS, env_id

BUILT_IN = [plant for plant in PLANTS.values() if plant.__module__.startswith("csmc_gym.plants")]
BASELINES = [(plant.name, name) for plant in BUILT_IN for name in controllers_for(plant)]
every_baseline = pytest.mark.parametrize(("plant", "name"), BASELINES)


def own_id(plant, name):
    return env_id(PLANTS[plant], controllers_for(PLANTS[plant])[name].kind)


@every_baseline
def test_gives_the_same_pulses_on_every_id_that_it_claims_and_names_them_elsewhere(plant, name):
    Ts = PLANTS[plant]().parameters["Ts"].default
    claimed = supported_ids(controllers_for(PLANTS[plant])[name], config_of(gym.make(own_id(plant, name))))
    ends = []
    for id_ in (env_id(PLANTS[plant], kind) for kind in PLANTS[plant].actions):
        env = gym.make(id_, duration=12 * Ts, delay=0)
        if id_ in claimed:
            ends.append(csmc_gym.simulate(env, csmc_baselines.make(name, env), seed=1)["i_leg"][-1])
        else:
            with pytest.raises(ValueError, match=f"use {own_id(plant, name)}"):
                csmc_baselines.make(name, env)
    assert_allclose(ends, [ends[0]] * len(claimed), atol=1e-3)


@every_baseline
def test_a_batch_equals_single_calls_and_episode_start_clears_memory(plant, name):
    envs = gym.make_vec(own_id(plant, name), 3)
    policy = csmc_baselines.make(name, envs)
    alone = pickle.loads(pickle.dumps(policy))
    (observations, _), state, single_state = envs.reset(seed=0), None, None
    for _ in range(25):
        actions, state = policy.predict(observations, state)
        action, single_state = alone.predict(observations[1], single_state)
        assert_array_equal(action, actions[1])
        assert actions in envs.action_space
        observations = envs.step(actions)[0]
    cleared, _ = policy.predict(observations, state, np.array([True, False, False]))
    assert_array_equal(cleared[0], policy.predict(observations)[0][0])
    assert_array_equal(cleared[1:], policy.predict(observations, state)[0][1:])


@pytest.mark.parametrize("name", ["zcsa", "mpc", "pi"])
def test_sb3_evaluates_baselines_as_they_are(name):
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    env = gym.make(own_id("VSI", name), scenario="paper", duration=0.004)
    policy = csmc_baselines.make(name, env)
    mean, spread = evaluate_policy(policy, Monitor(env), n_eval_episodes=2)
    assert mean == pytest.approx(csmc_gym.simulate(env, policy).samples()["reward"][:-1].sum())
    assert spread == 0


def test_zcsa_runs_on_duties_in_the_centred_order():
    envs = [gym.make(f"VSI-{kind}-v0", duration=4e-4, pulse_order="centred") for kind in ("cSMC", "Duty")]
    first, second = (csmc_gym.simulate(env, csmc_baselines.make("zcsa", env), seed=0) for env in envs)
    assert_allclose(first.samples()["i"], second.samples()["i"], atol=1e-3)


def test_an_array_gives_each_member_its_own_option():
    envs = gym.make_vec("VSI-cSMC-v0", 3)
    policy = csmc_baselines.make("zcsa", envs, d0=np.array([0, 0.5, 1]))
    assert_array_equal(policy.predict(envs.reset(seed=0)[0])[0], [[-1], [0], [1]])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("zsca", {}, "did you mean 'zcsa'"),
        ("zcsa", {"d0": 1.5}, "d0 must be a finite number from 0 to 1"),
        ("zcsa:d0=-0.1", {}, "from 0 to 1"),
        ("zcsa", {"do": 0.2}, "did you mean 'd0'"),
        ("zcsa:0.3", {}, "key=value"),
    ],
)
def test_bad_names_and_options_are_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        csmc_baselines.make(name, gym.make("VSI-cSMC-v0"), **options)


def test_a_policy_refuses_another_environment():
    policy = csmc_baselines.make("pi", gym.make("VSI-Duty-v0"))
    with pytest.raises(ValueError, match="made for VSI-Duty-v0"):
        csmc_gym.simulate(gym.make("VSI-zCSA-v0"), policy)
    with pytest.raises(ValueError, match="entries"):
        policy.predict(np.zeros(3))
    with pytest.raises(ValueError, match="csmc-gym environment"):
        csmc_baselines.make("pi", gym.make("CartPole-v1"))


def test_a_baseline_made_for_another_converter_says_so_where_that_matters():
    env, other = (gym.make("VSI-Duty-v0", duration=1e-4, **more) for more in ({}, {"params": {"L": 4e-3}}))
    assert not csmc_gym.simulate(gym.make("VSI-Duty-v0", duration=2e-4), csmc_baselines.make("pi", env), 0).info[
        "notes"
    ]
    with pytest.warns(UserWarning, match="made for another L than"):
        csmc_gym.simulate(other, csmc_baselines.make("pi", env), 0)
    with pytest.warns(UserWarning, match="made for another delay than"):
        csmc_gym.simulate(gym.make("VSI-Duty-v0", duration=1e-4, delay=2), csmc_baselines.make("pi", env), 0)
