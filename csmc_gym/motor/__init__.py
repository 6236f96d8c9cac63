"""For your own motor: its parameters from a datasheet, and an induction motor's flux from a recording."""

from csmc_gym.motor.circuits import from_gamma, from_inverse_gamma, from_t
from csmc_gym.motor.datasheets import from_ke, from_kt, from_kv, from_line_to_line
from csmc_gym.motor.recordings import estimate_flux
from csmc_gym.motor.torque import currents_for_torque

__all__ = [
    "currents_for_torque",
    "estimate_flux",
    "from_gamma",
    "from_inverse_gamma",
    "from_ke",
    "from_kt",
    "from_kv",
    "from_line_to_line",
    "from_t",
]
