"""The observation that all sliding-mode loops share. The shared baselines and the d0 agents read nothing else."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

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
    """What the shared baselines may know of a plant beyond its observation. It is the attribute `sliding_model`.

    Attributes:
        decay_rates: From the nominal parameters, the share of an error that resistance removes in a second, along the
            frame and across it.
        back_emf: Whether `u_eq` turns with the frame, whatever the error does.
        salient: Whether those two rates can differ.
        turns_error: Whether `u_eq` also turns the error with the frame, and a flux follows the error's mean.
        midpoint: With three levels, the link's middle point from the observation and the nominal parameters.
    """

    decay_rates: Callable[[Values], tuple[Value, Value]] = lambda m: (0.0, 0.0)
    back_emf: bool = False
    salient: bool = False
    turns_error: bool = False
    midpoint: Callable[[Plant, Values, Values], Midpoint | None] = lambda plant, o, m: None


def winding(R: str, along: str, across: str) -> Callable[[Values], tuple[Value, Value]]:
    """The `decay_rates` of a resistance and two inductances, by name. A subclass may have other parameters."""
    return lambda m: (m[R] / m[along], m[R] / m[across]) if {R, along, across} <= set(m) else (0.0, 0.0)


def sliding_model_of(plant: Plant) -> SlidingModel:
    declared = getattr(plant, "sliding_model", None)
    return declared if isinstance(declared, SlidingModel) else SlidingModel()
