"""One way to call any policy: an object with SB3's `predict`, or a plain function of one observation."""

from collections.abc import Callable
from typing import Any

import numpy as np


def actor(policy: Any, env: Any = None) -> Callable[[Any], Any]:
    """A function from observations to actions that keeps the policy's memory over one episode.

    A policy with a `check_env` method is first shown `env`, so that it can refuse one that does not fit.
    """
    if env is not None and hasattr(policy, "check_env"):
        policy.check_env(env)
    if not hasattr(policy, "predict"):
        if not callable(policy):
            raise ValueError(
                f"a policy needs a predict method or must be a function of the observation, got {policy!r}; "
                "csmc_baselines.make and csmc_agents.load make one from a name"
            )
        return lambda seen: policy(seen) if seen.ndim == 1 else np.array([policy(row) for row in seen])
    state = None

    def act(observation: Any) -> Any:
        nonlocal state
        action, state = policy.predict(observation, state, deterministic=True)
        return action

    return act


def policy_name(policy: Any) -> str:
    return str(getattr(policy, "name", None) or getattr(policy, "__name__", type(policy).__name__))
