"""Running one episode and recording it."""

from dataclasses import replace
from typing import Any

import gymnasium as gym

from csmc_gym.base.notes import collected_notes, muted_notes
from csmc_gym.engine.driver import TERMINATED
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.runtime.recorder import Recorder
from csmc_gym.engine.shortfalls import note_shortfalls
from csmc_gym.envs.devices import note_ratings
from csmc_gym.envs.env import ConverterEnv, config_of
from csmc_gym.policies.acting import actor
from csmc_gym.policies.conditions import conditions_of
from csmc_gym.policies.firmware import CFile, Firmware, names_c_file
from csmc_gym.policies.in_kernel import record_in_kernel
from csmc_gym.policies.memory.leftovers import leaving_memory
from csmc_gym.policies.observing import observing_for
from csmc_gym.policies.remarks import remark_on
from csmc_gym.policies.rollouts import memory_of, note_other_environment
from csmc_gym.policies.saturation import remark_on_trace
from csmc_gym.policies.wrapped import as_built, parts_of, policy_name
from csmc_gym.traces.trace import Trace

MAX_TRACE_PERIODS = 1_000_000


def simulate(env: gym.Env[Any, Any], policy: Any, seed: int | None = None) -> Trace:
    """Resets `env`, runs one episode and returns its trace.

    Args:
        env: An environment from `gym.make`, with or without wrappers.
        policy: Anything with SB3's `predict`, or a function from an observation to an action. What it
            remembers can be read afterwards, and is put back before its next run. An SB3 model brings the wrappers
            that it was trained with. A path that ends in .c is compiled and run, so give only one that you trust.
        seed: The episode's seed.
    """
    if names_c_file(policy):
        policy = Firmware(CFile.read(policy), config_of(env))
    with leaving_memory(policy):
        return _record(env, policy, seed, policy_name(policy), 1)


def record(env: gym.Env[Any, Any], policy: Any, seed: int | None, label: str, among: int) -> Trace:
    """One of `among` traces that are kept together, of a policy that notes call `label`. Its memory is put back."""
    memory = memory_of(policy)
    try:
        return _record(env, policy, seed, label, among)
    finally:
        memory.restore()


def _record(env: gym.Env[Any, Any], policy: Any, seed: int | None, label: str, among: int) -> Trace:
    with collected_notes() as notes:
        built = as_built(policy, env)
        trace = _episode(env, built, seed, among)
        remark_on(env, {label: policy}, varied=False)
        remark_on_trace(config_of(env), trace)
    every = dict.fromkeys([*_standing_notes(env.unwrapped), *notes])
    return replace(trace, info={**trace.info, "conditions": conditions_of(env, built), "notes": list(every)})


def _standing_notes(env: Any) -> list[str]:
    """Those that making the environment gave, with the ones on its limits as they are since `configure`."""
    if not env._configured:
        return list(env._origin.notes)
    stale = _notes_on_limits(env._made)
    return [text for text in env._origin.notes if text not in stale] + _notes_on_limits(env._batch.config)


def _notes_on_limits(config: Config) -> list[str]:
    with muted_notes(), collected_notes() as notes:
        note_shortfalls(config)
        note_ratings(config)
    return notes


def _episode(env: gym.Env[Any, Any], policy: Any, seed: int | None, among: int) -> Trace:
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, ConverterEnv):
        raise ValueError(f"simulate needs a single csmc-gym environment from gym.make, got {env!r}")
    if (periods := inner._batch.config.longest_episode()) > MAX_TRACE_PERIODS:
        raise ValueError(f"a trace holds at most {MAX_TRACE_PERIODS:,} periods, not {periods:,}; shorten the duration")
    act = actor(policy, env, single=True)
    env = parts_of(policy)[1].around(env)
    note_other_environment(policy, memory_of(policy), inner)
    with observing_for(policy, env, inner):
        observation, _ = env.reset(seed=seed)
        if recorder := record_in_kernel(env, inner, policy, among):
            return recorder.trace(policy_name(policy), seed, bool(inner._batch.endings[0] & TERMINATED))
        recorder = Recorder(inner._batch, among)  # a wrapper's reset may have changed what varies, and so the batch
        inner._record_with(recorder)
        try:
            with recorder:
                terminated = truncated = False
                while not (terminated or truncated):
                    observation, _, terminated, truncated, _ = env.step(act(observation))
        finally:
            inner._record_with(None)
        return recorder.trace(policy_name(policy), seed, bool(terminated))
