"""The paper's sliding-mode observer of the rotor flux, and its equivalent-control form."""

from collections.abc import Mapping

import numpy as np

from csmc_gym.base.vectors import Value, limited, squared, unit
from csmc_gym.model.plant import Values
from csmc_gym.motor.model import PAPER_MOTOR, Motor

# The gain l, in H, for the paper's motor.
GAINS = {"robust": -0.01 - 0.002j, "paper": -0.5 - 0.1j}
# The paper's 1e5 A/s, as a multiple of the current slope that its Vdc gives.
SWITCHING_GAIN = 1e5 * PAPER_MOTOR.L_sigma / 400
# In radians a period: up to this turn, the plain trapezoidal rule is good to 0.003 %.
SMALL_TURN = 0.02


def observer_gain(motor: Motor, tuning: str, speed: Value) -> Value:
    """The gain that gives any motor the same l·beta. Its conjugate keeps the observer stable in reverse."""
    gain = GAINS[tuning] * PAPER_MOTOR.beta
    return (gain.real + 1j * np.where(speed >= 0, gain.imag, -gain.imag)) / motor.beta


def flux_recursion(
    motor: Motor, tuning: str, Ts: Value, before: Value, after: Value, speed: Value, voltage: Value
) -> tuple[Value, Value]:
    """One trapezoidal step of the equivalent-control form, as (a, b) in: next estimate = a·estimate + b.

    `before` and `after` are the currents at the period's ends; `speed` and `voltage` are its means.
    """
    gain, turn = observer_gain(motor, tuning, speed), motor.pole_pairs * speed * Ts
    turn = turn * (1 - SMALL_TURN**2 / np.maximum(turn**2, SMALL_TURN**2))
    # A turning vector's mean lies beyond the middle of its chord, and the current bulges under a still voltage.
    arc = 1 + turn**2 / 12
    i = arc * (before + after) / 2 + 1j * (turn * Ts / 12 / motor.L_sigma) * voltage
    half_pole = motor.rotor_pole(speed) * (1 - gain * motor.beta) * (arc * Ts / 2)
    unexplained = Ts * (voltage / motor.L_sigma - motor.gamma * i) - (after - before)
    share = 1 / (1 + half_pole)
    return 2 * share - 1, (Ts * motor.eta * motor.M * i + gain * unexplained) * share


def equivalent_step(s: Values, m: Values, voltage: Value, tuning: str) -> Mapping[str, Value]:
    speed = (s.last_speed + s.speed) / 2
    a, b = flux_recursion(Motor.of(m), tuning, m.Ts, s.last_i, s.i, speed, voltage)
    return {"psi_hat": np.where(s.first, s.psi_hat, a * s.psi_hat + b)}


def sliding_step(s: Values, m: Values, voltage: Value, tuning: str, band: Value | None) -> Mapping[str, Value]:
    """An Euler step over the last period. The injection is a sign with hysteresis `band`, or else a saturation."""
    motor, i, speed = Motor.of(m), s.last_i, s.last_speed
    i_hat = s.i_hat + m.Ts * (motor.current_slope(i, s.psi_hat, speed, voltage) - s.injection)
    psi_hat = s.psi_hat + m.Ts * (
        motor.flux_slope(i, s.psi_hat, speed) + observer_gain(motor, tuning, speed) * s.injection
    )
    i_hat, psi_hat = np.where(s.first, s.i, i_hat), np.where(s.first, s.psi_hat, psi_hat)
    miss, rho = i_hat - s.i, SWITCHING_GAIN * m.Vdc / motor.L_sigma
    if band is None:
        injection = limited(miss / m.Ts, rho)
    else:
        injection = np.where(squared(miss) < band**2, s.injection, rho * unit(miss))
    return {"psi_hat": psi_hat, "i_hat": i_hat, "injection": injection}
