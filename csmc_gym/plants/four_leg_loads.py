"""What the four-leg inverter can feed. Each load lies between the three capacitors and the neutral."""

from collections.abc import Mapping, Sequence

import numpy as np

from csmc_gym.base.vectors import Value, largest, smallest
from csmc_gym.model.plant import Values

PHASES = "abc"
# Oscillations count for more than decays in a bound on the poles, because their errors add up.
OSCILLATION = 4


def per_phase(values: Values, stem: str) -> tuple[Value, ...]:
    return tuple(values[f"{stem}_{k}"] for k in PHASES)


def by_phase(stem: str, values: Sequence[Value]) -> dict[str, Value]:
    return {f"{stem}_{k}": value for k, value in zip(PHASES, values, strict=True)}


class Load:
    """A resistor in each phase; the other loads override what differs.

    Attributes:
        resistances: The parameters that it reads, in ohms.
        inductances: The same in henries.
        states: Its own states.
    """

    resistances: Sequence[str] = ("R_a", "R_b", "R_c")
    inductances: Sequence[str] = ()
    states: Sequence[str] = ()

    def currents(self, x: Values, p: Values) -> tuple[Value, ...]:
        return tuple(v / R for v, R in zip(per_phase(x, "v"), per_phase(p, "R"), strict=True))

    def derivative(self, x: Values, p: Values) -> Mapping[str, Value]:
        return {}

    def fastest_rate(self, p: Values) -> Value:
        return 1 / (smallest(per_phase(p, "R")) * p.C)


class HalfWave(Load):
    """Resistors, with an ideal diode in series with phase a's."""

    def currents(self, x: Values, p: Values) -> tuple[Value, ...]:
        a, b, c = super().currents(x, p)
        return np.maximum(a, 0.0), b, c


class SeriesRL(Load):
    inductances = ("L_a", "L_b", "L_c")
    states = ("io_a", "io_b", "io_c")

    def currents(self, x: Values, p: Values) -> tuple[Value, ...]:
        return per_phase(x, "io")

    def derivative(self, x: Values, p: Values) -> Mapping[str, Value]:
        return {f"io_{k}": (x[f"v_{k}"] - p[f"R_{k}"] * x[f"io_{k}"]) / p[f"L_{k}"] for k in PHASES}

    def fastest_rate(self, p: Values) -> Value:
        resonance = np.sqrt((1 / p.L + 1 / smallest(per_phase(p, "L"))) / p.C)
        return largest([OSCILLATION * resonance, *(p[f"R_{k}"] / p[f"L_{k}"] for k in PHASES)])


class Rectifier(Load):
    """A six-pulse diode bridge that feeds R_dc through L_dc."""

    resistances = ("R_dc", "r_diode")
    inductances = ("L_dc",)
    states = ("i_dc",)

    def rails(self, x: Values, p: Values) -> tuple[Value, Value]:
        """The DC side's two potentials. On each, one, two or all three diodes share the current."""
        v, drop = per_phase(x, "v"), p.r_diode * np.maximum(x.i_dc, 0.0)
        high, low, total = largest(v), smallest(v), sum(v)
        return (
            largest([high - drop, (total - low - drop) / 2, (total - drop) / 3]),
            smallest([low + drop, (total - high + drop) / 2, (total + drop) / 3]),
        )

    def currents(self, x: Values, p: Values) -> tuple[Value, ...]:
        upper, lower = self.rails(x, p)
        return tuple((np.maximum(v - upper, 0.0) - np.maximum(lower - v, 0.0)) / p.r_diode for v in per_phase(x, "v"))

    def derivative(self, x: Values, p: Values) -> Mapping[str, Value]:
        upper, lower = self.rails(x, p)
        return {"i_dc": (upper - lower - p.R_dc * x.i_dc) / p.L_dc}

    def fastest_rate(self, p: Values) -> Value:
        # Conducting diodes tie capacitors together; while the DC current freewheels, through both rails at once.
        sharing = 2 / (p.r_diode * p.C)
        resonance = np.sqrt((1 / p.L + 2 / p.L_dc) / p.C)
        # That pole only evens out the capacitors, so it needs a stable step and not an accurate one.
        return largest([sharing / 4, OSCILLATION * resonance, (p.R_dc + 2 * p.r_diode) / p.L_dc])


LOADS: Mapping[str, Load] = {"resistive": Load(), "rl": SeriesRL(), "diode": HalfWave(), "bridge": Rectifier()}
