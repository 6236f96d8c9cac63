"""The inverter on a resistance, an inductance and a back-EMF: the usual stand-in for a machine at steady speed."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from csmc_gym.base.vectors import Value
from csmc_gym.model.plant import Draw, Parameter, Plant, Values
from csmc_gym.model.registry import register_plant
from csmc_gym.model.sliding import sliding_observation

DEFAULT_L, DEFAULT_R, DEFAULT_FREQUENCY = 0.1, 10.0, 10.0
# The time constant of the back-EMF's estimate, in periods.
ESTIMATOR_PERIODS = 20


def back_emf(voltage: float, lead: float, frequency: float = DEFAULT_FREQUENCY) -> dict[str, float]:
    """The `E` and `E_angle` at which 1 A in the default load needs `voltage`, `lead` degrees ahead of the current."""
    emf = cmath.rect(voltage, math.radians(lead)) - complex(DEFAULT_R, 2 * math.pi * frequency * DEFAULT_L)
    return {"E": abs(emf), "E_angle": cmath.phase(emf)}


IN_PHASE = back_emf(50, 0)
CURRENT_STEP = {"duration": 0.6, "events": [{"t": 0.25, "I_ref": 1.4}]}


@register_plant
class RLE(Plant):
    """Inverter on a resistance, inductance and back-EMF; current control."""

    parameters = {
        "L": Parameter(DEFAULT_L, "H", "load inductance"),
        "R": Parameter(DEFAULT_R, "Ω", "load resistance", low=0),
        "V_bus": Parameter(200, "V", "whole DC link"),
        "E": Parameter(IN_PHASE["E"], "V", "back-EMF amplitude", kind="load", low=0),
        "E_angle": Parameter(
            IN_PHASE["E_angle"], "rad", "back-EMF's lead on the reference", kind="load", low=-math.tau, high=math.tau
        ),
        "I_ref": Parameter(1, "A", "current amplitude", kind="reference", low=0),
        "f_ref": Parameter(DEFAULT_FREQUENCY, "Hz", "frequency of current and back-EMF", kind="reference", low=0),
        "Ts": Parameter(50e-6, "s", "control period", kind="setting"),
        "i_trip": Parameter(3, "A", "phase current that ends the episode", kind="setting"),
    }
    sliding_model = {"winding": ("R", "L", "L"), "back_emf": True}
    states = {"i": complex, "phase": complex}
    # The estimate is in the reference's frame, where the back-EMF stands still.
    memory = {"emf_estimate": complex, "last_i": complex, "last_phase": complex, "samples": float}
    units = {"i": "A", "ref": "A", "emf": "V", "emf_estimate": "V", "sigma": "A", "error": "A", "frequency": "Hz"}
    scenarios = {"paper": CURRENT_STEP, "paper-45": {**CURRENT_STEP, "params": back_emf(50, 45)}}
    delay = 0
    settling_time = 0.01
    panels = (("i", "ref"), ("emf", "emf_estimate"), ("sigma",))
    plane = "sigma"

    def initial(self, p: Values) -> Mapping[str, Value]:
        return {"phase": 1.0}

    def derivative(self, x: Values, u: Value, p: Values) -> Mapping[str, Value]:
        return {
            "i": (p.Vdc * u - p.R * x.i - _emf(x, p)) / p.L,
            "phase": 2j * np.pi * p.f_ref * x.phase,
        }

    def fastest_rate(self, x: Values, p: Values) -> Value:
        return np.maximum(2 * p.R / p.L, 20 * 2 * np.pi * p.f_ref)

    def error(self, x: Values, p: Values) -> Value:
        return x.i - p.I_ref * x.phase

    def update(self, s: Values, m: Values) -> Mapping[str, Value]:
        # The back-EMF is what the last period's voltage leaves after the drops across the nominal R and L.
        left = m.Vdc * s.applied - m.R * (s.i + s.last_i) / 2 - m.L * (s.i - s.last_i) / m.Ts
        seen = left * ((s.phase + s.last_phase) / 2).conjugate()
        # A plain mean at first, so that the estimate is usable from the second sample.
        gain = np.where(s.first, 0.0, 1 / np.clip(s.samples, 1, ESTIMATOR_PERIODS))
        return {
            "emf_estimate": s.emf_estimate + gain * (seen - s.emf_estimate),
            "last_i": s.i,
            "last_phase": s.phase,
            "samples": s.samples + 1,
        }

    def observe(self, s: Values, m: Values) -> Mapping[str, Value]:
        reactance = 2 * np.pi * m.f_ref * m.L
        u_eq = (m.R * s.i + (s.emf_estimate + 1j * reactance * m.I_ref) * s.phase) / m.Vdc
        return {
            **sliding_observation(s, self.error(s, m) / self.scale(m), u_eq, s.phase),
            "i": s.i / m.i_trip,
            "applied": s.applied,
            "I_ref": m.I_ref / m.i_trip,
            "reactance": reactance * m.i_trip / m.Vdc,
        }

    def signals(self, x: Values, p: Values) -> Mapping[str, Value]:
        return {
            "i": x.i,
            "ref": p.I_ref * x.phase,
            "emf": _emf(x, p),
            "emf_estimate": x.emf_estimate * x.phase,
            "sigma": self.error(x, p),
            "frequency": p.f_ref,
        }

    def random(self, p: Values, draw: Draw) -> Mapping[str, Any]:
        # With the defaults: 5 to 30 Hz, 0.5 to 1.6 A, and a back-EMF that keeps the terminal voltage under Vdc.
        fastest = np.clip(1 / (40 * p.Ts), p.f_ref, 3 * p.f_ref)
        frequency = p.f_ref if "f_ref" in draw.pinned else draw.uniform("frequency", fastest / 6, fastest)
        impedance = np.hypot(p.R, 2 * np.pi * frequency * p.L)
        reachable = np.maximum(p.Vdc - (p.E if "E" in draw.pinned else 0.0), p.Vdc / 10) / impedance
        most = p.I_ref if "I_ref" in draw.pinned else np.minimum(p.i_trip * 1.6 / 3, reachable)
        headroom = np.maximum(p.Vdc - impedance * most, 0.0)

        def current(label: str) -> Value:
            return most * draw.uniform(label, 0.5 / 1.6, 1)

        def emf(label: str) -> Value:
            return headroom * draw.uniform(label, 0.1, 1)

        # The load takes power. A generating one can need next to no voltage, where a switching table stalls.
        angle = draw.uniform("angle", -np.pi / 3, np.pi / 3)
        emf_time, current_time = draw.uniform("emf ramp", 0.2, 0.4), draw.uniform("current step", 0.5, 0.8)
        return {
            "params": {"f_ref": frequency, "I_ref": current("current"), "E": emf("emf"), "E_angle": angle},
            "events": [
                {"t": emf_time * draw.duration, "ramp": 0.1 * draw.duration, "E": emf("second emf")},
                {"t": current_time * draw.duration, "I_ref": current("second current")},
            ],
        }

    def random_initial(self, p: Values, draw: Draw) -> Mapping[str, Value]:
        return {"phase": np.exp(2j * np.pi * draw.uniform("phase"))}


def _emf(x: Values, p: Values) -> Value:
    return p.E * np.exp(1j * p.E_angle) * x.phase
