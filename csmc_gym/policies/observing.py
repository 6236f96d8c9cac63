"""A policy that reads entries which its environment's observation lacks runs on the same episodes with those added."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import gymnasium as gym
from numpy.typing import NDArray

from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.engine.runtime.adjustment import widened
from csmc_gym.envs.env import ConverterEnv
from csmc_gym.policies.memory.search import is_known
from csmc_gym.policies.wrapped import policy_name
from csmc_gym.policies.wrappers import acting_wrappers


def with_entries(config: Config, needed: Iterable[str]) -> tuple[str, ...]:
    """The entries of the observation, and after them those of `needed` that it lacks."""
    return tuple(dict.fromkeys([*program_for(config.structure).observation_names, *needed]))


def observed_by(policy: Any, config: Config) -> Config:
    """The configuration with the entries that one of the package's policies lists in `observes`."""
    names = getattr(policy, "observes", None) if is_known(policy) else None
    if names is None or names == (program := program_for(config.structure)).observation_names:
        return config
    if missing := [name for name in names if name not in program.entries]:
        raise ValueError(f"{policy.name} was made for a {config.id} that has {missing[0]}; make it again for this one")
    return replace(config, structure=replace(config.structure, observations=names))


def as_batch(policy: Any, observation: NDArray[Any]) -> NDArray[Any]:
    """One observation or several as rows, for the `predict` of a policy with `observes`."""
    if observation.ndim not in (1, 2) or observation.shape[-1] != len(policy.observes):
        raise ValueError(
            f"{policy.name} needs observations of {len(policy.observes)} entries, got shape {observation.shape}; for "
            "a loop of your own, make the environment with observations=policy.observes"
        )
    return observation.reshape(-1, len(policy.observes))


@contextmanager
def observing_for(policy: Any, env: gym.Env[Any, Any], inner: ConverterEnv) -> Iterator[None]:
    """Inside the block, `inner` gives the observation that the policy reads. `env` is `inner` with its wrappers."""
    usual = inner._batch.config
    if (wanted := observed_by(policy, usual)) is usual:
        yield
        return
    for wrapper in acting_wrappers(env):
        if isinstance(wrapper, gym.ObservationWrapper):
            raise ValueError(
                f"{policy_name(policy)} reads entries that the wrapper {type(wrapper).__name__} is not made for; make "
                "the environment with observations=policy.observes, and wrap that"
            )
    inner._attach(widened(inner._batch, wanted))
    try:
        yield
    finally:
        now = inner._batch.config  # a wrapper may have configured it meanwhile
        structure = replace(now.structure, observations=usual.structure.observations)
        inner._attach(widened(inner._batch, replace(now, structure=structure)))
