import multiprocessing
import subprocess
import sys
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import csmc_gym

ID = "VSI-cSMC-v0"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dealy": 1}, "did you mean 'delay'"),
        ({"L": 1e-3}, "go in params"),
        ({"params": {"R_laod": 5}}, "did you mean 'R_load'"),
        ({"params": {"Vdc": 300}}, "half of V_bus"),
        ({"params": {"L": -1e-3}}, "L must be a finite number from"),
        ({"params": {"C": float("nan")}}, "C must be a finite"),
        ({"params": {"L": (2e-3, 1e-3)}}, "from low to high"),
        ({"params": {"L": np.ones(3)}}, "make_vec"),
        ({"params": {"C": 1e-12}}, "too stiff .* C=1e-12"),
        ({"mismatch": {"C": (1e-5, 1)}}, "too stiff"),
        ({"scenario": {"duration": 0.01, "events": [{"t": 0.005, "R_load": 1e-6}]}}, "too stiff .*R_load=1e-06"),
        ({"mismatch": {"I_ref": 2}}, "is a reference"),
        ({"scenario": "papr"}, "did you mean 'paper'"),
        ({"duration": 1e9}, "100,000,000 periods"),
        ({"duration": 1e-9}, "duration"),
        ({"delay": 3}, "from 0 to 2"),
        ({"switching_weight": -1}, "switching_weight"),
        ({"pulse_order": "centered"}, "did you mean 'centred'"),
    ],
)
def test_bad_keywords_name_their_cause(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"num_envs": 10**9}, "1,048,576"),
        ({"num_envs": 4, "params": {"L": np.full(3, 1e-3)}}, "4 real numbers"),
        ({"num_envs": 2, "params": {"L": np.array([1e-3, np.nan])}}, "finite"),
        ({"num_envs": 2, "autoreset_mode": "same"}, "SameStep"),
    ],
)
def test_bad_vector_keywords_name_their_cause(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec(ID, **keywords)


def test_an_ended_episode_needs_a_reset():
    env = gym.make(ID, duration=20e-6)
    env.reset(seed=0)
    assert env.step([0.0])[2:4] == (False, True)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0.0])
    envs = gym.make_vec(ID, 2, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    assert envs.step(np.zeros((2, 1)))[3].all()
    envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 1)))


def test_a_finite_action_outside_the_box_is_clipped():
    def after(action):
        env = gym.make("VSI-Duty-v0", delay=0)
        env.reset(seed=0)
        return env.step(action)[0]

    assert_array_equal(after([1e300, -7, 0.5]), after(np.array([1, -1, 0.5], np.float32)))


def test_np_random_supplies_the_key_when_there_is_no_seed():
    def first(seed):
        env = gym.make(ID)
        env.np_random = np.random.default_rng(seed)
        return env.reset()[0]

    assert_array_equal(first(1), first(1))
    assert not np.array_equal(first(1), first(2))


def test_arrays_give_each_member_its_own_plant():
    inductances, factors = np.array([1e-3, 2e-3, 4e-3]), np.array([0.8, 1.0, 1.2])
    envs = gym.make_vec(ID, 3, params={"L": inductances}, mismatch={"C": factors})
    envs.reset(seed=10)
    together = [envs.step(np.zeros((3, 1)))[0] for _ in range(50)][-1]
    for k in range(3):
        env = gym.make(ID, params={"L": inductances[k]}, mismatch={"C": factors[k]})
        env.reset(seed=10 + k)
        assert_array_equal([env.step([0.0])[0] for _ in range(50)][-1], together[k])


def test_mismatch_changes_the_plant_and_not_the_model():
    def run(**keywords):
        env = gym.make("VSI-Vector-v0", scenario="paper", delay=0, **keywords)
        observation, _ = env.reset(seed=0)
        env.step(1)
        return observation, env.unwrapped.signals["i"]

    (nominal, _), (mismatched, current), (changed, same) = run(), run(mismatch={"L": 0.5}), run(params={"L": 1e-3})
    assert_array_equal(mismatched, nominal)
    assert not np.array_equal(changed, nominal)
    assert current == same


@pytest.mark.parametrize(("delay", "idle"), [(0, 0), (1, 1), (2, 2)])
def test_a_command_acts_after_the_delay(delay, idle):
    env = gym.make("VSI-Vector-v0", scenario="paper", delay=delay)
    env.reset(seed=0)
    currents = []
    for action in (1, 0, 0):
        env.step(action)
        currents.append(abs(env.unwrapped.signals["i"]))
    assert np.flatnonzero(currents)[0] == idle


def test_the_reward_counts_ripple_within_the_period_and_edges():
    env = gym.make("VSI-Duty-v0", scenario="paper", duration=4e-4, params={"I_ref": 0}, delay=0, switching_weight=0.1)
    trace = csmc_gym.simulate(env, lambda _: np.array([0.1, -0.2, 0.1]), seed=0)
    for k in (0, 7, 19):
        period = trace.window(k * 20e-6, (k + 1) * 20e-6)
        assert_allclose(period["reward"][0], 1 / (1 + period.metrics()["rmse"] / 3 + 0.1 * 6), rtol=2e-4)


@pytest.mark.filterwarnings("ignore:From 25 ms the scenario sets R_load itself")
def test_overcurrent_terminates_at_once_with_a_positive_reward():
    env = gym.make("VSI-Vector-v0", scenario="paper", params={"R_load": 1})
    trace = csmc_gym.simulate(env, lambda _: 1, seed=0)
    currents = trace.samples()["i_a"]
    assert trace.metrics()["tripped"]
    assert currents[-2] <= 60 < currents[-1]
    assert trace["reward"][-1] > 0


def _step_both(envs, plain):
    for _ in range(40):
        action = plain.action_space.sample()
        for ours, theirs in zip(envs.step(action)[:4], plain.step(action)[:4], strict=True):
            assert_array_equal(ours, theirs)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_give_identical_results_also_after_a_fork():
    envs, plain = (gym.make_vec(ID, 1001, threads=threads, duration=3e-4) for threads in (3, 1))
    assert_array_equal(envs.reset(seed=0)[0], plain.reset(seed=0)[0])
    _step_both(envs, plain)
    child = multiprocessing.get_context("fork").Process(target=_step_both, args=(envs, plain))
    child.start()
    child.join(60)
    assert child.exitcode == 0
    _step_both(envs, plain)
    envs.close()


def test_memory_stays_under_2_kb_an_environment():
    gym.make_vec(ID, 1).reset()
    tracemalloc.start()
    envs = gym.make_vec(ID, 100_000)
    envs.reset(seed=0)
    envs.step(np.zeros((100_000, 1), np.float32))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 100_000


def test_imports_load_neither_torch_nor_matplotlib():
    code = (
        "import sys, gymnasium as gym; env = gym.make('csmc_gym:VSI-cSMC-v0', render_mode='rgb_array'); env.reset();"
        "import csmc_baselines, csmc_agents; env.step(csmc_agents.load('vsi-d0').predict(env.reset()[0])[0]);"
        "print(sorted({'torch', 'matplotlib', 'stable_baselines3'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
