"""The options of `reset`, `configure` and snapshots. The reference is an environment that was made that way."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import csmc_gym

ID, SHORT = "VSI-cSMC-v0", {"duration": 20 * 20e-6}
CHANGE = {"params": {"R_load": (4, 6)}, "mismatch": {"L": (0.5, 1.5)}, "switching_weight": 0.25}


def run(env, steps):
    """Observations and rewards, a row a step. A single environment is reset as a vector's member would be."""
    results, ended = [], False
    for k in range(steps):
        action = np.full(env.action_space.shape, np.sin(k), np.float32)
        observation, reward, *ends, _ = (env.reset()[0], 0, False, {}) if ended else env.step(action)
        ended = isinstance(env, gym.Env) and any(ends)
        results.append(np.concatenate([observation, np.asarray(reward)[..., None]], -1))
    return np.array(results)


def test_reset_gives_the_true_parameters_and_the_property_follows_events():
    env = gym.make(ID, scenario="paper", mismatch={"L": 0.5})
    with pytest.raises(gym.error.ResetNeeded):
        env.parameters  # noqa: B018
    _, info = env.reset(seed=0)
    assert info["parameters"] == {n: p.default for n, p in csmc_gym.plants.vsi.VSI.parameters.items()} | {"L": 1e-3}
    run(env, 1251)
    assert (info["parameters"]["R_load"], env.parameters["R_load"]) == (5, 10)


def test_options_act_as_keywords_for_one_episode():
    options = {"params": {"R_load": 7}, "mismatch": {"L": (0.5, 1.5)}}
    env, made_so, plain = gym.make(ID, **SHORT), gym.make(ID, **SHORT, **options), gym.make(ID, **SHORT)
    assert env.reset(seed=3, options=options)[1] == made_so.reset(seed=3)[1]
    assert_array_equal(run(env, 20), run(made_so, 20))
    assert env.parameters["R_load"] == 7
    plain.reset(seed=3)
    assert env.reset()[1] == plain.reset()[1]
    assert_array_equal(run(env, 20), run(plain, 20))


def test_a_trace_states_the_options_that_a_wrapper_gave():
    class Chosen(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"params": {"R_load": 7}, "state": {"i": 1j}})

    trace = csmc_gym.simulate(Chosen(gym.make(ID, **SHORT)), lambda _: [0.0], seed=0)
    assert (trace.info["parameters"]["R_load"], trace["i"][0]) == (7, 1j)
    assert json.loads(json.dumps(trace.info["conditions"]))["reset_options"]["params"] == {"R_load": 7}


def test_a_masked_reset_sets_states_and_leaves_the_other_members_alone():
    envs, plain, env = gym.make_vec(ID, 3, **SHORT), gym.make_vec(ID, 3, **SHORT), gym.make(ID, **SHORT)
    for each in envs, plain:
        each.reset(seed=0)
        run(each, 3)
    state = {"i": np.array([0, 5 + 1j, 0]), "v": 20}
    envs.reset(seed=0, options={"reset_mask": np.arange(3) == 1, "state": state, "params": {"I_ref": 9}})
    env.reset(seed=1, options={"state": {"i": 5 + 1j, "v": 20}, "params": {"I_ref": 9}})
    assert (env.signals["i"], env.signals["v"]) == (5 + 1j, 20)
    together = run(envs, 45)
    assert_array_equal(together[:, ::2], run(plain, 45)[:, ::2])
    assert_array_equal(together[:, 1], run(env, 45))


@pytest.mark.parametrize("mask", [None, np.array([True, False, True])], ids=["all", "some"])
def test_configure_waits_for_each_members_next_reset(mask):
    envs, before, after = (gym.make_vec(ID, 3, **SHORT, **keywords) for keywords in ({}, {}, CHANGE))
    for each in envs, before, after:
        each.reset(seed=0)
        run(each, 2)
    envs.configure(**CHANGE, mask=mask)
    got, expected, changed = run(envs, 50), run(before, 50), run(after, 50)
    members = slice(None) if mask is None else mask
    expected[18:, members] = changed[18:, members]
    assert_array_equal(got, expected)


def test_configure_keeps_what_it_does_not_mention_and_results_say_so():
    env = gym.make(ID, **SHORT)
    env.configure(**CHANGE)
    env.configure(mismatch={"L": 0.5}, switching_weight=0.5)
    again = gym.make(env.spec)
    assert again.spec.kwargs["params"] == CHANGE["params"]
    assert env.reset(seed=1)[1] == again.reset(seed=1)[1]
    assert env.parameters["L"] == 1e-3
    assert_array_equal(run(env, 30), run(again, 30))
    conditions = csmc_gym.simulate(env, lambda _: [0.0], seed=0).info["conditions"]
    assert (conditions["switching_weight"], conditions["params"]["R_load"]) == (0.5, [4, 6])
    assert conditions["random_events"] == ["I_ref"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"params": {"R_laod": 7}}, "did you mean 'R_load'"),
        ({"params": {"Ts": 1e-5}}, "fixed when the environment is made"),
        ({"params": {"R_load": 1e-9}, "mismatch": {"L": (0.5, 1.5)}}, "too stiff"),
        ({"state": {"current": 1}}, "unknown state"),
        ({"state": {"i": np.nan}}, "finite complex number"),
        ({"state": {"i": [1, 2, 3]}}, "finite complex number"),
    ],
)
def test_bad_options_are_refused_and_change_nothing(options, cause):
    env, twin = gym.make(ID, **SHORT), gym.make(ID, **SHORT)
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match=cause):
        env.reset(seed=1, options=options)
    assert_array_equal(run(env, 30), run(twin, 30))


def test_what_would_change_nothing_is_refused():
    with pytest.raises(ValueError, match="configure changes only"):
        gym.make(ID).configure(delay=2)
    with pytest.raises(ValueError, match="call configure"):
        gym.make_vec(ID, 2, "sync", max_episode_steps=5).set_attr("mismatch", {"L": 0.5})
    with pytest.raises(ValueError, match="call configure"):
        gym.make_vec(ID, 2).R_load = 3


@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, 11, **k)], ids=["single", "vector"])
def test_a_snapshot_restores_noise_later_episodes_and_the_generator(make):
    env = make(ID, **SHORT, sensors={"i": {"noise": 0.1}})
    env.reset(seed=0)
    last = run(env, 5)[-1, ..., :-1]
    saved = env.get_state()
    expected, number = run(env, 50), env.np_random.random()
    env.reset(seed=99)
    for target, snapshot in ((env, saved), (gym.make_vec(env.spec) if last.ndim == 2 else env.spec.make(), saved)):
        assert_array_equal(target.set_state(pickle.loads(pickle.dumps(snapshot))), last)
        assert_array_equal(run(target, 50), expected)
        assert target.np_random.random() == number


def test_a_snapshot_undoes_configure():
    env = gym.make(ID, **SHORT)
    env.reset(seed=0)
    saved, expected = env.get_state(), run(env, 50)
    env.configure(**CHANGE)
    env.set_state(saved)
    assert_array_equal(run(env, 50), expected)
    assert "mismatch" not in env.spec.kwargs


def test_one_state_goes_to_all_members_and_members_can_be_rearranged():
    env, envs = gym.make(ID, **SHORT), gym.make_vec(ID, 5, **SHORT)
    env.reset(seed=0)
    run(env, 4)
    envs.set_state(env.get_state())
    assert_array_equal(run(envs, 40), np.stack([run(env, 40)] * 5, 1))

    envs = gym.make_vec(ID, 3, **SHORT, mismatch={"L": np.array([0.8, 1.0, 1.2])})
    envs.reset(seed=0)
    run(envs, 20)  # the next step resets them
    saved, expected = envs.get_state(), run(envs, 30)
    envs.set_state(saved[[2, 2, 0]])
    assert_array_equal(run(envs, 30), expected[:, [2, 2, 0]])
    envs.set_state(saved)
    envs.set_state(saved[0], np.arange(3) == 1)
    assert_array_equal(run(envs, 30), expected[:, [0, 0, 2]])


def test_a_snapshot_of_an_ended_episode_needs_a_reset():
    env, envs = gym.make(ID, **SHORT), gym.make_vec(ID, 2, **SHORT, autoreset_mode="SameStep")
    env.reset(seed=0)
    run(env, 20)
    envs.set_state(env.get_state())
    with pytest.raises(gym.error.ResetNeeded):
        run(envs, 1)


@pytest.mark.parametrize(
    "keywords", [{"duration": 1e-3}, {"scenario": "paper"}, {"switching_weight": 0.25}, {"params": {"L": 1e-3}}]
)
def test_a_snapshot_of_another_environment_is_refused(keywords):
    env, other = gym.make(ID, **SHORT), gym.make(ID, **SHORT | keywords)
    other.reset(seed=0)
    with pytest.raises(ValueError, match="made differently"):
        env.set_state(other.get_state())
