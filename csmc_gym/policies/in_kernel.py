"""Baselines and agents run inside the kernel. Their results are those of `predict`, which is the path for all else."""

from typing import Any

import gymnasium as gym

from csmc_gym.engine.kernels.faults import note_faults
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.engine.runtime.closed_loop import ClosedLoop, Compiled, CompiledLaw
from csmc_gym.engine.runtime.recorder import Recorder
from csmc_gym.envs.env import ConverterEnv
from csmc_gym.policies.memory.search import is_known
from csmc_gym.policies.saturation import entries_to_remark_on


def compiled_form(policy: Any, members: int) -> Compiled | None:
    """None for a policy that has none, or whose `predict` is not the one that was written beside it."""
    if not (is_known(policy) and hasattr(type(policy), "compiled")):
        return None
    code = getattr(policy.predict, "__code__", None)
    if code is None or code.co_filename != policy.compiled.__code__.co_filename or "predict" in vars(policy):
        return None
    form: Compiled = policy.compiled()
    return None if isinstance(form, CompiledLaw) and form.constants.shape[:-1] not in ((), (members,)) else form


def play_in_kernel(batch: Batch, form: Compiled) -> bool:
    """Runs the episodes that `batch` has started. If it returns False, they must be started again."""
    if not ClosedLoop(batch, form, entries_to_remark_on(batch)).run():
        return False
    note_faults(batch.config, batch.endings[: batch.members])
    return True


def record_in_kernel(env: gym.Env[Any, Any], inner: ConverterEnv, policy: Any, among: int) -> Recorder | None:
    """Records the episode that `env` has started. If it returns None, the episode is still at its start."""
    if not _is_bare(env, inner) or (form := compiled_form(policy, 1)) is None:
        return None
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
