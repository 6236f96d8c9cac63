"""The observation that all sliding-mode loops share. The shared baselines and the d0 agents read nothing else."""

import numpy as np

from csmc_gym.base.vectors import Value, limited
from csmc_gym.model.modulators import sector
from csmc_gym.model.plant import Values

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
