"""The grid-tied inverter's controllers: sliding-mode control of complex energy, and cascaded PI."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from csmc_baselines.controller import Controller
from csmc_baselines.controllers.prediction import COMMANDS, commands_kept, pwm_ripple
from csmc_baselines.controllers.sliding import saturates
from csmc_gym import Parameter, Values
from csmc_gym.base import Value, limited, space_vector, squared, unit
from csmc_gym.model import modulators
from csmc_gym.plants.grid import MAINS, RAMP, power_unit

# Both laws use power-invariant vectors, as the paper does: P + jQ = v·conj(i), and the bridge makes mu·v_C.
POWER_INVARIANT = math.sqrt(3 / 2)
# The longest mu that SVPWM can make at every angle.
K = math.sqrt(2) / 2
DAMPING, KAPPA = 0.707, 2
# In V²: delta = BOUNDARY·Ts·(1 + delay)/L lets the switching term remove about half of sigma before it is seen to act.
# It holds for the paper's grid and for links up to BOUNDARY_LINK, and grows with both voltages.
BOUNDARY, BOUNDARY_LINK = 3.5e5, 750.0
# The paper's settling times in seconds, and the fewest periods that sampled loops need for each.
SETTLING_TIME, SETTLING_PERIODS = 0.01, 200
OBSERVER_TIME, OBSERVER_PERIODS = 0.002, 40
# In V²: keeps divisions by the grid voltage finite when a fault takes it to zero.
LEAST_SQUARED_VOLTAGE = 1.0


class Readings(NamedTuple):
    """The observation in SI units."""

    i: Value
    v: Value
    v_C: Value
    V_bus: Value
    V_bus_slope: Value
    Q_ref: Value
    Q_ref_slope: Value


def readings(o: Values, m: Values) -> Readings:
    v_C, watts = o.v_C * m.v_max, power_unit(m)
    return Readings(
        i=POWER_INVARIANT * o.i * m.i_trip,
        v=POWER_INVARIANT * o.v * v_C / 2,
        v_C=v_C,
        V_bus=o.V_bus * m.v_max,
        V_bus_slope=o.V_bus_slope * m.v_max / RAMP,
        Q_ref=o.Q_ref * watts,
        Q_ref_slope=o.Q_ref_slope * watts / RAMP,
    )


def without_ripple(r: Readings, o: Values, m: Values, delay: float) -> Readings:
    """The readings without the switching ripple that a fractional delay puts into the current's samples."""
    return r._replace(i=r.i - POWER_INVARIANT * pwm_ripple(o, delay) * (r.v_C / 2 * m.Ts / m.L))


def played(u: Value, o: Values) -> dict[str, Value]:
    """The legs for a voltage, and what `without_ripple` needs of them later."""
    legs = modulators.svpwm(u)
    return {"legs": legs, **commands_kept(o, space_vector(*legs))}


def over_conjugate(power: Value, v: Value) -> Value:
    return power * v / np.maximum(squared(v), LEAST_SQUARED_VOLTAGE)


def bridge_command(mu: Value, m: Values, delay: float) -> Value:
    """The u for mu, turned ahead by as much as the grid turns until the middle of the period in which it acts."""
    return 2 / POWER_INVARIANT * mu * np.exp(2j * np.pi * m.f_grid * m.Ts * (delay + 0.5))


def natural_frequency(settling_time: Value) -> Value:
    """Of a pair of poles that settles to 1 % in that time."""
    return 4.6 / (DAMPING * settling_time)


class EnergySMC(Controller):
    """Sliding-mode control of the stored energy and the reactive power, with an observer of the input power."""

    name, kind, plants = "energy-smc", "Duty", ("Grid",)
    rank = 1
    options = {
        "settling_time": Parameter(SETTLING_TIME, "s", "of the errors in the sliding regime", low=1e-6, high=10),
        "observer_time": Parameter(OBSERVER_TIME, "s", "the observer's settling time", low=1e-6, high=10),
        "delta": Parameter(0, "W", "the boundary layer's width; 0 sizes it for the converter", low=0),
    }
    memory = {
        "power": float,  # the estimates: of the input power, of its slope and of the capacitor's energy
        "power_slope": float,
        "energy": float,
        "energy_error": float,
        "last_flow": complex,
        "integral": complex,
        "reactive_energy": float,
        **COMMANDS,
    }

    def defaults(self, m: Values) -> Mapping[str, Value]:
        # The paper's times are for 50 Hz. A faster grid goes with a smaller link, which needs faster control.
        faster = np.minimum(60 / m.f_grid, 1.0)
        return {
            "settling_time": np.maximum(SETTLING_TIME * faster, SETTLING_PERIODS * m.Ts),
            "observer_time": np.maximum(OBSERVER_TIME * faster, OBSERVER_PERIODS * m.Ts),
        }

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        r, wn = readings(o, m), natural_frequency(m.settling_time)
        g1, g2 = 2 * DAMPING * wn, wn**2
        observer, stored = self.observe_power(o, m, r), m.L * squared(r.i) / 2
        r = without_ripple(r, o, m, self.delay)
        power, delivered, loss = observer["power"], r.v.conjugate() * r.i, m.R * squared(r.i)

        e1 = m.C * (r.v_C**2 - r.V_bus**2) / 2 + stored + 1j * o.reactive_energy
        e2 = power - loss - delivered - (m.C * r.V_bus * r.V_bus_slope + 1j * r.Q_ref)
        sigma = e2 + g1 * e1 + g2 * o.integral
        wanted = observer["power_slope"] - m.C * r.V_bus_slope**2 - 1j * r.Q_ref_slope + g1 * e2 + g2 * e1
        into_inductor = power - m.C * r.v_C * r.V_bus_slope - delivered.real - loss
        impedance = m.R + 2j * np.pi * m.f_grid * m.L
        equivalent = over_conjugate(m.L * wanted + impedance * delivered + squared(r.v) - 2 * m.R * into_inductor, r.v)
        grid = np.maximum(m.V_grid, 1.0) / MAINS
        boundary = BOUNDARY * grid * np.maximum(grid, r.V_bus / BOUNDARY_LINK)
        delta = np.where(m.delta > 0, m.delta, boundary * m.Ts * (1 + self.delay) / m.L)
        mu = equivalent / r.v_C + K * unit(r.v) * sigma / (abs(sigma) + delta)
        return {
            **played(bridge_command(limited(mu, K), m, self.delay), o),
            "integral": o.integral + m.Ts * e1,
            "reactive_energy": o.reactive_energy + m.Ts * e2.imag,
            **observer,
        }

    def observe_power(self, o: Values, m: Values, r: Readings) -> dict[str, Value]:
        """One step of the observer. It starts as though the plant were in a steady state."""
        wn = natural_frequency(m.observer_time)
        k1, k2, k3 = (2 + KAPPA) * DAMPING * wn, (1 + 2 * KAPPA * DAMPING**2) * wn**2, KAPPA * DAMPING * wn**3
        stored, flow, error = m.C * r.v_C**2 / 2, r.v_C * r.i, o.energy_error
        # The mean over the period just ended, with the command that really acted in it.
        drawn = ((POWER_INVARIANT / 2 * o.applied).conjugate() * (o.last_flow + flow)).real / 2
        energy = np.where(o.first, stored, o.energy + m.Ts * (o.power - drawn + k1 * error))
        return {
            "power": np.where(o.first, steady_power(r, m), o.power + m.Ts * (o.power_slope + k2 * error)),
            "power_slope": o.power_slope + m.Ts * k3 * error,
            "energy": energy,
            "energy_error": stored - energy,
            "last_flow": flow,
        }


def steady_power(r: Readings, m: Values) -> Value:
    """The input power that would keep the present current flowing."""
    return (r.v.conjugate() * r.i).real + m.R * squared(r.i)


class CascadedPI(Controller):
    """PI on the DC link's energy around PI on the current in the grid voltage's frame, through SVPWM."""

    name, kind, plants = "pi", "Duty", ("Grid",)
    options = {
        "kp": Parameter(0.3, "", "the share of the current error removed a period", low=0, high=2),
        "ki": Parameter(0.02, "", "the share of the current error integrated a period", low=0, high=2),
        "ratio": Parameter(10, "", "the current loop's bandwidth, kp/Ts, over the DC link's", low=1, high=1e6),
        "current_limit": Parameter(0.7, "", "the largest current reference, as a share of i_trip", high=1),
    }
    limit_options = ("current_limit",)
    memory = {"power": float, "integral": complex, **COMMANDS}

    def defaults(self, m: Values) -> Mapping[str, Value]:
        # More current from the grid first charges the inductor from the link: a zero in the right half-plane.
        zero = m.V_grid / (m.L * self.options["current_limit"].default * m.i_trip)
        fastest = np.maximum(zero / 3, 2 * np.pi * m.f_grid)
        return {"ratio": np.maximum(self.options["ratio"].default, self.options["kp"].default / m.Ts / fastest)}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        r, bandwidth = without_ripple(readings(o, m), o, m, self.delay), m.kp / m.Ts / m.ratio
        surplus, held = m.C * (r.v_C**2 - r.V_bus**2) / 2, np.where(o.first, steady_power(r, m), o.power)
        power = held + bandwidth * surplus - m.C * r.V_bus * r.V_bus_slope
        wanted, most = over_conjugate(power - 1j * r.Q_ref, r.v), POWER_INVARIANT * m.current_limit * m.i_trip

        error, frame = (limited(wanted, most) - r.i) * m.L / m.Ts, unit(r.v)
        voltage = r.v + (m.R + 2j * np.pi * m.f_grid * m.L) * r.i + m.kp * error + o.integral * frame
        u = bridge_command(voltage / r.v_C, m, self.delay)
        # The outer loop is critically damped. Neither loop integrates while its output is limited.
        return {
            **played(u, o),
            "power": np.where(abs(wanted) > most, held, held + m.Ts * bandwidth**2 / 4 * surplus),
            "integral": np.where(saturates(u), o.integral, o.integral + m.ki * error * frame.conjugate()),
        }
