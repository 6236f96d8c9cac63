"""What the drive asks of the motor: its ratings, the speed loop and the flux rule."""

from typing import NamedTuple

import numpy as np

from csmc_gym.base.vectors import Value
from csmc_gym.model.plant import Values
from csmc_gym.motor.model import PAPER_MOTOR, Motor

# Without T_rated, the torque that gives this many rad/s²: 1 N·m for the paper's motor.
RATED_ACCELERATION = 1000.0
# In rad/s. A derived rating is held to a flux that induces Vdc between these speeds.
BASE_SPEEDS = 125.0, 900.0
# In rated torques.
TORQUE_LIMIT, LEAST_FLUX_DEMAND = 3.0, 0.05
# In rated currents: 15 A for the paper's motor. A weak flux needs far more than the steady current.
CURRENT_LIMIT = 15 / np.sqrt(2 / (PAPER_MOTOR.kt * PAPER_MOTOR.M))
# Of i_trip: the most that a derived current limit may be.
TRIP_SHARE = 0.6
# Of Vdc: the most that the flux may induce in the stator. The rest is for slip, resistance and zero vectors.
VOLTAGE_SHARE = 0.7
# Of Vdc: the most that the torque's current may drop across the leakage.
LEAKAGE_SHARE = 0.4


class Ratings(NamedTuple):
    """The size of the drive. `flux` and `current` give the rated torque with the least current."""

    torque: Value
    flux: Value
    current: Value
    current_limit: Value
    speed: Value

    @classmethod
    def of(cls, m: Values, tuning: str) -> "Ratings":
        motor = Motor.of(m)
        torque_constant = motor.kt * m.M / 2  # steady torque over current squared
        ceiling = np.where(m.I_max > 0, m.I_max, TRIP_SHARE * m.i_trip)
        most, least = (motor.kt / m.M * (m.Vdc / m.pole_pairs) ** 2 / speed**2 for speed in BASE_SPEEDS)
        derived = np.clip(RATED_ACCELERATION * m.J, least, most)
        derived = np.minimum(derived, torque_constant * ceiling**2 / TORQUE_LIMIT)
        torque = np.where(m.T_rated > 0, m.T_rated, derived)
        current = np.sqrt(torque / torque_constant)
        flux = m.M * current * np.sqrt(0.5)
        limit = np.where(m.I_max > 0, ceiling, np.minimum(CURRENT_LIMIT * current, ceiling))
        speed = np.minimum(150.0, m.Vdc / (m.pole_pairs * flux))
        return cls(torque, flux, current, limit if tuning == "robust" else ceiling, speed)


def _field(speed: Value, m: Values) -> tuple[Value, Value]:
    """The most magnetising current and the most torque current that the bus can drive at this speed."""
    linkage = m.Vdc / np.maximum(m.pole_pairs * abs(speed), 1e-9)
    return VOLTAGE_SHARE * linkage / m.Ls, LEAKAGE_SHARE * linkage / Motor.of(m).L_sigma


def speed_loop(speed: Value, integral: Value, m: Values, tuning: str) -> tuple[Value, Value]:
    """The torque demand, and the next integral."""
    error = m.speed_ref - speed
    wanted, growth = m.J * m.speed_kp * error + integral, m.J * m.speed_ki * m.Ts * error
    if tuning == "paper":
        return wanted, integral + growth
    # Asking for more than the bus can drive would cost the flux, and leave the motor stuck below its reference.
    magnetising, turning = _field(speed, m)
    limit = np.minimum(TORQUE_LIMIT * Ratings.of(m, tuning).torque, Motor.of(m).kt * m.M * magnetising * turning)
    winding_up = (abs(wanted) > limit) & (wanted * error > 0)
    return np.clip(wanted, -limit, limit), np.where(winding_up, integral, integral + growth)


def flux_demand(torque: Value, speed: Value, m: Values, tuning: str, rule: str) -> Value:
    """The real part of the complex torque demand."""
    motor = Motor.of(m)
    if rule == "constant":
        demand = motor.kt * m.psi_ref**2 / m.M
    else:
        demand = np.maximum(abs(torque), LEAST_FLUX_DEMAND * Ratings.of(m, tuning).torque)
    if tuning == "paper":
        return demand
    # Field weakening. The iron does not saturate, so nothing else bounds the flux.
    return np.minimum(demand, motor.kt * m.M * _field(speed, m)[0] ** 2)
