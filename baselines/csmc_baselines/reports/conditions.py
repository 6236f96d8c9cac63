"""The conditions of a result, as reports state them."""

import math
from collections.abc import Mapping
from typing import Any

from csmc_gym import Plant
from csmc_gym.base import format_quantity
from csmc_gym.devices import COOLING_UNITS
from csmc_gym.engine import KEYWORDS

UNITS = {name: keyword.unit for name, keyword in KEYWORDS.items() if keyword.unit}
UNITS |= {"delay": "periods", "t": "s", "ramp": "s"}
UNITS |= {"window": "s", "spectral_window": "s", "factor": ""} | COOLING_UNITS
# A list of two numbers under these is a range.
RANGES = ("params", "mismatch", "window", "spectral_window", *(name for name, each in KEYWORDS.items() if each.varies))


def loss_remark(conditions: Mapping[str, Any]) -> str:
    """The sentence with which a table says what its watts are of."""
    device, cooling = conditions.get("device"), conditions.get("cooling")
    if not (device and isinstance(cooling, Mapping) and all(isinstance(value, float) for value in cooling.values())):
        return ""
    how = f"with the junctions held at {cooling['T_junction']:g} °C" if "T_junction" in cooling else ""
    how = how or "in the thermal steady state, on a sink of {R_sink:g} K/W at {T_ambient:g} °C".format(**cooling)
    return f" Watts are of the whole bridge of {device['name'] if isinstance(device, Mapping) else device}, {how}."


def condition_texts(conditions: Mapping[str, Any], plant: Plant) -> dict[str, str]:
    """Each condition as a line of text, with units."""
    parameters = {name: parameter.unit for name, parameter in plant.parameters.items()}
    si_units = {"s", *parameters.values()} - {""}

    def text(name: str, value: object, unit: str, nested: bool = False) -> str:
        if value is None or value in ({}, [], ()):
            return "none"
        if isinstance(value, Mapping):
            units = {} if name in ("mismatch", "sensors", "device") else UNITS | parameters
            parts = ", ".join(
                key if key == item else f"{key} = {text(name, item, units.get(key, unit), True)}"
                for key, item in value.items()
            )
            return f"({parts})" if nested else parts
        if isinstance(value, list):
            items = [text(name, item, unit, True) for item in value]
            if name in RANGES and len(items) == 2:
                return " to ".join(items)
            return f"[{', '.join(items)}]" if nested else ", ".join(items)
        if not isinstance(value, float):
            return str(value)
        if not math.isfinite(value):
            return "the end" if "window" in name else str(value)
        return format_quantity(float(f"{value:.12g}"), unit) if unit in si_units else f"{value:.12g} {unit}".rstrip()

    return {name: text(name, value, UNITS.get(name, "")) for name, value in conditions.items()}
