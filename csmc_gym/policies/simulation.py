"""Running one episode and recording it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import gymnasium as gym

from csmc_gym.base.notes import collected_notes
from csmc_gym.base.plain import plain_data
from csmc_gym.engine.driver import TERMINATED
from csmc_gym.engine.kernels.faults import note_faults
from csmc_gym.engine.kernels.sample import OBSERVATIONS
from csmc_gym.engine.runtime.adjustment import widened
from csmc_gym.engine.runtime.closed_loop import ClosedLoop, Compiled
from csmc_gym.engine.runtime.recorder import Recorder
from csmc_gym.envs.env import ConverterEnv
from csmc_gym.envs.members import config_of, experiment_of
from csmc_gym.experiment.feasibility import remark_on_trace
from csmc_gym.experiment.remarks import remark_on
from csmc_gym.policies.memory import leaving_memory
from csmc_gym.policies.policy import Policy, PolicyLike, Runnable, resolve
from csmc_gym.policies.rollouts import finish_episode, note_unseen
from csmc_gym.policies.wrappers import acting_wrappers, wrapper_names
from csmc_gym.traces.trace import Trace

MAX_TRACE_PERIODS = 1_000_000


def simulate(env: gym.Env[Any, Any], policy: PolicyLike, seed: int | None = None) -> Trace:
    """Resets `env`, runs one episode and returns its trace.

    Args:
        env: An environment from `gym.make`, with or without wrappers.
        policy: A baseline's or an agent's name, a run folder, anything with SB3's `predict`, or a function from an
            observation to an action. What it remembers can be read afterwards, and is put back before its next run.
            An SB3 model brings the wrappers that it was trained with. A path that ends in .c is compiled and run, so
            give only one that you trust.
        seed: The episode's seed.
    """
    if not isinstance(getattr(env, "unwrapped", None), ConverterEnv):
        raise ValueError(f"simulate needs a single csmc-gym environment from gym.make, got {env!r}")
    experiment = experiment_of(env)
    with collected_notes() as notes:
        runnable = resolve(policy, experiment.plant_type, env).bind(experiment, env)
    with leaving_memory(runnable.memory, runnable.name):
        return _record(env, runnable, seed, runnable.name, 1, notes)


def record(env: ConverterEnv, policy: Policy, seed: int | None, label: str, among: int) -> Trace:
    """One of `among` traces that are kept together, of a policy that notes call `label`. Its memory is put back."""
    with collected_notes() as notes:
        runnable = policy.bind(experiment_of(env), env)
    memory = runnable.memory()
    try:
        return _record(env, runnable, seed, label, among, notes)
    finally:
        memory.restore()


def _record(env: Any, policy: Runnable, seed: int | None, label: str, among: int, earlier: Sequence[str]) -> Trace:
    with collected_notes() as notes:
        trace = _episode(env, policy, seed, among)
        experiment = experiment_of(env)  # a wrapper may have configured it
        remark_on(experiment, varied=False)
        policy.remark_on(experiment, label)
        remark_on_trace(config_of(env), trace)
    extra = {
        "reset_options": plain_data(env.unwrapped._options),
        "wrappers": policy.wrappers.names + wrapper_names(env),
    }
    conditions = experiment.describe() | {name: value for name, value in extra.items() if value}
    every = dict.fromkeys([*experiment.notes, *earlier, *notes])
    return replace(trace, info={**trace.info, "conditions": conditions, "notes": list(every)})


def _episode(env: Any, policy: Runnable, seed: int | None, among: int) -> Trace:
    inner: ConverterEnv = env.unwrapped
    if (periods := inner._batch.config.longest_episode()) > MAX_TRACE_PERIODS:
        raise ValueError(f"a trace holds at most {MAX_TRACE_PERIODS:,} periods, not {periods:,}; shorten the duration")
    env = policy.wrappers.around(env)
    note_unseen(policy.name, policy.memory(), inner)
    with _observing_for(policy, env, inner):
        observation, _ = env.reset(seed=seed)
        if _is_bare(env, inner) and (form := policy.compiled(1)) and (recorder := _in_kernel(inner, form, among)):
            return recorder.trace(policy.name, seed, bool(inner._batch.endings[0] & TERMINATED))
        recorder = Recorder(inner._batch, among)  # a wrapper's reset may have changed what varies, and so the batch
        inner._record_with(recorder)
        try:
            with recorder:
                tripped = finish_episode(env, policy.actor(single=True), observation)[1]
        finally:
            inner._record_with(None)
        return recorder.trace(policy.name, seed, tripped)


def _in_kernel(inner: ConverterEnv, form: Compiled, among: int) -> Recorder | None:
    """Records the episode that has started. If it returns None, the episode is still at its start."""
    batch, start = inner._batch, inner.get_state()
    try:
        if not ClosedLoop(batch, form, inner.observation_names).record(recorder := Recorder(batch, among)):
            inner.set_state(start)
            return None
    finally:
        inner._follow_status()
    note_faults(batch.config, batch.endings)
    return recorder


def _is_bare(env: Any, inner: ConverterEnv) -> bool:
    """Whether nothing but the engine needs to see each step."""
    while "step" not in vars(env) and type(env) in (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker):
        env = env.env
    own_step = getattr(env.step, "__func__", None) is ConverterEnv.step
    return env is inner and own_step and inner.render_mode != "human"


@contextmanager
def _observing_for(policy: Runnable, env: gym.Env[Any, Any], inner: ConverterEnv) -> Iterator[None]:
    """Inside the block, `inner` gives the observation that the policy reads. `env` is `inner` with its wrappers."""
    usual = inner._batch.config
    if (wanted := policy.observing(usual)) is usual:
        yield
        return
    for wrapper in acting_wrappers(env):
        if isinstance(wrapper, gym.ObservationWrapper):
            raise ValueError(
                f"{policy.name} reads entries that the wrapper {type(wrapper).__name__} is not made for; make "
                "the environment with observations=policy.observes, and wrap that"
            )
    inner._attach(widened(inner._batch, wanted))
    try:
        yield
    finally:
        now = inner._batch.config  # a wrapper may have configured it meanwhile
        structure = now.structure.having(OBSERVATIONS, usual.structure[OBSERVATIONS])
        inner._attach(widened(inner._batch, replace(now, structure=structure)))
