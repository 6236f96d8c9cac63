"""What can keep the induction motor's drive from its references in the steady state, and what to say of it."""

import numpy as np

from csmc_gym.model.plant import Values
from csmc_gym.model.sizing import Limit
from csmc_gym.motor.drive import TORQUE_LIMIT, VOLTAGE_SHARE, Ratings, VoltageLimit, flux_demand
from csmc_gym.motor.model import Motor

POINT = "the operating point (speed_ref = {speed_ref}, T_load = {T_load})"
NEEDS_TORQUE = POINT + " needs a torque of {torque}"
TEXTS = {
    "torque": NEEDS_TORQUE + ", and the drive's limit of three times T_rated is {rated}, so the load overpowers the "
    "motor. Raise T_rated, or lower T_load.",
    "voltage": NEEDS_TORQUE + ", and the voltage of V_bus = {V_bus} allows {pull_out} at that speed, so the speed is "
    "not held. Raise V_bus, or lower speed_ref or T_load.",
    "current": POINT + " needs a current of {current}, and the drive's limit is {current_limit}, so the speed or the "
    "flux is not held. Raise I_max and i_trip, or lower T_load.",
    "psi_ref": POINT + " leaves voltage for a flux of {flux}, so the field is weakened below psi_ref = {psi_ref}. "
    "Raise V_bus, or lower psi_ref or speed_ref.",
    "weakening": POINT + " needs more voltage than V_bus = {V_bus} gives, unless the field is weakened. Use "
    "tuning='robust', which does that, or raise V_bus.",
}


def drive_limits(p: Values, tuning: str, flux_rule: str) -> dict[str, Limit]:
    motor, bus, rated = Motor.of(p), VoltageLimit(p.speed_ref, p), Ratings.of(p, tuning)
    torque = p.T_load + p.b * p.speed_ref
    pull_out = bus.torque(torque)
    reached = np.clip(torque, -pull_out, pull_out)
    building = flux_demand(reached, bus, p, tuning, flux_rule)
    flux = motor.steady_flux(building)
    current = np.hypot(building, reached) / (motor.kt * flux)
    if tuning == "paper":
        ratios = {"weakening": VOLTAGE_SHARE * np.sqrt(building / bus.flux_demand(reached))}
    else:
        ratios = {
            "torque": np.where(p.T_rated > 0, abs(torque) / (TORQUE_LIMIT * rated.torque), 0.0),
            "current": current / rated.current_limit,
            **({"psi_ref": p.psi_ref / flux} if flux_rule == "constant" else {}),
        }
    values = {
        "speed_ref": (p.speed_ref, "rad/s"),
        "T_load": (p.T_load, "N·m"),
        "V_bus": (p.V_bus, "V"),
        "psi_ref": (p.psi_ref, "Wb"),
        "torque": (abs(torque), "N·m"),
        "rated": (TORQUE_LIMIT * rated.torque, "N·m"),
        "pull_out": (pull_out, "N·m"),
        "current": (current, "A"),
        "current_limit": (rated.current_limit, "A"),
        "flux": (flux, "Wb"),
    }
    ratios["voltage"] = abs(torque) / pull_out
    return {kind: Limit(ratio, TEXTS[kind], values) for kind, ratio in ratios.items()}
