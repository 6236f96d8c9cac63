"""For those who bring their own induction motor: its parameters from a datasheet, and its flux from a recording."""

from csmc_gym.motor.circuits import from_gamma, from_inverse_gamma, from_t
from csmc_gym.motor.recordings import estimate_flux

__all__ = ["estimate_flux", "from_gamma", "from_inverse_gamma", "from_t"]
