"""A device from a few datasheet values: straight lines for the drops, and power laws for the energies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.polynomials import polynomial
from csmc_gym.base.vectors import Value
from csmc_gym.compiler.values import Traced
from csmc_gym.devices.device import KINDS, Device, Diode, Foster, Limit, Transistor

# The temperatures, in °C, of a pair of values for V0 or r.
COLD, HOT = 25.0, 125.0
RATINGS = {"I_max": ("i", "A", "current"), "V_max": ("v", "V", "voltage"), "T_max": ("T", "°C", "temperature")}
MOUNTING = (*RATINGS, "R_case", "package")
KEYS = ("name", "source", "kind", "I_ref", "V_ref", "T_ref", *MOUNTING, "transistor", "diode")
# The exponents of current and voltage, and the rise a kelvin, that are usual where a datasheet does not show them.
USUAL = {
    ("IGBT", "transistor"): {"Ki": 1.0, "Kv": 1.3, "TC": 0.003},
    ("IGBT", "diode"): {"Ki": 0.6, "Kv": 0.6, "TC": 0.006},
    ("MOSFET", "transistor"): {"Ki": 1.0, "Kv": 1.0, "TC": 0.0},
    ("MOSFET", "diode"): {"Ki": 1.0, "Kv": 1.0, "TC": 0.0},
}


@dataclass(frozen=True)
class Line:
    """V0 + r·i, where both are linear in the temperature."""

    V0: tuple[float, ...]
    r: tuple[float, ...]

    def __call__(self, i: Value, T: Value) -> Value:
        V0, r = (cold + (hot - cold) / (HOT - COLD) * np.subtract(T, COLD) for cold, hot in (self.V0, self.r))
        return V0 + r * np.abs(i)


@dataclass(frozen=True)
class PowerLaw:
    """An energy E at the reference point, scaled to other currents, voltages and temperatures."""

    E: float
    Ki: float
    Kv: float
    TC: float
    reference: tuple[float, float, float]

    def __call__(self, i: Value, v: Value, T: Value) -> Value:
        I_ref, V_ref, T_ref = self.reference
        warmed = 1 + self.TC * np.subtract(T, T_ref)
        return self.E * warmed * _power(np.abs(v) / V_ref, self.Kv) * _power(np.abs(i) / I_ref, self.Ki)


def _power(x: Value, exponent: float) -> Value:
    """The library's power is not SIMD. A 32nd root lies so near 1 that a short series is good to seven digits."""
    if not isinstance(x, Traced) or exponent in (0, 0.5, 1, 2):
        return x**exponent
    whole, share = divmod(32 * exponent, 1)
    result = x ** (whole // 32)
    for bit in (16, 8, 4, 2, 1):
        x = np.sqrt(x)
        result = result * x if int(whole) & bit else result
    series = [math.prod((share - j) / (j + 1) for j in range(k)) for k in range(6)]
    return result * polynomial(series, x - 1)


def from_datasheet(given: Mapping[str, Any]) -> Device:
    sheet = checks.table("a device", given, KEYS)
    _require("a device", sheet, "kind", "I_ref", "V_ref", "transistor", "diode")
    kind = checks.choice("kind of device", checks.proper_case(sheet["kind"], KINDS), KINDS)
    reference = (
        checks.number("I_ref", sheet["I_ref"], 1e-6, 1e6, "A"),
        checks.number("V_ref", sheet["V_ref"], 1e-6, 1e6, "V"),
        checks.number("T_ref", sheet.get("T_ref", HOT), -100, 250, "°C"),
    )

    def part(name: str, *energies: str) -> tuple[Line, list[PowerLaw], Foster | None]:
        values = checks.table(f"the device's {name}", sheet[name], ["V0", "r", *energies, "R_th", "tau"])
        own_junction = name == "transistor" or kind == "IGBT" or "R_th" in values or "tau" in values
        threshold = ["V0"] * (name == "diode" or kind == "IGBT")
        _require(f"the device's {name}", values, *threshold, "r", *energies, *["R_th", "tau"] * own_junction)
        line = Line(_pair(f"{name}.V0", values.get("V0", 0), 20, "V"), _pair(f"{name}.r", values["r"], 100, "Ω"))
        laws = [PowerLaw(*_energy(f"{name}.{key}", values[key], USUAL[kind, name]), reference) for key in energies]
        return line, laws, _foster(name, values) if own_junction else None

    line, (turn_on, turn_off), thermal = part("transistor", "E_on", "E_off")
    diode_line, (recovery,), diode_thermal = part("diode", "E_rr")
    assert thermal is not None
    transistor = Transistor(kind, line, line, turn_on, turn_off, thermal)
    diode = Diode(diode_line, recovery, diode_thermal)
    return Device(str(sheet.get("name", f"your {kind}")), transistor, diode, *mounting(sheet))


def mounting(given: Mapping[str, Any]) -> tuple[float, str, tuple[Limit, ...]]:
    """`R_case`, `package` and the ratings. Unless it says otherwise, a part is taken to stand 175 °C."""
    limits = [
        Limit(quantity, checks.number(key, value, 1e-6, 1e6, unit), f"rated {what}")
        for key, (quantity, unit, what) in RATINGS.items()
        if (value := given.get(key, 175 if key == "T_max" else None)) is not None
    ]
    package = checks.choice("package", given.get("package", "discrete"), ("discrete", "leg"))
    R_case = checks.number("R_case", given.get("R_case", 0.05 if package == "leg" else 0.5), 0, 1000, "K/W")
    return R_case, package, tuple(limits)


def _require(what: str, values: Mapping[str, Any], *keys: str) -> None:
    if missing := [key for key in keys if key not in values]:
        raise ValueError(f"{what} needs {', '.join(missing)}; the manual's page on losses has an example")


def _several(what: str, given: Any, low: float, high: float, unit: str) -> tuple[float, ...]:
    listed = isinstance(given, list | tuple) or np.ndim(given)
    return tuple(checks.number(what, each, low, high, unit) for each in (given if listed else [given]))


def _pair(what: str, given: object, high: float, unit: str) -> tuple[float, ...]:
    values = _several(what, given, 0, high, unit)
    if len(values) not in (1, 2):
        raise ValueError(f"{what} takes one value, or one at {COLD:g} °C and one at {HOT:g} °C; got {len(values)}")
    return values[0], values[-1]


def _energy(what: str, given: object, usual: Mapping[str, float]) -> tuple[float, float, float, float]:
    values = {**usual, **checks.table(what, given if isinstance(given, Mapping) else {"E": given}, ["E", *usual])}
    _require(what, values, "E")
    E = checks.number(what, values["E"], 0, math.inf, "J")
    # The largest modules reach a few joules, so more than 1 without a unit is a datasheet's millijoules.
    if E >= 1 and not isinstance(values["E"], str):
        raise ValueError(
            f'{what} is in joules, and {E:g} J is very much; write "{E:g} mJ", or "{E:g} J" if it is meant'
        )
    Ki, Kv = (checks.number(f"{what}.{key}", values[key], 0, 4) for key in ("Ki", "Kv"))
    return E, Ki, Kv, checks.number(f"{what}.TC (a share for each kelvin)", values["TC"], -0.05, 0.05)


def _foster(name: str, values: Mapping[str, Any]) -> Foster:
    R = _several(f"{name}.R_th", values["R_th"], 1e-9, 1000, "K/W")
    tau = _several(f"{name}.tau", values["tau"], 1e-9, 1e5, "s")
    if not 1 <= len(R) == len(tau) <= 16:
        raise ValueError(
            f"{name}.R_th and tau need as many values as each other, from 1 to 16; got {len(R)}, {len(tau)}"
        )
    return Foster(R, tau)
