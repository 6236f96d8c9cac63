"""The four-leg inverter with an LC filter, which holds three balanced voltages across unbalanced loads.

From Yang, Liu, Wang and Du, "Sliding Mode Control of Three-Phase Four-Leg Inverters via State Feedback".
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value, largest, phases
from csmc_gym.model.metrics import metric
from csmc_gym.model.plant import Draw, Parameter, Plant, Values
from csmc_gym.model.registry import register_plant
from csmc_gym.plants.four_leg_loads import LOADS, OSCILLATION, PHASES, by_phase, per_phase
from csmc_gym.traces import metrics
from csmc_gym.traces.trace import Trace

TEN_OHMS = by_phase("R", (10, 10, 10))
# Rows that take the positive, negative and zero sequence from the phasors of a, b and c.
SEQUENCES = np.exp(2j * np.pi / 3 * np.outer([1, -1, 0], range(3))) / 3


def load_size(p: Values) -> Value:
    """How many times the default's impedance a load has that takes the same share of `i_trip`, or that L can feed."""
    return np.maximum(p.Vdc / 100 * 30 / p.i_trip, 2 * p.L * p.f_ref)


def time_size(p: Values) -> Value:
    """The factor that gives a load's inductance the phase angle that it has at 50 Hz."""
    return 50 / np.maximum(p.f_ref, 50.0)


metric("negative_sequence", "negative seq.", "%", 100, spectral=True)
metric("zero_sequence", "zero seq.", "%", 100, spectral=True)
for _phase in "abc":
    metric(f"rms_{_phase}", f"RMS {_phase}", "V", spectral=True)
    metric(f"thd_{_phase}", f"THD {_phase}", "%", 100, spectral=True, listed=False)


@register_plant
class FourLeg(Plant):
    """Four-leg inverter with LC filter and unbalanced or nonlinear loads; voltage control."""

    parameters = {
        "L": Parameter(5e-3, "H", "filter inductance"),
        "C": Parameter(5e-6, "F", "filter capacitance"),
        "Ln": Parameter(0, "H", "inductance between the fourth leg and the neutral", low=0),
        "V_bus": Parameter(200, "V", "whole DC link"),
        "R_a": Parameter(20, "Ω", "load resistance of phase a", kind="load"),
        "R_b": Parameter(15, "Ω", "load resistance of phase b", kind="load"),
        "R_c": Parameter(10, "Ω", "load resistance of phase c", kind="load"),
        "L_a": Parameter(2e-3, "H", "load inductance of phase a, with load=rl", kind="load"),
        "L_b": Parameter(4e-3, "H", "load inductance of phase b, with load=rl", kind="load"),
        "L_c": Parameter(8e-3, "H", "load inductance of phase c, with load=rl", kind="load"),
        "R_dc": Parameter(60, "Ω", "DC resistance, with load=bridge", kind="load"),
        "L_dc": Parameter(10e-3, "H", "DC inductance, with load=bridge", kind="load"),
        "r_diode": Parameter(1, "Ω", "resistance of each diode, with load=bridge", kind="load"),
        "V_ref": Parameter(100, "V", "voltage amplitude", kind="reference", low=0),
        "f_ref": Parameter(50, "Hz", "voltage frequency", kind="reference", low=0),
        "Ts": Parameter(100e-6, "s", "control period, half the carrier's", kind="setting"),
        "i_trip": Parameter(30, "A", "leg current that ends the episode", kind="setting"),
    }
    states = {**by_phase("i", [float] * 3), **by_phase("v", [float] * 3), "phase": complex}
    memory = {"carrier": float}
    units = {
        **dict.fromkeys(["i", "io", "i_dc"], "A"),
        **dict.fromkeys(["v", "ref", "error", "bus", "rms_a", "rms_b", "rms_c"], "V"),
        "frequency": "Hz",
    }
    scenarios = {
        "paper": {"duration": 0.2},
        "rl": {"duration": 0.2, "options": {"load": "rl"}, "params": TEN_OHMS},
        "diode": {"duration": 0.2, "options": {"load": "diode"}, "params": TEN_OHMS},
        "reference-step": {"duration": 0.31, "events": [{"t": 0.23, "V_ref": 80}, {"t": 0.27, "V_ref": 100}]},
        "load-step": {
            "duration": 0.31,
            "params": by_phase("R", (20, 20, 20)),
            "events": [{"t": 0.23, "R_b": 15, "R_c": 10}],
        },
        "bus-step": {
            "duration": 0.35,
            "events": [{"t": t, "V_bus": {"factor": factor}} for t, factor in ((0.23, 0.9), (0.27, 1.1), (0.31, 1))],
        },
        "bridge": {"duration": 0.2, "options": {"load": "bridge"}},
    }
    legs = 4
    actions = ("Duty", "Vector")
    delay = 0
    half_pulses = True
    settling_time = 0.04
    waveform = ("v", "ref")
    panels = (("v", "ref"), ("io",), ("i_leg",), ("error",))
    plane = None

    def __init__(self, load: str = "resistive") -> None:
        self._load_name = checks.choice("load", load, LOADS)
        self._load = LOADS[load]
        self.states = {**self.states, **dict.fromkeys(self._load.states, float)}

    def initial(self, p: Values) -> Mapping[str, Value]:
        return {"phase": -1j}  # phase a is a sine

    def derivative(self, x: Values, u: Value, p: Values) -> Mapping[str, Value]:
        across = [p.Vdc * (level - u[3]) - v for level, v in zip(u[:3], per_phase(x, "v"), strict=True)]
        neutral = p.Ln / (p.L + 3 * p.Ln) * sum(across)
        currents = zip(per_phase(x, "i"), self._load.currents(x, p), strict=True)
        return {
            **by_phase("i", [(voltage - neutral) / p.L for voltage in across]),
            **by_phase("v", [(i - io) / p.C for i, io in currents]),
            **self._load.derivative(x, p),
            "phase": 2j * np.pi * p.f_ref * x.phase,
        }

    def constrain(self, x: Values, p: Values) -> Mapping[str, Value]:
        return {"i_dc": np.maximum(x.i_dc, 0.0)} if "i_dc" in self.states else {}

    def fastest_rate(self, x: Values, p: Values) -> Value:
        return largest([self._load.fastest_rate(p), OSCILLATION / np.sqrt(p.L * p.C), 20 * 2 * np.pi * p.f_ref])

    def leg_currents(self, x: Values, p: Values) -> Sequence[Value]:
        return *per_phase(x, "i"), -sum(per_phase(x, "i"))

    def error(self, x: Values, p: Values) -> Value:
        return tuple(v - ref for v, ref in zip(per_phase(x, "v"), phases(p.V_ref * x.phase), strict=True))

    def scale(self, m: Values) -> Value:
        return m.Vdc / 30

    def measure(self, x: Values, p: Values) -> Mapping[str, Value]:
        currents = {"i": per_phase(x, "i"), "io": self._load.currents(x, p)}
        return {"v": per_phase(x, "v"), **currents, "bus": p.V_bus, "phase": x.phase}

    def update(self, s: Values, m: Values) -> Mapping[str, Value]:
        return {"carrier": np.where(s.first, 1.0, -s.carrier)}

    def observe(self, s: Values, m: Values) -> Mapping[str, Value]:
        ref, w, resonance = m.V_ref * s.phase, 2 * np.pi * m.f_ref, 1 / np.sqrt(m.L * m.C)
        slopes = [(i - io) / m.C - wanted for i, io, wanted in zip(s.i, s.io, phases(1j * w * ref), strict=True)]
        return {
            "error": tuple((v - wanted) / (m.Vdc / 4) for v, wanted in zip(s.v, phases(ref), strict=True)),
            "error_slope": tuple(slope / (resonance * m.Vdc / 4) for slope in slopes),
            "ref": phases(ref / m.Vdc),
            "v": tuple(v / m.Vdc for v in s.v),
            "i": tuple(i / m.i_trip for i in s.i),
            "io": tuple(io / m.i_trip for io in s.io),
            "pending": tuple(level - s.pending[3] for level in s.pending[:3]),
            "bus": s.bus / m.V_bus,
            "frequency": w / resonance,
            "carrier": s.carrier,
        }

    def signals(self, x: Values, p: Values) -> Mapping[str, Value]:
        return {
            "v": per_phase(x, "v"),
            "ref": phases(p.V_ref * x.phase),
            "i": per_phase(x, "i"),
            "io": self._load.currents(x, p),
            **({"i_dc": x.i_dc} if "i_dc" in self.states else {}),
            "bus": p.V_bus,
            "frequency": p.f_ref,
        }

    def random(self, p: Values, draw: Draw) -> Mapping[str, Any]:
        volt, ohm = p.Vdc / 100, load_size(p)
        henry = ohm * time_size(p)
        ranges = {"R_dc": (40, 120)} if "R_dc" in self._load.resistances else by_phase("R", [(10, 40)] * 3)

        def loads(label: str) -> dict[str, Value]:
            return {name: ohm * draw.uniform(f"{label} {name}", *span) for name, span in ranges.items()}

        def when(label: str) -> Value:
            return draw.uniform(f"{label} step", 0.2, 0.8) * draw.duration

        inductances = {
            name: henry * draw.uniform(name, 2e-3, 8e-3) for name in self._load.inductances if name != "L_dc"
        }
        return {
            "params": {**loads("first"), **inductances, "V_ref": volt * draw.uniform("first V_ref", 60, 100)},
            "events": [
                {"t": when("load"), **loads("second")},
                {"t": when("reference"), "V_ref": volt * draw.uniform("second V_ref", 60, 100)},
                {"t": when("bus"), "V_bus": volt * draw.uniform("V_bus", 180, 220)},
            ],
        }

    def random_initial(self, p: Values, draw: Draw) -> Mapping[str, Value]:
        return {"phase": np.exp(2j * np.pi * draw.uniform("phase"))}

    def check(self, p: Values) -> None:
        for name, parameter in self.parameters.items():
            users = [kind for kind, load in LOADS.items() if name in (*load.resistances, *load.inductances)]
            if users and self._load_name not in users and np.any(p[name] != parameter.default):
                raise ValueError(f"{name} has no effect with load={self._load_name!r}; it needs load={users[0]!r}")

    def metrics(self, window: Trace) -> Mapping[str, float]:
        if not (found := window.whole_cycles()):
            return {}
        cycles, frequency = found
        t, v = cycles.t, cycles["v"]
        result = by_phase("rms", np.sqrt(metrics.mean_square(t, v)).tolist())
        harmonics = metrics.harmonics(t, v, frequency, metrics.HIGHEST_HARMONIC)
        floor = 1e-9 * max(result.values())
        for k, amplitudes in zip(PHASES, np.abs(harmonics).T, strict=True):
            if amplitudes[0] > floor:
                result[f"thd_{k}"] = float(np.linalg.norm(amplitudes[1:]) / amplitudes[0])
        positive, negative, zero = np.abs(SEQUENCES @ harmonics[0]).tolist()
        if positive > floor:
            result |= {"negative_sequence": negative / positive, "zero_sequence": zero / positive}
        return result
