"""The conditions and notes of a result, as reports state them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from csmc_gym import Plant
from csmc_gym.base import collected_notes, format_quantity
from csmc_gym.devices import COOLING_UNITS

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

UNITS = {"duration": "s", "dead_time": "s", "min_pulse": "s", "delay": "periods", "t": "s", "ramp": "s"}
UNITS |= {"window": "s", "spectral_window": "s", "factor": ""} | COOLING_UNITS
# A list of two numbers under these is a range.
RANGES = ("params", "mismatch", "window", "spectral_window")


def keeping_notes(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The function's result, a dataclass, gets the notes that were given during the call."""

    @wraps(function)
    def noting(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with collected_notes() as notes:
            result: Any = function(*args, **kwargs)
        noted: Result = replace(result, notes=tuple(dict.fromkeys([*result.notes, *notes])))
        return noted

    return noting


def shared_conditions(by_label: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Several runs' conditions as one. Where they differ, the value is a dict by label."""
    result = {}
    for name in dict.fromkeys(name for conditions in by_label.values() for name in conditions):
        first, *others = values = [conditions.get(name) for conditions in by_label.values()]
        result[name] = first if all(other == first for other in others) else dict(zip(by_label, values, strict=True))
    return result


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

    def text(name: str, value: Any, unit: str, nested: bool = False) -> str:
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
