"""A state, reward or observation that is not finite ends its episode with a note, on every path."""

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
from csmc_gym.base.notes import Note


def root(clock):
    return np.sqrt(2.5e-3 - clock)  # NaN in the third period


FAULTS = {
    "a state": {
        "derivative": lambda self, x, u, p: {"i": np.maximum(root(x.clock), 0), "clock": 1.0},
        "constrain": lambda self, x, p: {"i": np.clip(x.i.real, -1, 1)},
    },
    "the reward": {"keywords": {"reward": lambda r: np.minimum(root(r.clock), 1)}},
    "an observation": {"observe": lambda self, s, m: {"late": np.arcsin(root(s.clock))}},
}


@pytest.mark.parametrize("what", FAULTS)
def test_it_ends_the_episode_with_a_note(own, what):
    env = own(**FAULTS[what])
    env.reset(seed=0)
    assert [env.step(0)[2] for _ in range(2)] == [False, False]
    with pytest.warns(Note, match=f"because {what}"):
        observation, reward, terminated, _, info = env.step(0)
    assert terminated
    assert info["end_reason"] == "not_finite"
    assert np.isfinite([*observation, reward]).all()

    envs = gym.make_vec("Own-Vector-v0", 3, autoreset_mode="SameStep", **FAULTS[what].get("keywords", {}))
    envs.reset(seed=0)
    with pytest.warns(Note, match=f"because {what}"):
        steps = [envs.step(np.zeros(3, int)) for _ in range(6)]
    assert [step[2].all() for step in steps] == [False, False, True] * 2
    assert np.isfinite([step[1] for step in steps]).all()

    with pytest.warns(Note, match=f"because {what}"):
        result = csmc_baselines.evaluate(env, {"still": lambda observation: 0}, episodes=3)
    assert result["still"]["trips"] == 3


def test_a_bad_observation_at_the_reset_ends_the_first_period(own):
    own(
        derivative=lambda self, x, u, p: {"i": 0, "clock": 100.0},
        random_initial=lambda self, p, draw: {"clock": draw.uniform("clock")},
        observe=lambda self, s, m: {"rare": np.sqrt(abs(s.clock - 0.33) - 5e-4)},
    )
    envs = gym.make_vec("Own-Vector-v0", 3000)
    envs.reset(seed=0)
    bad = abs(envs.unwrapped.signals["clock"] - 0.33) < 5e-4
    with pytest.warns(Note, match="an observation"):
        assert envs.step(np.zeros(3000, int))[2][bad].all()
    assert bad.any()


def test_a_built_in_observer_that_diverges_is_noticed():
    env = gym.make("IM-Duty-v0")
    env.reset(seed=0)
    batch = env.unwrapped._batch
    batch.blocks[0, batch.program.rows["memory/psi_hat.re"]] = np.nan
    with pytest.warns(Note, match="an observer that diverges"):
        assert env.step(np.zeros(3))[2]
