"""What every id promises, whatever its plant."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_array_equal

import csmc_gym
from csmc_gym.model.registry import PLANTS, env_id, parse_target

BUILT_IN = [plant for plant in PLANTS.values() if plant.__module__.startswith("csmc_gym.plants")]
IDS = [env_id(plant, kind) for plant in BUILT_IN for kind in plant.actions]
every_id = pytest.mark.parametrize("id_", IDS)
every_plant = pytest.mark.parametrize("id_", [env_id(plant, plant.actions[0]) for plant in BUILT_IN])


def short(id_, periods=30):
    return {"duration": periods * parse_target(id_)[0]().parameters["Ts"].default}


def actions(space, count, seed=0):
    space.seed(seed)
    return [space.sample() for _ in range(count)]


def rollout(env, steps):
    results = []
    for action in steps:
        observation, reward, terminated, truncated, _ = env.step(action)
        results.append([*observation, reward, terminated, truncated])
        if terminated or truncated:
            results.append([*env.reset()[0], 0, 0, 0])
    return np.array(results)


@every_id
def test_checkers_pass_without_a_warning(id_):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(id_).unwrapped, skip_render_check=True)
        sb3_check_env(gym.make(id_).unwrapped)


@every_plant
def test_renders_frames_that_follow_the_episode(id_):
    env = gym.make(id_, render_mode="rgb_array")
    env.reset(seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first = env.render()
        rollout(env, actions(env.action_space, 12))
        second = env.render()
    assert first.dtype == np.uint8
    assert first.shape == second.shape == (560, 960, 3)
    assert (first != second).any()


def test_gymnasium_checks_both_render_modes():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make("VSI-cSMC-v0").unwrapped)
    envs = gym.make_vec("VSI-cSMC-v0", 2, render_mode="rgb_array")
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    first, second = envs.render()
    assert (first != second).any()


@every_id
def test_stays_in_its_spaces_under_random_and_stuck_actions(id_):
    envs = gym.make_vec(id_, 32, **short(id_, 1000))
    observations, _ = envs.reset(seed=0)
    stuck, *moving = actions(envs.action_space, 1200)
    stuck = stuck if stuck.dtype.kind == "i" else 5 * np.sign(stuck)
    ended = np.zeros(32, np.bool_)
    for action in moving:
        action[:16] = stuck[:16]
        observations, rewards, terminated, truncated, _ = envs.step(action)
        assert observations in envs.observation_space
        assert np.all((rewards >= 0) & (rewards <= 1))
        ended |= terminated | truncated
    assert ended.all()


@every_id
def test_one_seed_reproduces_several_different_episodes(id_):
    env = gym.make(id_, **short(id_))
    steps = actions(env.action_space, 100)

    def run(seed):
        env.reset(seed=seed)
        return rollout(env, steps)

    first = run(3)
    assert_array_equal(first, run(3))
    assert not np.array_equal(first, run(4))
    starts = first[1:][first[:-1, -2:].any(axis=1)]
    assert len(starts) >= 3
    assert not np.array_equal(starts[0], starts[1])


@every_id
def test_returned_arrays_are_not_overwritten(id_):
    for env in (gym.make(id_), gym.make_vec(id_, 3)):
        first, second = actions(env.action_space, 2)
        returned = [env.reset(seed=0)[0], *env.step(first)[:4]]
        kept = copy.deepcopy(returned)
        env.step(second)
        env.reset(seed=1)
        for now, then in zip(returned, kept, strict=True):
            assert_array_equal(now, then)


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_copy_made_mid_episode_goes_on_alike_and_alone(id_, clone):
    env = gym.make(id_, **short(id_))
    steps = actions(env.action_space, 70)
    env.reset(seed=0)
    rollout(env, steps[:10])
    twin = clone(env)
    assert_array_equal(rollout(env, steps), rollout(twin, steps))

    envs = gym.make_vec(id_, 3, **short(id_))
    envs.reset(seed=0)
    steps = actions(envs.action_space, 40)
    envs.step(steps[0])
    twins = clone(envs)
    assert_array_equal([envs.step(a)[0] for a in steps], [twins.step(a)[0] for a in steps])


@every_id
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_native_vector_equals_sync_vector(id_, mode):
    # A low trip level for some, so that members end at different times.
    limit = parse_target(id_)[0]().parameters["i_trip"].default
    keywords = {**short(id_), "params": {"i_trip": (limit / 50, limit / 2)}}
    native = gym.make_vec(id_, 11, autoreset_mode=mode, **keywords)
    sync = gym.make_vec(id_, 11, "sync", vector_kwargs={"autoreset_mode": mode}, **keywords)
    assert native.metadata["autoreset_mode"] == mode
    assert native.action_space == sync.action_space
    assert native.observation_space == sync.observation_space
    assert_array_equal(native.reset(seed=5)[0], sync.reset(seed=5)[0])
    ended = 0
    for action in actions(native.action_space, 70):
        (*ours, our_info), (*theirs, their_info) = native.step(action), sync.step(action)
        for a, b in zip(ours, theirs, strict=True):
            assert_array_equal(a, b, strict=True)
        assert our_info.keys() == their_info.keys()
        done = ours[2] | ours[3]
        ended += done.sum()
        if done.any() and mode == AutoresetMode.SAME_STEP:
            assert_array_equal(our_info["_final_obs"], their_info["_final_obs"])
            assert_array_equal(np.stack(our_info["final_obs"][done]), np.stack(their_info["final_obs"][done]))
        if done.any() and mode == AutoresetMode.DISABLED:
            assert_array_equal(*(envs.reset(options={"reset_mask": done})[0] for envs in (native, sync)))
    assert ended >= 22


@every_plant
def test_worker_processes_equal_the_native_vector(id_):
    workers = gym.make_vec(f"csmc_gym:{id_}", 2, "async", **short(id_))
    native = gym.make_vec(id_, 2, **short(id_))
    assert_array_equal(workers.reset(seed=1)[0], native.reset(seed=1)[0])
    for action in actions(native.action_space, 40):
        assert_array_equal(workers.step(action)[0], native.step(action)[0])
    workers.close()


@pytest.mark.extended
def test_every_id_is_found_by_a_fresh_sb3_worker():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    def make():
        return [gym.make(f"csmc_gym:{id_}") for id_ in IDS][0]  # noqa: RUF015

    workers = SubprocVecEnv([make], start_method="spawn")
    workers.seed(2)
    env = gym.make(IDS[0])
    action = env.action_space.sample()
    assert_array_equal(workers.reset()[0], env.reset(seed=2)[0])
    assert_array_equal(workers.step(np.array([action]))[0][0], env.step(action)[0])
    workers.close()


@every_id
def test_trains_under_sb3_with_no_wrapper(id_):
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make(id_), n_steps=32, batch_size=32, n_epochs=1, seed=0, device="cpu")
    before = model.policy.parameters_to_vector()
    after = model.learn(32).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (after != before).any()


@pytest.mark.parametrize("plant", BUILT_IN, ids=lambda plant: plant.name)
def test_a_seed_gives_the_same_episode_and_names_under_every_action_kind_and_effect(plant):
    envs = [gym.make(env_id(plant, kind)).unwrapped for kind in plant.actions]
    envs.append(gym.make(env_id(plant, "Vector"), delay=0.5, dead_time=1e-6).unwrapped)
    for env in envs:
        env.reset(seed=9)
        assert env.observation_names == envs[0].observation_names
        assert len(env.observation_names) == env.observation_space.shape[0]
        assert_array_equal(env.signals["error"], envs[0].signals["error"])


@every_plant
def test_a_trace_follows_the_plain_episode_bit_for_bit(id_):
    env = gym.make(id_, **short(id_))
    steps = actions(env.action_space, 30)
    trace = csmc_gym.simulate(env, lambda _, queue=iter(steps): next(queue), seed=2)  # noqa: B008
    env.reset(seed=2)
    rewards = [env.step(action)[1] for action in steps[: int(trace["step"][-1]) + 1]]
    assert_array_equal(trace.samples()["reward"][:-1], rewards)
    assert np.all(np.diff(trace.t) > 0)


@every_id
def test_bad_actions_are_refused_and_change_nothing(id_):
    for env, twin in ([gym.make(id_) for _ in "ab"], [gym.make_vec(id_, 3) for _ in "ab"]):
        (good,) = actions(env.action_space, 1)
        with pytest.raises(gym.error.ResetNeeded):
            env.step(good)
        env.reset(seed=0)
        twin.reset(seed=0)
        bad = [good * np.nan, good + np.inf, np.zeros((7, 2)), "1", None, good + 1j]
        if "Vector" in id_:
            bad += [good * 0 + gym.make(id_).action_space.n, good * 0 - 1, good * 0 + 0.5]
        for action in bad:
            with pytest.raises(ValueError, match="the action must be"):
                env.step(action)
        assert_array_equal(env.step(good)[0], twin.step(good)[0])
