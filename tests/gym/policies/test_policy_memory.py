"""A policy with memory of its own gives, in every call, the episodes that a fresh one gives."""

import collections
import ctypes
import itertools
import os
import types

import gymnasium as gym
import numpy as np
import pytest

import csmc_gym
from csmc_baselines import compare, evaluate, sweep
from csmc_gym.base import Note
from csmc_gym.policies import rollouts

ID, SHORT, FIRST = "VSI-cSMC-v0", {"duration": 1e-3}, 2**32
total = 0.0


def command(total):
    return [np.sin(total / 20)]


class Attribute:
    total = 0.0

    def __call__(self, o):
        self.total += float(o[0])
        return command(self.total)


class Slots:
    __slots__ = ("total",)

    def __call__(self, o):
        self.total = getattr(self, "total", 0.0) + float(o[0])
        return command(self.total)


class Predicting:
    def __init__(self):
        self.inner = Attribute()

    def predict(self, o, state=None, deterministic=True):
        return np.broadcast_to(self.inner([np.mean(o[..., 0])]), (*o.shape[:-1], 1)), None


class OneAtATime:
    def predict(self, o, state=None, episode_start=None, deterministic=True):
        return command(20 * float(o[0])), None


class Flagged:
    def predict(self, o, state=None, episode_start=None, deterministic=True):
        state = np.where(episode_start, 0.0, np.nan if state is None else state) + o[..., 0]
        return np.reshape(command(state), (*o.shape[:-1], 1)), state


def closure():
    total = 0.0

    def policy(o):
        nonlocal total
        total += float(o[0])
        return command(total)

    return policy


def with_global():
    global total
    total = 0.0

    def policy(o):
        global total
        total += float(o[0])
        return command(total)

    return policy


def default_argument():
    return lambda o, past=collections.deque(maxlen=9): command(past.append(float(o[0])) or sum(past))


def array_in_place():
    total = np.zeros(1)
    return lambda o: command(np.add(total, o[0], out=total)[0])


def toggle():
    state = types.SimpleNamespace(on=False)

    def policy(o):
        state.on = not state.on
        return [0.5 if state.on else -0.9]

    return policy


def late_latch():
    seen = set()
    return lambda o: [0.5 if (abs(o[0]) < 0.2 and seen.add(1)) or seen else -0.9]


def mean_reward(trace):
    return trace["reward"][np.unique(trace["step"], return_index=True)[1]][:50].mean()


def by_hand(policy, seed):
    env, rewards, ended = gym.make(ID, **SHORT), [], False
    observation, state = env.reset(seed=seed)[0], None
    while not ended:
        if hasattr(policy, "predict"):
            flags = {} if isinstance(policy, Predicting) else {"episode_start": np.array([not rewards])}
            action, state = policy.predict(observation, state, **flags)
        else:
            action = policy(observation)
        observation, reward, _, ended, _ = env.step(action)
        rewards.append(reward)
    return np.mean(rewards)


KINDS = [Attribute, Slots, Predicting, OneAtATime, Flagged, closure, with_global, default_argument, array_in_place]


@pytest.mark.filterwarnings("ignore:.* keeps memory of its own")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [*KINDS, toggle, late_latch])
def test_each_episode_starts_from_the_state_that_was_handed_over(make):
    right, policy = [by_hand(make(), FIRST + k) for k in range(4)], make()
    for _ in range(2):
        [episodes] = evaluate(ID, policy, episodes=4, start=0, **SHORT).episodes.values()
        assert episodes["reward"] == pytest.approx(right, rel=1e-9)
        [trace] = compare(ID, policy, seed=FIRST, scenario="random", **SHORT).traces.values()
        assert mean_reward(trace) == pytest.approx(right[0], rel=1e-9)


@pytest.mark.filterwarnings("ignore:policy keeps memory of its own")
@pytest.mark.filterwarnings("ignore:Every random episode")
def test_a_sweep_gives_each_case_its_own_memory_and_values(tmp_path):
    call = {"grid": {"R_load": [4, 9]}, "episodes": 2, "workers": 1, "progress": False, **SHORT}
    found = sweep(ID, policy := closure(), out=tmp_path, **call)
    alone = [evaluate(ID, {"": closure()}, episodes=2, params={"R_load": R}, **SHORT) for R in (4, 9)]
    assert found["rmse"].tolist() == [x for each in alone for x in next(iter(each.episodes.values()))["rmse"]]
    assert sweep(ID, policy, out=tmp_path, **call) == found


@pytest.mark.filterwarnings("ignore:Logging still held its memory from an earlier simulate")
@pytest.mark.filterwarnings("ignore:Logging keeps memory of its own")
def test_a_log_is_kept_while_memory_is_put_back():
    class Logging(Attribute):
        def __init__(self):
            self.log, self.calls, self.columns = [], 0, {"first": []}

        def __call__(self, o):
            self.log.append(o)
            self.columns["first"].append(o[0])
            self.calls += 1
            return super().__call__(o)

        def mean(self):
            return np.mean(self.log)

    policy = Logging()
    csmc_gym.simulate(gym.make(ID, **SHORT), policy, seed=0)
    evaluate(ID, policy, episodes=2, **SHORT)
    assert len(policy.log) == len(policy.columns["first"]) == policy.calls == 3 * 50 and policy.total == 0


def test_a_policy_without_memory_stays_in_one_vector(monkeypatch):
    monkeypatch.setattr(rollouts._Episodes, "one_by_one", lambda *_: pytest.fail("it ran one episode at a time"))
    gains, log = np.full(3, 0.1), []

    def filling(o):
        action = np.zeros(1)
        action[0] = action[:] = gains @ o[:3]
        log.append(1)
        return action

    assert not evaluate(ID, ["zcsa", filling, Flagged()], episodes=3, **SHORT).notes
    assert len(log) == 3 * 50


def test_a_random_policy_draws_anew_in_each_episode_and_repeats_its_figures():
    rng = np.random.default_rng(0)
    call = {"episodes": 3, "scenario": {"duration": 1e-3}}
    first, again = (evaluate(ID, {"noise": lambda o: rng.uniform(-1, 1, 1)}, **call) for _ in range(2))
    assert len(set(first.episodes["noise"]["rmse"])) == 3 and first["noise"] == again["noise"]


def test_memory_that_cannot_be_put_back_is_named():
    steps, compiled = itertools.count(), ctypes.c_double()
    with pytest.raises(ValueError, match="keeps its place in a count"):
        evaluate(ID, lambda o: command(next(steps)), episodes=2, **SHORT)

    def in_c(o):
        compiled.value += 1
        return command(compiled.value)

    with pytest.warns(Note, match="holds a c_double"):
        evaluate(ID, in_c, episodes=2, **SHORT)
    with pytest.warns(Note, match="different actions for the same observation"):
        evaluate(ID, lambda o: command(os.urandom(1)[0] + os.urandom(1)[0] / 256), episodes=2, **SHORT)


def test_a_policy_that_reads_another_environments_signals_is_named():
    env = gym.make(ID, **SHORT)

    def peeking(o):
        return [np.tanh(env.unwrapped.signals["i"].real)]

    assert not csmc_gym.simulate(env, peeking, 0).info["notes"]
    for run in (compare, evaluate):
        with pytest.warns(Note, match="not the one that runs"):
            run(env, peeking, **{"episodes": 2} if run is evaluate else {})


def test_simulate_leaves_the_memory_to_be_read_and_the_next_run_starts_afresh():
    class Counting:
        def __init__(self):
            self.seen = []

        def __call__(self, o):
            self.seen.append(o)
            return command(len(self.seen))

    env, policy = gym.make(ID, **SHORT), Counting()
    first = csmc_gym.simulate(env, policy, seed=0)
    assert len(policy.seen) == 50
    for again in (policy, lambda o: policy(o)):
        with pytest.warns(Note, match="still held its memory"):
            assert csmc_gym.simulate(env, again, seed=0).metrics() == first.metrics()
    with pytest.warns(Note, match="still held its memory"):
        [trace] = compare(env, policy).traces.values()
    assert (trace.metrics(), policy.seen) == (first.metrics(), [])
    csmc_gym.simulate(env, policy, seed=0)
    del policy.seen[10:]
    csmc_gym.simulate(env, policy, seed=0)
    assert len(policy.seen) == 60
