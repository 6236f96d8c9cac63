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
# Of V_bus/sqrt(3): the most that a steady state may need. The rest is for the current loop.
VOLTAGE_SHARE = 0.95
# The flux gives up YIELDING times the torque's shortfall beyond TOLERATED of that voltage, and at most MOST_YIELDED.
YIELDING, TOLERATED, MOST_YIELDED, SHORTFALL_TIME = 3.0, 0.02, 0.25, 0.005
# Without T_rated, the torque limit is at least this many times the load, which is estimated over LOAD_TIME seconds.
LOAD_MARGIN, LOAD_TIME = 1.5, 0.01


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


class VoltageLimit:
    """The steady states that the bus can drive at one speed.

    With x = i_q/i_d, the voltage's square is i_d²·(c0 + c1·x + c2·x²). That is exact but for the slip's share of the
    leakage reactance, which is taken at pull-out, where it is largest.
    """

    def __init__(self, speed: Value, m: Values, shortfall: Value = 0.0) -> None:
        motor, w = Motor.of(m), m.pole_pairs * speed
        resistance = m.Rs + motor.eta * m.Ls  # the slip's voltage grows with i_q, as a resistor's does
        self._c0 = m.Rs**2 + (w * m.Ls) ** 2 + (1e-6 * resistance) ** 2
        self._c1 = 2 * w * (m.Ls * resistance - m.Rs * motor.L_sigma)
        pull_out_slip = motor.eta * np.sqrt(self._c0 / (resistance**2 + (w * motor.L_sigma) ** 2))
        leakage = motor.L_sigma * (abs(w) + pull_out_slip)
        self._c2 = resistance**2 - 2 * m.Rs * motor.eta * motor.L_sigma + leakage**2
        self._budget = motor.kt * m.M * (VOLTAGE_SHARE * m.V_bus) ** 2 / 3
        self._usable = (1 - np.clip(YIELDING * (shortfall - TOLERATED), 0.0, MOST_YIELDED)) ** 2

    def torque(self, direction: Value) -> Value:
        """The size of the largest torque with the sign of `direction`."""
        # The best x is sqrt(c0/c2). Near standstill that is below 1, which the least-current rule never asks for.
        x = np.sqrt(np.maximum(self._c0 / self._c2, 1.0))
        return self._budget / (self._c0 / x + self._c2 * x + np.where(direction < 0, -self._c1, self._c1))

    def flux_demand(self, torque: Value) -> Value:
        """The largest real part of the complex torque that goes with this torque."""
        most = self._usable * self.torque(torque)
        torque = np.clip(torque, -most, most)
        left = self._usable * self._budget - self._c1 * torque
        return (left + np.sqrt(np.maximum(left**2 - 4 * self._c0 * self._c2 * torque**2, 0.0))) / (2 * self._c0)


def load_estimate(s: Values, m: Values) -> Value:
    """The torque that does not go into acceleration, filtered."""
    seen = Motor.of(m).complex_torque(s.last_i, s.psi_hat).imag - m.J * (s.speed - s.last_speed) / m.Ts
    return np.where(s.first, s.load_hat, s.load_hat + m.Ts / (m.Ts + LOAD_TIME) * (seen - s.load_hat))


def torque_shortfall(s: Values, psi_hat: Value, m: Values) -> Value:
    """By what share the torque lags its demand in the direction of rotation, filtered.

    It shows that there is less voltage than the model says: the bus sags, or the modulator keeps zero vectors.
    """
    wanted, made = s.demand.imag, Motor.of(m).complex_torque(s.i, psi_hat).imag
    seen = np.sign(s.speed) * (wanted - made) / np.maximum(abs(wanted), Ratings.of(m, "robust").torque)
    return np.where(s.first, 0.0, s.shortfall + m.Ts / (m.Ts + SHORTFALL_TIME) * (seen - s.shortfall))


def rated_limit(load: Value, m: Values) -> Value:
    """The torque limit that the rating sets. A derived rating is a guess, so a load must not overpower it."""
    return np.maximum(
        TORQUE_LIMIT * Ratings.of(m, "robust").torque, np.where(m.T_rated > 0, 0.0, LOAD_MARGIN * abs(load))
    )


def speed_loop(
    speed: Value, integral: Value, load: Value, bus: VoltageLimit, m: Values, tuning: str
) -> tuple[Value, Value]:
    """The torque demand, and the next integral."""
    error = m.speed_ref - speed
    wanted, growth = m.J * m.speed_kp * error + integral, m.J * m.speed_ki * m.Ts * error
    if tuning == "paper":
        return wanted, integral + growth
    # Asking for more than the bus can drive would cost the flux, and leave the motor stuck below its reference.
    limit = np.minimum(rated_limit(load, m), bus.torque(wanted))
    winding_up = (abs(wanted) > limit) & (wanted * error > 0)
    return np.clip(wanted, -limit, limit), np.where(winding_up, integral, integral + growth)


def flux_demand(torque: Value, bus: VoltageLimit, m: Values, tuning: str, rule: str) -> Value:
    """The real part of the complex torque demand."""
    motor = Motor.of(m)
    if rule == "constant":
        demand = motor.kt * m.psi_ref**2 / m.M
    else:
        demand = np.maximum(abs(torque), LEAST_FLUX_DEMAND * Ratings.of(m, tuning).torque)
    if tuning == "paper":
        return demand
    # Field weakening. The iron does not saturate, so nothing else bounds the flux.
    return np.minimum(demand, bus.flux_demand(torque))
