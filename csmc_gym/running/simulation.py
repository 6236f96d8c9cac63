"""Running one episode and recording it."""

from typing import Any

import gymnasium as gym

from csmc_gym.engine.recorder import Recorder
from csmc_gym.envs.env import ConverterEnv
from csmc_gym.running.policies import actor, policy_name
from csmc_gym.traces.trace import Trace

MAX_TRACE_PERIODS = 1_000_000


def simulate(env: gym.Env[Any, Any], policy: Any, seed: int | None = None) -> Trace:
    """Resets `env`, runs one episode and returns its trace.

    Args:
        env: An environment from `gym.make`, with or without wrappers.
        policy: Anything with SB3's `predict`, or a function from an observation to an action.
        seed: The episode's seed.
    """
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, ConverterEnv):
        raise ValueError(f"simulate needs a single csmc-gym environment from gym.make, got {env!r}")
    batch = inner._batch
    if (periods := batch.config.longest_episode()) > MAX_TRACE_PERIODS:
        raise ValueError(f"a trace holds at most {MAX_TRACE_PERIODS:,} periods, not {periods:,}; shorten the duration")
    act, recorder = actor(policy, env), Recorder(batch)
    observation, _ = env.reset(seed=seed)
    inner._record_with(recorder)
    try:
        with recorder:
            terminated = truncated = False
            while not (terminated or truncated):
                observation, _, terminated, truncated, _ = env.step(act(observation))
    finally:
        inner._record_with(None)
    return recorder.trace(policy_name(policy), seed, bool(terminated))
