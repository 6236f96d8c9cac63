"""One way to call any policy: an object with SB3's `predict`, or a plain function of one observation."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from csmc_gym.policies.memory.search import is_known
from csmc_gym.policies.wrapped import Wrapped


def actor(policy: Any, env: Any = None, *, single: bool = False) -> Callable[[Any], Any]:
    """A function from observations to actions that keeps the policy's `state` over one episode.

    A policy with a `check_env` method is first shown `env`, so that it can refuse one that does not fit. With
    `single`, each observation is of one environment, whatever its shape.
    """
    if env is not None and hasattr(policy, "check_env"):
        policy.check_env(env)
    if isinstance(policy, Wrapped):
        return _staged(actor(policy.policy, single=single), [stage.begin() for stage in policy.wrappers.stages])
    if not hasattr(policy, "predict"):
        if not callable(policy):
            raise ValueError(
                f"a policy needs a predict method or must be a function of the observation, got {policy!r}; "
                "csmc_baselines.make and csmc_agents.load make one from a name"
            )
        return policy if single else lambda seen: policy(seen) if seen.ndim == 1 else np.array([*map(policy, seen)])
    state, first = None, True

    def act(observation: Any) -> Any:
        nonlocal state
        action, state = policy.predict(observation, state, deterministic=True)
        return action

    def act_and_flag_the_start(observation: Any) -> Any:
        nonlocal state, first
        starts = np.full(1 if single or observation.ndim == 1 else len(observation), first)
        (action, state), first = policy.predict(observation, state, episode_start=starts, deterministic=True), False
        return action

    # For a known policy, a `state` of None says the same at no cost.
    return act if is_known(policy) or not _takes_episode_start(policy.predict) else act_and_flag_the_start


def _staged(act: Callable[[Any], Any], stages: list[Callable[[Any], Any]]) -> Callable[[Any], Any]:
    def act_on_staged(observation: Any) -> Any:
        for stage in stages:
            observation = stage(observation)
        return act(observation)

    return act_on_staged if stages else act


def _takes_episode_start(predict: Any) -> bool:
    try:
        return "episode_start" in inspect.signature(predict).parameters
    except (TypeError, ValueError):  # compiled code may have no signature
        return False
