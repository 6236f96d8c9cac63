"""Keywords that take ranges and arrays. The reference is an environment that was made with the one value."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import csmc_baselines
import csmc_gym
from csmc_gym.compiler import machine

ID, TS = "VSI-Duty-v0", 20e-6
SHORT = {"duration": 12 * TS}
HIGHEST = {"dead_time": 2e-6, "min_pulse": 5e-6, "switching_weight": 0.5}
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (12, 3)).astype(np.float32)


def run(env, actions=ACTIONS):
    """By step, the observation and the reward."""
    steps = [env.step(np.broadcast_to(action, env.action_space.shape)) for action in actions]
    return np.array([np.concatenate([step[0], np.asarray(step[1])[..., None]], -1) for step in steps])


def played(seed, id=ID, **keywords):
    env = gym.make(id, **SHORT | keywords)
    env.reset(seed=seed)
    return run(env)


@pytest.mark.parametrize("id", [ID, "NPC-Duty-v0", "Grid-Duty-v0"])
def test_each_member_plays_its_own_values_and_zero_is_off(id):
    shares = np.array([0, 0.3, 1])
    envs = gym.make_vec(id, 3, duration=1e-3, **{name: shares * high for name, high in HIGHEST.items()})
    envs.reset(seed=0)
    together = run(envs)
    for k, share in enumerate(shares):
        alone = played(k, id, duration=1e-3, **{name: share * high for name, high in HIGHEST.items()})
        assert_allclose(together[:, k], alone, rtol=0, atol=0 if share else 1e-6)


@given(st.integers(0, 2**32))
def test_a_range_is_drawn_for_each_episode_and_leaves_the_other_draws_alone(seed):
    env = gym.make(ID, **SHORT, **{name: (0, high) for name, high in HIGHEST.items()}).unwrapped
    assert env.reset(seed=seed)[1] == gym.make(ID, **SHORT).reset(seed=seed)[1]
    drawn = env.episode_keywords
    assert_array_equal(run(env), played(seed, **drawn))
    env.reset()
    assert all(0 < env.episode_keywords[name] < high for name, high in HIGHEST.items())
    assert len({*(drawn[name] / high for name, high in HIGHEST.items()), env.episode_keywords["dead_time"] / 2e-6}) == 4


def test_a_new_value_compiles_nothing(monkeypatch):
    env = gym.make(ID, **SHORT, **HIGHEST).unwrapped
    monkeypatch.setattr(machine, "load", lambda *_: pytest.fail("it compiled"))
    other = {name: high / 3.21 for name, high in HIGHEST.items()}
    env.configure(**other)
    env.reset(seed=0)
    assert_array_equal(run(env), played(0, **other))


@pytest.mark.parametrize("name", HIGHEST)
def test_configure_waits_for_the_next_episode_and_an_option_holds_for_one(name):
    env, change = gym.make(ID, **SHORT).unwrapped, {name: HIGHEST[name]}
    env.reset(seed=0)
    before = run(env, ACTIONS[:5])
    env.configure(**change)
    assert_allclose([*before, *run(env, ACTIONS[5:])], played(0), atol=1e-6)
    env.reset(seed=1, options={name: 0})
    assert_allclose(run(env), played(1), atol=1e-6)
    env.reset(seed=1)
    assert_array_equal(run(env), played(1, **change))
    assert env.spec.kwargs[name] == HIGHEST[name]


def test_body_diodes_follow_each_episodes_dead_time():
    keywords = {"device": "C3M0021120K", "loss_weight": 0.01}
    envs = gym.make_vec(ID, 2, **SHORT, **keywords)
    envs.configure(dead_time=np.array([0, 2e-6]))
    envs.reset(seed=0)
    expected = [played(k, dead_time=time, **keywords) for k, time in enumerate([0, 2e-6])]
    assert_allclose(run(envs)[..., -1].T, np.array(expected)[..., -1], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The window holds less than one electrical cycle")
def test_a_trace_states_the_range_and_has_the_losses_of_the_value_that_it_drew():
    def trace(dead_time):
        return csmc_gym.simulate(gym.make(ID, dead_time=dead_time, device="C3M0021120K", **SHORT), "pi", seed=0)

    ranged = trace((0, "2 us"))
    assert ranged.info["conditions"]["dead_time"] == [0, 2e-6]
    assert_array_equal(ranged["loss_power"], trace(ranged.info["episode_keywords"]["dead_time"])["loss_power"])


def test_a_sweep_runs_all_values_in_one_batch(tmp_path):
    times, call = [0, 1e-6, 2e-6], {"start": 0, "hardware": True, **SHORT}
    swept = csmc_baselines.sweep(
        "VSI", "pi", grid={"dead_time": times}, draw={"min_pulse": "0:5us"}, samples=1, out=tmp_path, workers=1, **call
    )
    call |= {"episodes": 1, "min_pulse": swept["min_pulse"][0]}
    alone = [csmc_baselines.evaluate("VSI", "pi", dead_time=time, **call)["pi"]["rmse"] for time in times]
    assert_allclose(swept["rmse"], alone, rtol=1e-9)
    assert len(list((tmp_path / "batches").iterdir())) == 1
    with pytest.raises(ValueError, match="give grid="):
        csmc_baselines.sweep("VSI", "pi", dead_time=np.array(times))


def test_a_study_and_the_command_take_a_range(cli, tmp_path):
    (study := tmp_path / "a.toml").write_text('plant = "VSI"\nbase = "random"\n[effects]\nmin_pulse = [0, "1 us"]\n')
    conditions = cli("run", study, "--set", "dead_time=0:2us", "--duration", "1ms", "--json").json()["conditions"]
    assert (conditions["dead_time"], conditions["min_pulse"]) == ([0, 2e-6], [0, 1e-6])


def test_each_member_is_bounded_by_its_own_period():
    params = {"Ts": np.array([20e-6, 50e-6])}
    gym.make_vec(ID, 2, params=params, dead_time=np.array([1e-6, 20e-6]))
    with pytest.raises(ValueError, match=r"dead_time .* from 0 to 1e-05 s"):
        gym.make_vec(ID, 2, params=params, dead_time=np.array([20e-6, 1e-6]))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"dead_time": (2e-6, 0)}, "from low to high"),
        ({"dead_time": (0, 1)}, "from 0 to 1e-05 s"),
        ({"dead_time": ("1", "2us")}, "give each its own"),
        ({"min_pulse": [0, 1e-6, 2e-6]}, r"a \(low, high\) pair"),
        ({"min_pulse": np.zeros(3)}, "needs 2 real numbers"),
        ({"min_pulse": np.array([0, np.nan])}, "finite"),
        ({"switching_weight": (0, 1), "reward": lambda r: r.edges}, "built-in reward"),
    ],
)
def test_bad_input_is_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make_vec(ID, 2, **keywords)
