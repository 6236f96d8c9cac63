"""What Gymnasium's wrappers and other libraries assume of an environment."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_array_equal

import csmc_gym  # noqa: F401
from csmc_gym.base.notes import Note

ID = "VSI-cSMC-v0"


def vector(env_id, **keywords):
    return gym.make_vec(env_id, 2, **keywords)


both = pytest.mark.parametrize("make", [gym.make, vector], ids=["single", "vector"])


def length(env):
    env.reset(seed=0)
    steps, action = 1, np.zeros(env.action_space.shape, np.float32)
    while not np.any(env.step(action)[2:4]):
        steps += 1
    return steps


@both
@pytest.mark.parametrize(
    ("keywords", "steps"),
    [
        ({}, 1000),
        ({"scenario": "paper"}, 3750),
        ({"duration": 0.00105}, 53),
        ({"max_episode_steps": 7}, 7),
        ({"max_episode_steps": -1}, 1000),
        ({"max_episode_steps": 1500}, 1500),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_spec_holds_the_episodes_length(make, keywords, steps):
    env = make(ID, **keywords)
    assert env.spec.max_episode_steps == length(env) == steps


@both
def test_a_limit_past_a_stated_end_gets_a_note(make):
    with pytest.warns(Note, match="max_episode_steps=60 .* 50 steps"):
        assert length(make(ID, duration=1e-3, max_episode_steps=60)) == 50


def test_the_spec_makes_the_same_environment_without_a_wrapper():
    env = gym.make(ID, duration=1e-3)
    again = gym.make(env.spec)
    assert (env.unwrapped, again.unwrapped) == (env, again)
    assert EnvSpec.from_json(env.spec.to_json()) == env.spec == again.spec
    assert length(gym.make(env.spec, duration=2e-3)) == length(vector(env.spec, duration=2e-3)) == 100
    assert length(gym.make(gym.make(ID, max_episode_steps=1001).spec)) == 1001
    assert gym.wrappers.TimeAwareObservation(env).max_timesteps == 50


@both
def test_np_random_decides_the_episode_and_its_seed_replays_it(make):
    env, starts = make(ID), []
    assert_array_equal(env.reset()[0], make(ID).reset(seed=env.np_random_seed)[0])
    for seed in 5, 5, 6:
        env.np_random = np.random.default_rng(seed)
        starts.append(env.reset()[0])
    assert_array_equal(starts[0], starts[1])
    assert not np.array_equal(starts[0], starts[2])
    assert not np.array_equal(starts[2], env.reset()[0])


@both
def test_an_option_for_a_wrapper_gets_a_note_at_most(make):
    with pytest.warns(Note, match="minari_autoseed"):
        observation, _ = make(ID).reset(seed=0, options={"minari_autoseed": False})
    assert_array_equal(observation, make(ID).reset(seed=0)[0])


@both
@pytest.mark.parametrize("name", ["frameskip", "L"])
def test_an_unknown_keyword_is_a_type_error_and_a_value_error(make, name):
    with pytest.raises(TypeError, match=f"got an unexpected keyword argument '{name}'") as raised:
        make(ID, **{name: 1})
    assert isinstance(raised.value, ValueError)


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_caller_may_overwrite_all_that_it_is_given(mode):
    def scribble(value):
        for part in value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else ():
            scribble(part)
        if isinstance(value, np.ndarray):
            value[:] = 0

    results = []
    for treat in scribble, copy.deepcopy:
        envs, seen = vector(ID, autoreset_mode=mode, max_episode_steps=2), []
        treat(envs.reset(seed=0))
        for k in range(8):
            returned = envs.step(np.zeros((2, 1)))
            seen.append(repr(returned))
            mask = returned[3] | [k == 0, False] if mode == AutoresetMode.DISABLED else np.array([k == 0, False])
            treat((returned, envs.parameters, envs.signals))
            seen.append(repr(returned := envs.reset(options={"reset_mask": mask})))
            treat((returned, mask))
        results.append(seen)
    assert results[0] == results[1]


@pytest.mark.parametrize(
    ("env_id", "keywords", "action", "reason"),
    [
        (ID, {"duration": 1e-4}, [0.0], "time"),
        ("VSI-Vector-v0", {"scenario": "paper", "params": {"R_load": 1}}, 1, "overcurrent"),
    ],
)
def test_only_the_last_step_says_why_the_episode_ended(env_id, keywords, action, reason):
    env = gym.make(env_id, **keywords)
    env.reset(seed=0)
    while not any((result := env.step(action))[2:4]):
        assert result[4] == {}
    assert result[4] == {"end_reason": reason}


def test_a_plants_own_limit_is_named():
    env = gym.make("Grid-Duty-v0", params={"i_trip": 1e4})
    env.reset(seed=0, options={"state": {"v_C": 1e4}})
    assert env.step([0.0] * 3)[2:] == (True, False, {"end_reason": "plant_limit"})


def test_each_member_has_the_frame_of_a_single_environment():
    envs, env = gym.make_vec(ID, 10, render_mode="rgb_array"), gym.make(ID, render_mode="rgb_array")
    envs.reset(seed=0)
    env.reset(seed=9)
    for _ in range(30):
        envs.step(np.zeros((10, 1)))
        env.step([0.0])
    frames = envs.render()
    assert len({frame.tobytes() for frame in frames}) == 10
    assert_array_equal(frames[9], env.render())

    envs.set_state(env.get_state())  # a frame must not join another member's past to this present
    envs.step(np.zeros((10, 1)))
    assert len({frame.tobytes() for frame in envs.render()}) == 1
