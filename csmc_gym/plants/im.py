"""The induction motor, with its speed loop, flux observer and complex sliding law.

From Dòria-Cerezo, Olm, Repecho and Biel, "Complex-valued sliding mode control of an induction motor".
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value, limited, squared, unit
from csmc_gym.model.plant import Draw, Parameter, Plant, Values
from csmc_gym.model.registry import register_plant
from csmc_gym.model.sliding import LARGEST, sliding_observation
from csmc_gym.motor import observers, response
from csmc_gym.motor.drive import Ratings, VoltageLimit, flux_demand, load_estimate, speed_loop, torque_shortfall
from csmc_gym.motor.model import WINDINGS, Motor, check_leakage

if TYPE_CHECKING:
    from csmc_gym.traces.trace import Trace

OBSERVERS = ("equivalent", "sliding", "saturated")
FLUX_RULES = ("minimum-current", "constant")
# The sliding observer's hysteresis in rated currents: 0.05 A for the paper's motor.
OBSERVER_BAND = 0.0227
# The shaft feels ripple in the torque at once, while the rotor's time constant smooths that in the flux-building part.
FLUX_WEIGHT = 0.25


@register_plant
class IM(Plant):
    """Induction motor with a flux observer; torque control inside a speed loop."""

    parameters = {
        **WINDINGS,
        "J": Parameter(1e-3, "kg·m²", "inertia"),
        "b": Parameter(1e-3, "N·m·s", "viscous friction", low=0),
        "V_bus": Parameter(800, "V", "whole DC link"),
        "T_load": Parameter(0, "N·m", "load torque", kind="load", low=-1e12),
        "speed_ref": Parameter(100, "rad/s", "mechanical speed", kind="reference", low=-1e12),
        "psi_ref": Parameter(0.1, "Wb", "rotor flux, with flux_rule 'constant'", kind="reference"),
        "Ts": Parameter(20e-6, "s", "control period", kind="setting"),
        "i_trip": Parameter(100, "A", "phase current that ends the episode", kind="setting"),
        "T_rated": Parameter(0, "N·m", "rated torque; 0 derives it from the motor", kind="setting", low=0),
        "I_max": Parameter(0, "A", "current limit; 0 derives it from the motor", kind="setting", low=0),
        "hysteresis": Parameter(0.1, "", "the sliding law's radius, in rated torques", kind="setting", low=0),
        "speed_kp": Parameter(50, "1/s", "the speed loop's proportional gain over J", kind="setting", low=0),
        "speed_ki": Parameter(7500, "1/s²", "its integral gain over J", kind="setting", low=0),
        "psi_hat_offset": Parameter(0, "Wb", "the flux estimate's error at the start", kind="setting", low=-1e12),
    }
    sliding_model = {"decay": lambda m: Motor.of(m).gamma, "back_emf": True, "turns_error": True}
    # `volt_seconds` is the voltage sensor's integrator, through which the observer sees dead time and a sagging bus.
    states = {"i": complex, "psi": complex, "speed": float, "volt_seconds": complex}
    # `demand` is the complex torque that is wanted.
    memory = {
        "psi_hat": complex,
        "demand": complex,
        "integral": float,
        "load_hat": float,
        "shortfall": float,
        "last_i": complex,
        "last_speed": float,
        "last_volt_seconds": complex,
    }
    units = {
        **dict.fromkeys(["i", "i_hat"], "A"),
        **dict.fromkeys(["psi", "psi_hat", "flux", "flux_hat"], "Wb"),
        **dict.fromkeys(["speed", "speed_ref", "speed_error"], "rad/s"),
        **dict.fromkeys(["torque", "torque_ref", "torque_error", "sigma", "error"], "N·m"),
        "voltage": "V",
        "frequency": "Hz",
        "settling_time": "s",
    }
    scenarios = {
        "paper": {"duration": 0.5, "events": [{"t": 0.25, "T_load": 0.15}]},
        "reversal": {"duration": 0.6, "events": [{"t": 0.25, "speed_ref": -100}]},
    }
    random_periods = 2500
    settling_time = 0.2
    statistics = {
        "torque_ripple": ("torque_error", "std"),
        "speed_error": ("speed_error", "rms"),
        "current_rms": ("i", "rms"),
    }
    waveform = ("i", None)
    panels = (("speed", "speed_ref"), ("torque", "torque_ref"), ("i",), ("flux", "flux_hat"))
    plane = "sigma"

    def __init__(
        self,
        tuning: str = "robust",
        observer: str = "equivalent",
        flux_rule: str = "minimum-current",
        observer_voltage: str = "measured",
    ) -> None:
        self.tuning = checks.choice("tuning", tuning, observers.GAINS)
        self.observer = checks.choice("observer", observer, OBSERVERS)
        self.flux_rule = checks.choice("flux_rule", flux_rule, FLUX_RULES)
        self.observer_voltage = checks.choice("observer_voltage", observer_voltage, ("measured", "commanded"))
        if observer != "equivalent":
            self.memory = {**self.memory, "i_hat": complex, "injection": complex}

    def check(self, p: Values) -> None:
        check_leakage(p)
        if np.any(p.I_max >= p.i_trip):
            raise ValueError(f"I_max must be below i_trip, got {np.max(p.I_max):g} A and {np.min(p.i_trip):g} A")
        if self.tuning == "paper" and np.any(p.I_max > 0):
            raise ValueError("I_max needs tuning='robust': the paper's controller has no current limit")
        if self.flux_rule != "constant" and np.any(p.psi_ref != self.parameters["psi_ref"].default):
            raise ValueError("psi_ref needs flux_rule='constant': the minimum-current rule chooses the flux itself")

    def initial(self, p: Values) -> Mapping[str, Value]:
        return {"psi_hat": p.psi_hat_offset}

    def derivative(self, x: Values, u: Value, p: Values) -> Mapping[str, Value]:
        motor = Motor.of(p)
        return {
            "i": motor.current_slope(x.i, x.psi, x.speed, p.Vdc * u),
            "psi": motor.flux_slope(x.i, x.psi, x.speed),
            "speed": (motor.complex_torque(x.i, x.psi).imag - p.b * x.speed - p.T_load) / p.J,
            "volt_seconds": p.Vdc * u,
        }

    def fastest_rate(self, x: Values, p: Values) -> Value:
        motor = Motor.of(p)
        # The rotor swings against the field like a mass on a spring.
        stiffness = p.pole_pairs * motor.kt * (2 * motor.beta * squared(x.psi) + squared(x.i) / motor.beta)
        # Oscillations count for more than decays, because their errors add up.
        return motor.gamma + motor.eta + p.b / p.J + 8 * (p.pole_pairs * abs(x.speed) + np.sqrt(stiffness / p.J))

    def error(self, x: Values, p: Values) -> Value:
        miss = Motor.of(p).complex_torque(x.i, x.psi) - x.demand
        return miss.imag, FLUX_WEIGHT * miss.real

    def scale(self, m: Values) -> Value:
        motor = Motor.of(m)
        return motor.kt * Ratings.of(m, self.tuning).flux * m.Vdc * m.Ts / motor.L_sigma * np.sqrt(0.5)

    def measure(self, x: Values, p: Values) -> Mapping[str, Value]:
        voltage = (x.volt_seconds - x.last_volt_seconds) / p.Ts
        return {"i": x.i, "speed": x.speed, "voltage": voltage, "volt_seconds": x.volt_seconds}

    def update(self, s: Values, m: Values) -> Mapping[str, Value]:
        voltage = s.voltage if self.observer_voltage == "measured" else m.Vdc * s.applied
        if self.observer == "equivalent":
            estimates = observers.equivalent_step(s, m, voltage, self.tuning)
        else:
            band = OBSERVER_BAND * Ratings.of(m, self.tuning).current if self.observer == "sliding" else None
            estimates = observers.sliding_step(s, m, voltage, self.tuning, band)
        load, shortfall = load_estimate(s, m), torque_shortfall(s, estimates["psi_hat"], m)
        bus = VoltageLimit(s.speed, m, shortfall)
        torque, integral = speed_loop(s.speed, s.integral, load, bus, m, self.tuning)
        demand = flux_demand(torque, bus, m, self.tuning, self.flux_rule) + 1j * torque
        kept = {f"last_{name}": s[name] for name in ("i", "speed", "volt_seconds")}
        return {**estimates, **kept, "demand": demand, "integral": integral, "load_hat": load, "shortfall": shortfall}

    def direction(self, s: Values, m: Values) -> Value:
        rated = Ratings.of(m, self.tuning)
        sigma = Motor.of(m).complex_torque(s.i, s.psi_hat) - s.demand
        steer = -sigma * s.psi_hat
        outside = (squared(sigma) >= (m.hysteresis * rated.torque) ** 2) & (squared(steer) > 1e-24)
        direction = np.where(outside, steer, s.direction)
        if self.tuning == "paper":
            return direction
        return np.where(squared(s.i) > rated.current_limit**2, -s.i, direction)

    def observe(self, s: Values, m: Values) -> Mapping[str, Value]:
        motor, rated = Motor.of(m), Ratings.of(m, self.tuning)
        per_step = motor.L_sigma / (m.Vdc * m.Ts)
        frame, flux = unit(s.psi_hat), np.maximum(abs(s.psi_hat), 1e-3 * rated.flux)
        # The current that meets the demand. Bounding it gives the limit to every controller that tracks it.
        needed = s.demand / (motor.kt * flux)
        sigma = limited((s.i - limited(needed, rated.current_limit) * frame) * per_step, LARGEST)
        # That current turns with the flux and, unless it is at the bound, shrinks as the flux grows.
        growth = motor.flux_slope(s.i, s.psi_hat, s.speed) * frame.conjugate() / flux
        change = 1j * growth.imag - np.where(squared(needed) > rated.current_limit**2, 0.0, growth.real)
        u_eq = (s.i * change - motor.current_slope(s.i, s.psi_hat, s.speed, 0.0)) * (motor.L_sigma / m.Vdc)
        back = s.direction.conjugate()
        return {
            **sliding_observation(s, sigma, limited(u_eq, LARGEST), frame),
            "sigma_along": (sigma * back).real,
            "sigma_across": (sigma * back).imag,
            "frame_along": (frame * back).real,
            "frame_across": (frame * back).imag,
            "band": m.hysteresis * rated.torque * per_step / (motor.kt * flux),
            "i": s.i / rated.current_limit,
            "psi_hat": s.psi_hat / rated.flux,
            "torque_ref": s.demand.imag / rated.torque,
            "speed": s.speed / rated.speed,
            "speed_ref": m.speed_ref / rated.speed,
        }

    def signals(self, x: Values, p: Values) -> Mapping[str, Value]:
        motor = Motor.of(p)
        torque = motor.complex_torque(x.i, x.psi).imag
        slip = motor.eta * x.demand.imag / np.maximum(x.demand.real, 1e-30)
        return {
            "i": x.i,
            "psi": x.psi,
            "psi_hat": x.psi_hat,
            "flux": abs(x.psi),
            "flux_hat": abs(x.psi_hat),
            "speed": x.speed,
            "speed_ref": p.speed_ref,
            "speed_error": x.speed - p.speed_ref,
            "torque": torque,
            "torque_ref": x.demand.imag,
            "torque_error": torque - x.demand.imag,
            "sigma": motor.complex_torque(x.i, x.psi) - x.demand,
            "frequency": (p.pole_pairs * x.speed + slip) / (2 * np.pi),
            **({} if self.observer == "equivalent" else {"i_hat": x.i_hat}),
        }

    def random(self, p: Values, draw: Draw) -> Mapping[str, Any]:
        # With the defaults: ±150 rad/s and ±0.5 N·m, then a load step of up to 0.25 N·m and a speed step of up to 3.
        rated = Ratings.of(p, self.tuning)
        speed, load = rated.speed * draw.uniform("speed", -1, 1), rated.torque * draw.uniform("load", -0.5, 0.5)
        second_speed = speed + _speed_step(rated, p) * draw.uniform("second speed", -1, 1)
        second_load = load + rated.torque * draw.uniform("second load", -0.25, 0.25)
        return {
            "params": {"speed_ref": speed, "T_load": load},
            "events": [
                {"t": draw.uniform("load step", 0.2, 0.5) * draw.duration, "T_load": second_load},
                {"t": draw.uniform("speed step", 0.5, 0.8) * draw.duration, "speed_ref": second_speed},
            ],
        }

    def random_initial(self, p: Values, draw: Draw) -> Mapping[str, Value]:
        motor, rated = Motor.of(p), Ratings.of(p, self.tuning)
        speed = p.speed_ref + _speed_step(rated, p) / 3 * draw.uniform("speed offset", -1, 1)
        torque = p.T_load + p.b * speed
        demand = flux_demand(torque, VoltageLimit(speed, p), p, self.tuning, self.flux_rule) + 1j * torque
        psi = motor.steady_flux(demand.real) * np.exp(2j * np.pi * draw.uniform("phase"))
        i = limited(demand / (motor.kt * psi.conjugate()), rated.current_limit)
        estimates = {"psi_hat": psi + p.psi_hat_offset, "integral": torque, "load_hat": torque}
        return {"i": i, "psi": psi, "speed": speed, **estimates}

    def full_scale(self, p: Values) -> Mapping[str, float]:
        # Speed and voltage come from timing the encoder's and the legs' edges, which has no offset or gain error.
        return {"A": np.minimum(4 / 3 * Ratings.of(p, self.tuning).current_limit, p.i_trip)}

    def metrics(self, window: "Trace") -> Mapping[str, float]:
        return response.flux_error(window) | response.step_response(window)


def _speed_step(rated: Ratings, p: Values) -> Value:
    """The largest random step: 2 % of the speed range, or what the rated torque gives in 3 ms if that is less."""
    return np.minimum(0.02 * rated.speed, 3e-3 * rated.torque / p.J)
