"""The grid-tied inverter with an L filter, and a DC link that a source of unknown power charges.

From a paper on sliding-mode control of complex energy, by authors who include Solsona, Susperregui, Martínez and
Busada.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from csmc_gym.base.vectors import Value, largest, squared, unit
from csmc_gym.model.modulators import svpwm
from csmc_gym.model.plant import Draw, Parameter, Plant, Values
from csmc_gym.model.registry import register_plant

MAINS = 220 * math.sqrt(2)
# The length of the scenarios' ramps in seconds. The observation gives a slope as the change over this time.
RAMP = 0.01
# The observation's errors are in units of this many `v_scale` or `Q_scale`.
ERROR_SPAN = 5


def complex_power(v: Value, i: Value) -> Value:
    """P + jQ, into the grid."""
    return 1.5 * v * i.conjugate()


def power_unit(m: Values) -> Value:
    """The watts that an observation of 1 stands for."""
    return m.i_trip * m.v_max / 4


def usual_power(p: Values) -> Value:
    """The most power that scenarios ask for: 3 kW with the defaults, and no more than drops V_grid/4 across L."""
    filter_limit = 1.5 * p.V_grid**2 / 4 / np.hypot(p.R, 2 * np.pi * p.f_grid * p.L)
    return np.minimum(3000 * (p.i_trip / 30) * (p.V_grid / MAINS), filter_limit)


def largest_link_step(p: Values, link: Value) -> Value:
    """The change of the link's voltage that the usual power makes in one ramp."""
    return usual_power(p) * RAMP / (p.C * link)


@register_plant
class Grid(Plant):
    """Grid-tied inverter with a DC link; control of the link's voltage and the reactive power."""

    parameters = {
        "L": Parameter(5e-3, "H", "filter inductance"),
        "R": Parameter(0.1, "Ω", "filter resistance", low=0),
        "C": Parameter(300e-6, "F", "DC-link capacitance"),
        "V_grid": Parameter(MAINS, "V", "grid phase amplitude", low=0),
        "f_grid": Parameter(50, "Hz", "grid frequency"),
        "P_in": Parameter(0, "W", "power into the DC link", kind="load", low=-1e12),
        "V_bus": Parameter(650, "V", "whole DC link: its reference, and its voltage at the start", kind="reference"),
        "Q_ref": Parameter(0, "var", "reactive power into the grid", kind="reference", low=-1e12),
        "Ts": Parameter(50e-6, "s", "control period", kind="setting"),
        "i_trip": Parameter(30, "A", "phase current that ends the episode", kind="setting"),
        "v_min": Parameter(400, "V", "DC-link voltage below which the episode ends", kind="setting"),
        "v_max": Parameter(900, "V", "DC-link voltage above which the episode ends", kind="setting"),
        "v_scale": Parameter(1, "V", "DC-link error that counts as 1", kind="setting"),
        "Q_scale": Parameter(100, "var", "reactive-power error that counts as 1", kind="setting"),
    }
    states = {"i": complex, "v_C": float, "phase": complex}
    memory = {"last_v_C": float, "charging": float}
    units = {
        **dict.fromkeys(["v", "v_C", "V_bus", "v_error"], "V"),
        **dict.fromkeys(["Q", "Q_ref", "Q_error"], "var"),
        **{"i": "A", "P": "W", "P_in": "W", "frequency": "Hz"},
    }
    scenarios = {
        "paper": {
            "duration": 0.4,
            "events": [
                {"t": 0.01, "ramp": RAMP, "P_in": 2000},
                {"t": 0.05, "ramp": RAMP, "V_bus": 700},
                {"t": 0.15, "ramp": RAMP, "Q_ref": 1000},
                {"t": 0.20, "f_grid": {"factor": 1.05}},
                {"t": 0.25, "f_grid": {"factor": 1}},
                {"t": 0.30, "V_grid": {"factor": 0.8}},
                {"t": 0.35, "V_grid": {"factor": 1}},
            ],
        }
    }
    actions = ("Duty", "Vector")
    random_periods = 2000
    statistics = {
        "v_rmse": ("v_error", "rms"),
        "v_max_error": ("v_error", "peak"),
        "Q_rmse": ("Q_error", "rms"),
        "Q_max_error": ("Q_error", "peak"),
    }
    waveform = ("i", None)
    panels = (("v_C", "V_bus"), ("Q", "Q_ref"), ("P", "P_in"), ("i",))
    plane = None

    def initial(self, p: Values) -> Mapping[str, Value]:
        return {"v_C": p.V_bus, "phase": 1.0}

    def first_command(self, x: Values, p: Values) -> Sequence[Value]:
        # Vector 0 would short the grid through the filter.
        return svpwm((p.V_grid * x.phase + (p.R + 2j * np.pi * p.f_grid * p.L) * x.i) / (x.v_C / 2))

    def derivative(self, x: Values, u: Value, p: Values) -> Mapping[str, Value]:
        return {
            "i": (u * x.v_C / 2 - p.V_grid * x.phase - p.R * x.i) / p.L,
            "v_C": (p.P_in / x.v_C - 0.75 * (u.conjugate() * x.i).real) / p.C,
            "phase": 2j * np.pi * p.f_grid * x.phase,
        }

    def link_voltage(self, x: Values, p: Values) -> Value:
        return x.v_C

    def fastest_rate(self, x: Values, p: Values) -> Value:
        decays = p.R / p.L + abs(p.P_in) / (p.C * p.v_min**2)
        return largest([2 * decays, 4 / np.sqrt(p.L * p.C), 20 * 2 * np.pi * p.f_grid])

    def error(self, x: Values, p: Values) -> Value:
        signals = self.signals(x, p)
        return signals["v_error"] / p.v_scale, signals["Q_error"] / p.Q_scale

    def scale(self, m: Values) -> Value:
        return 1.0

    def tripped(self, x: Values, p: Values) -> Value:
        return (x.v_C < p.v_min) | (x.v_C > p.v_max)

    def measure(self, x: Values, p: Values) -> Mapping[str, Value]:
        return {"i": x.i, "v": p.V_grid * x.phase, "v_C": x.v_C}

    def update(self, s: Values, m: Values) -> Mapping[str, Value]:
        charging = m.C * (s.v_C**2 - s.last_v_C**2) / 2 / m.Ts
        return {"last_v_C": s.v_C, "charging": np.where(s.first, 0.0, charging)}

    def observe(self, s: Values, m: Values) -> Mapping[str, Value]:
        power, watts = complex_power(s.v, s.i), power_unit(m)
        v_error = (s.v_C - m.V_bus) / (ERROR_SPAN * m.v_scale)
        Q_error = (power.imag - m.Q_ref) / (ERROR_SPAN * m.Q_scale)
        return {
            "v_error": v_error,
            "Q_error": Q_error,
            # More voltage in this direction lowers both errors.
            "push": (v_error / np.hypot(v_error, 1) + 1j * Q_error / np.hypot(Q_error, 1)) * unit(s.v),
            "i": s.i / m.i_trip,
            "v": s.v / (s.v_C / 2),
            "v_C": s.v_C / m.v_max,
            "P": power.real / watts,
            "charging": s.charging / watts,
            "V_bus": m.V_bus / m.v_max,
            "V_bus_slope": m.V_bus_slope * RAMP / m.v_max,
            "Q_ref": m.Q_ref / watts,
            "Q_ref_slope": m.Q_ref_slope * RAMP / watts,
            "pending": s.pending,
            "applied": s.applied,
        }

    def signals(self, x: Values, p: Values) -> Mapping[str, Value]:
        v = p.V_grid * x.phase
        power = complex_power(v, x.i)
        return {
            **{"i": x.i, "v": v, "v_C": x.v_C, "P": power.real, "Q": power.imag},
            **{"V_bus": p.V_bus, "Q_ref": p.Q_ref, "P_in": p.P_in, "frequency": p.f_grid},
            **{"v_error": x.v_C - p.V_bus, "Q_error": power.imag - p.Q_ref},
        }

    def random(self, p: Values, draw: Draw) -> Mapping[str, Any]:
        # With the defaults: 0 to 3 kW, ±1.5 kvar, and 630 to 750 V.
        rated, link = usual_power(p), p.v_max - p.v_min
        # The link must make the highest grid voltage, and the filter's drop at the most power, with some to spare.
        drop = (p.R + 2j * np.pi * p.f_grid * p.L) * rated * (1 - 0.5j) / (1.5 * np.maximum(p.V_grid, 1e-9))
        needed = 1.03 * math.sqrt(3) * abs(1.05 * p.V_grid + drop)
        lowest = np.clip(needed, p.v_min + 0.46 * link, p.v_min + 0.9 * link)
        highest = np.minimum(lowest + 0.24 * link, p.v_min + 0.92 * link)
        ranges = {"P_in": (0.0, rated), "Q_ref": (-rated / 2, rated / 2), "V_bus": (lowest, highest)}
        first = {name: draw.uniform(name, *span) for name, span in ranges.items()}
        step = largest_link_step(p, highest)
        ranges["V_bus"] = np.maximum(lowest, first["V_bus"] - step), np.minimum(highest, first["V_bus"] + step)

        def event(name: str, low: Value, high: Value) -> dict[str, Value]:
            t = draw.uniform(f"{name} time", 0.1, 0.8) * draw.duration
            return {"t": t, name: draw.uniform(f"second {name}", low, high)}

        ramps = [{**event(name, *span), "ramp": RAMP} for name, span in ranges.items()]
        steps = [event("V_grid", 0.8 * p.V_grid, 1.05 * p.V_grid), event("f_grid", 0.95 * p.f_grid, 1.05 * p.f_grid)]
        return {"params": first, "events": ramps + steps}

    def random_initial(self, p: Values, draw: Draw) -> Mapping[str, Value]:
        phase = np.exp(2j * np.pi * draw.uniform("phase"))
        v = p.V_grid * phase
        return {"phase": phase, "i": (p.P_in - 1j * p.Q_ref) * v / (1.5 * np.maximum(squared(v), 1.0))}

    def check(self, p: Values) -> None:
        low, reference, high = np.broadcast_arrays(p.v_min, p.V_bus, p.v_max)
        if np.any(outside := (reference <= low) | (reference >= high)):
            k = outside.argmax()
            raise ValueError(
                f"V_bus must lie between v_min and v_max, {low.flat[k]:g} and {high.flat[k]:g} V, where the episode "
                f"ends; got {reference.flat[k]:g}"
            )

    def full_scale(self, p: Values) -> Mapping[str, float]:
        return {"A": p.i_trip, "V": p.v_max}
