"""For our policies that read entries which their environment's observation lacks, and list them in `observes`."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.program import program_for


def with_entries(config: Config, needed: Iterable[str]) -> tuple[str, ...]:
    """The entries of the observation, and after them those of `needed` that it lacks."""
    return tuple(dict.fromkeys([*program_for(config.structure).observation_names, *needed]))


def as_batch(policy: Any, observation: NDArray[Any]) -> NDArray[Any]:
    """One observation or several as rows, for the `predict` of a policy with `observes`."""
    if observation.ndim not in (1, 2) or observation.shape[-1] != len(policy.observes):
        raise ValueError(
            f"{policy.name} needs observations of {len(policy.observes)} entries, got shape {observation.shape}; for "
            "a loop of your own, make the environment with observations=policy.observes"
        )
    return observation.reshape(-1, len(policy.observes))
