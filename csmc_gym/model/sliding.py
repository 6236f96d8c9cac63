"""The observation that all sliding-mode loops share. The shared baselines and the d0 agents read nothing else."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csmc_gym.base.ownership import is_ours
from csmc_gym.base.vectors import Value, limited
from csmc_gym.model.modulators import sector
from csmc_gym.model.plant import Plant, Values
from csmc_gym.model.three_levels import Midpoint

# Far enough that every controller saturates, and inside the observation's bounds at any angle.
LARGEST = 8.0


def sliding_observation(s: Values, sigma: Value, u_eq: Value, frame: Value) -> dict[str, Value]:
    """The entries that let a plant run the shared baselines; merge them into what `Plant.observe` returns.

    Args:
        s: The sample that `observe` was given.
        sigma: The current error over k = Vdc·Ts/L, so that one period of u changes it by u - u_eq.
        u_eq: The voltage, over Vdc, that would hold the error still.
        frame: A unit vector that turns with the reference.
    """
    back = s.direction.conjugate()
    along, pending = u_eq * back, s.pending * back
    return {
        "sigma_abs": np.minimum(abs(sigma), LARGEST),
        "u_eq_along": along.real,
        "u_eq_across": along.imag,
        "pending_along": pending.real,
        "pending_across": pending.imag,
        "d": sector(s.direction).d,
        "sigma": limited(sigma, LARGEST),
        "u_eq": u_eq,
        "pending": s.pending,
        "direction": s.direction,
        "frame": frame,
    }


@dataclass(frozen=True)
class SlidingModel:
    """What the shared baselines may know of a plant beyond its observation. Its attribute `sliding_model` has these.

    Attributes:
        winding: The names of its resistance, and of its inductances along the frame and across it.
        decay: In place of a winding, the share of an error that is gone in a second, from the nominal parameters.
        back_emf: Whether `u_eq` turns with the frame, whatever the error does.
        turns_error: Whether `u_eq` also turns the error with the frame, and a flux follows the error's mean.
        midpoint: With three levels, the link's middle point from the observation and the nominal parameters.
    """

    winding: tuple[str, ...] = ()
    decay: Callable[[Values], Value] = lambda m: 0.0
    back_emf: bool = False
    turns_error: bool = False
    midpoint: Callable[[Plant, Values, Values], Midpoint | None] = lambda plant, o, m: None

    @property
    def salient(self) -> bool:
        return len(set(self.winding[1:])) > 1

    def decay_rates(self, m: Values) -> tuple[Value, Value]:
        """Along the frame and across it."""
        if self.winding and set(self.winding) <= set(m):  # a subclass may have other parameters
            R, along, across = (m[name] for name in self.winding)
            return R / along, R / across
        return self.decay(m), self.decay(m)


def sliding_model_of(plant: Plant) -> SlidingModel:
    """That of the nearest built-in class, since a user's may have something else under that name."""
    built_in = next(base for base in type(plant).__mro__ if is_ours(base))
    return SlidingModel(**getattr(built_in, "sliding_model", {}))
