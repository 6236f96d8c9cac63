"""The inverter with an LC filter and a resistive load.

From Dòria-Cerezo, Boira, Repecho and Biel, "Implementation of complex-valued sliding mode controllers in three-phase
power converters".
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from csmc_gym.base.vectors import Value, largest, smallest
from csmc_gym.model.plant import Draw, Parameter, Plant, Values
from csmc_gym.model.registry import register_plant
from csmc_gym.model.sliding import sliding_observation


@register_plant
class VSI(Plant):
    """Inverter with LC filter and resistive load; current control."""

    parameters = {
        "L": Parameter(2e-3, "H", "filter inductance"),
        "C": Parameter(20e-6, "F", "filter capacitance"),
        "r": Parameter(2e-3, "Ω", "inductor resistance", low=0),
        "V_bus": Parameter(600, "V", "whole DC link"),
        "R_load": Parameter(5, "Ω", "load resistance", kind="load"),
        "I_ref": Parameter(25, "A", "current amplitude", kind="reference", low=0),
        "f_ref": Parameter(50, "Hz", "current frequency", kind="reference", low=0),
        "Ts": Parameter(20e-6, "s", "control period", kind="setting"),
        "i_trip": Parameter(60, "A", "phase current that ends the episode", kind="setting"),
    }
    sliding_model: dict[str, Any] = {"winding": ("r", "L", "L")}
    states: Mapping[str, type] = {"i": complex, "v": complex, "phase": complex}
    units = {"i": "A", "v": "V", "ref": "A", "sigma": "A", "error": "A", "frequency": "Hz"}
    scenarios = {"paper": {"duration": 0.075, "events": [{"t": 0.025, "R_load": 10}, {"t": 0.05, "I_ref": 15}]}}
    settling_time = 1e-3
    panels: Sequence[Sequence[str]] = (("i", "ref"), ("v",), ("sigma",))
    plane = "sigma"

    def initial(self, p: Values) -> Mapping[str, Value]:
        return {"phase": 1.0}

    def derivative(self, x: Values, u: Value, p: Values) -> Mapping[str, Value]:
        return {
            "i": (p.Vdc * u - p.r * x.i - x.v) / p.L,
            "v": (x.i - x.v / p.R_load) / p.C,
            "phase": 2j * np.pi * p.f_ref * x.phase,
        }

    def fastest_rate(self, x: Values, p: Values) -> Value:
        # Oscillations count for more than decays, because their errors add up.
        return largest([1 / p.R_load / p.C + p.r / p.L, 4 / np.sqrt(p.L * p.C), 20 * 2 * np.pi * p.f_ref])

    def error(self, x: Values, p: Values) -> Value:
        return x.i - p.I_ref * x.phase

    def observe(self, s: Values, m: Values) -> Mapping[str, Value]:
        u_eq = (m.r * s.i + s.v + 2j * np.pi * m.f_ref * m.L * m.I_ref * s.phase) / m.Vdc
        return {
            **sliding_observation(s, self.error(s, m) / self.scale(m), u_eq, s.phase),
            "i": s.i / m.i_trip,
            "v": s.v / m.Vdc,
            "I_ref": m.I_ref / m.i_trip,
            "reactance": 2 * np.pi * m.f_ref * m.L * m.i_trip / m.Vdc,
        }

    def signals(self, x: Values, p: Values) -> Mapping[str, Value]:
        return {"i": x.i, "v": x.v, "ref": p.I_ref * x.phase, "sigma": self.error(x, p), "frequency": p.f_ref}

    def random(self, p: Values, draw: Draw) -> Mapping[str, Any]:
        # With the defaults: 3 to 12 Ω, 5 to 30 A, and at most 280 V across the load.
        amp, volt = p.i_trip / 60, p.Vdc / 300
        ohm, reactance = volt / amp, 2 * np.pi * p.f_ref * p.L

        def load(label: str, current: Value) -> Value:
            most = volt / np.maximum(current, amp)
            spare = np.sqrt(np.maximum((330 * most) ** 2 - reactance**2, 0.0)) - p.r
            high = smallest([12 * ohm, 280 * most, np.maximum(spare, 30 * most)])
            return p.R_load if "R_load" in draw.pinned else draw.uniform(label, np.minimum(3 * ohm, high), high)

        def current(label: str, load: Value) -> Value:
            high = np.minimum(30 * amp, volt / np.maximum(load / 280, np.hypot(load + p.r, reactance) / 320))
            return p.I_ref if "I_ref" in draw.pinned else draw.uniform(label, np.minimum(5 * amp, high), high)

        first_load = load("load", p.I_ref if "I_ref" in draw.pinned else 0.0)
        first_current = current("current", first_load)
        second_load = load("second load", first_current)
        return {
            "params": {"R_load": first_load, "I_ref": first_current},
            "events": [
                {"t": draw.uniform("load step", 0.2, 0.5) * draw.duration, "R_load": second_load},
                {"t": draw.uniform("current step", 0.5, 0.8) * draw.duration, "I_ref": current("second", second_load)},
            ],
        }

    def random_initial(self, p: Values, draw: Draw) -> Mapping[str, Value]:
        return {"phase": np.exp(2j * np.pi * draw.uniform("phase"))}
