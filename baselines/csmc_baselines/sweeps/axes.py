"""What a sweep can vary, and the values that it takes."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

import numpy as np

from csmc_baselines.controller import Controller
from csmc_gym import Plant
from csmc_gym.base import checks, factors
from csmc_gym.devices import COOLING_UNITS
from csmc_gym.model import Sensor
from csmc_gym.scenarios import plant_options, scenario
from csmc_gym.traces import Array

MAX_CASES = 10_000_000
# Keywords of gym.make with their units; None for those whose values are names.
KEYWORDS = {
    "delay": "", "dead_time": "s", "min_pulse": "s", "duration": "s", "switching_weight": "", "loss_weight": "",
    "pulse_order": None, "scenario": None, "preset": None, "precision": None, "device": None,
}  # fmt: skip


@dataclass(frozen=True)
class Quantity:
    """Something that can be varied.

    Attributes:
        path: Where it goes among the keywords of `gym.make`; a baseline's options are under "policy".
        unit: Its SI unit, or None if its values are not numbers.
        batched: Whether the members of one vector can differ in it. If not, each value needs vectors of its own.
    """

    path: tuple[str, ...]
    unit: str | None
    batched: bool = False
    whole: bool = False

    @property
    def option(self) -> str | None:
        return self.path[1] if self.path[0] == "policy" else None


@dataclass(frozen=True)
class Axis:
    """A quantity with the values of a grid, or with one drawn for each sample. `name` is its column."""

    name: str
    quantity: Quantity
    values: Array
    drawn: bool


def find_quantity(name: Any, plant: Plant, controllers: Sequence[type[Controller]]) -> Quantity:
    """A bare name is a parameter, else a keyword, else a baseline's option. `params.` and `policy.` say which."""
    known: dict[str, Quantity] = {}
    for controller in controllers:
        known |= {n: Quantity(("policy", n), p.unit, True, p.whole) for n, p in controller.options.items()}
        known |= {n: Quantity(("policy", n), None) for n in controller.choices}
    prefixed = {f"policy.{n}": quantity for n, quantity in known.items()}
    for key, default in plant_options(type(plant)).items():
        known[key] = Quantity((key,), "" if type(default) in (int, float) else None)
    known |= {key: Quantity((key,), unit) for key, unit in KEYWORDS.items() if key not in plant_options(type(plant))}
    known |= {f"cooling.{key}": Quantity(("cooling", key), unit) for key, unit in COOLING_UNITS.items()}
    for key, parameter in plant.parameters.items():
        known[key] = prefixed[f"params.{key}"] = Quantity(("params", key), parameter.unit, True, parameter.whole)
        if parameter.kind in ("component", "load") and not parameter.whole:
            known[f"mismatch.{key}"] = Quantity(("mismatch", key), "", True)
    if name in known or name in prefixed:
        return (known | prefixed)[name]
    if name == "Vdc":
        scenario.check_name(plant, name, "a sweep")
    if name in ("seed", "seeds", "episodes"):
        raise ValueError("seeds are not an axis: episodes says how many each point gets, and seed where they start")
    if isinstance(name, str) and name.startswith("sensors.") and name.count(".") == 2:
        _, sensor, effect = name.split(".")
        checks.choice("sensor effect", effect, [field.name for field in fields(Sensor)])
        return Quantity(("sensors", sensor, effect), "" if effect == "gain_error" else plant.units.get(sensor, ""))
    raise ValueError(checks.unknown("name to sweep", name, [*known, "sensors.i.noise"]))


def grid_count(name: str, quantity: Quantity, given: Any) -> int:
    """How many values a grid has, found without making them."""
    if isinstance(given, str):
        return _span(name, given)[1] if ":" in given and quantity.unit is not None else given.count(",") + 1
    if not (isinstance(given, Sequence) or (isinstance(given, np.ndarray) and given.ndim == 1)) or not _length(given):
        raise ValueError(f"the grid of {name} must be a list of at least one value, got {given!r}")
    if _length(given) > MAX_CASES:
        raise ValueError(f"the grid of {name} has more than {MAX_CASES:,} values, the limit of a sweep; split it")
    return len(given)


def _length(values: Any) -> int:
    """A range may be too long for `len`."""
    return len(values[: MAX_CASES + 1] if isinstance(values, range) else values)


def grid_axis(name: str, quantity: Quantity, given: Any, plant: Plant) -> Axis:
    """`given` is a sequence of values, or text: "1,2,5", "low:high:count" or "log:low:high:count"."""
    grid_count(name, quantity, given)
    if isinstance(given, str):
        spaced = ":" in given and quantity.unit is not None
        given = _spaced(name, quantity, given) if spaced else [part.strip() for part in given.split(",")]
    if quantity.unit is not None:
        values = np.array(_numbers(name, quantity, given))
        if quantity.whole and np.any(values % 1):
            raise ValueError(f"{name} must be a whole number at every point of its grid")
    else:
        flag = isinstance(plant_options(type(plant)).get(name), bool)
        values = np.array([_named(name, value, flag) for value in given], object)
    if len(set(values.tolist())) < len(values):
        raise ValueError(f"the grid of {name} holds a value twice")
    return Axis(name, quantity, values, drawn=False)


def _named(name: str, value: Any, flag: bool) -> str | bool:
    if flag:
        return checks.choice(name, str(value).lower(), ("true", "false")) == "true"
    if not isinstance(value, str | PathLike):
        raise ValueError(f"the values of {name} in a grid must be names, got {value!r}")
    return str(value)


def _numbers(name: str, quantity: Quantity, values: Any) -> list[float]:
    if quantity.path[0] == "mismatch":
        return factors.factors(name, values)
    return checks.numbers(name, values, unit=quantity.unit or "")


def _span(name: str, text: str) -> tuple[list[str], int]:
    *ends, count = text.removeprefix("log:").split(":")
    if len(ends) != 2 or not count.strip().isdecimal():
        raise ValueError(f"write the grid of {name} as 1,2,5 or low:high:count or log:low:high:count; got {text!r}")
    return ends, checks.integer(f"the count of {name}", int(count), 2, MAX_CASES)


def _spaced(name: str, quantity: Quantity, text: str) -> Array:
    ends, points = _span(name, text)
    low, high = _numbers(name, quantity, ends)
    if text.startswith("log:") and min(low, high) <= 0:
        raise ValueError(f"a logarithmic grid of {name} must be positive, got {text!r}")
    values = (np.geomspace if text.startswith("log:") else np.linspace)(low, high, points)
    # So that the table says 0.3, not 0.30000000000000004.
    return np.array([float(f"{value:.14g}") for value in values])


def drawn_axis(name: str, quantity: Quantity, given: Any, samples: int, seed: int) -> Axis:
    """`given` is (low, high), ("log", low, high) or ("normal", mean, deviation), or the same joined by colons."""
    if quantity.unit is None:
        raise ValueError(f"{name} is not a number, so it cannot be drawn; put it in the grid")
    given = factors.tolerance(given) if quantity.path[0] == "mismatch" else given
    parts = given.split(":") if isinstance(given, str) else given
    if not isinstance(parts, list | tuple) or not (
        len(parts) == 2 or (len(parts) == 3 and parts[0] in ("log", "normal"))
    ):
        raise ValueError(f"draw {name} from low:high, log:low:high or normal:mean:deviation; got {given!r}")
    law = parts[0] if len(parts) == 3 else "uniform"
    if law == "normal":  # a deviation is no factor, so "5 %" is 0.05
        a, b = _numbers(name, quantity, parts[1:2])[0], checks.number(name, parts[-1], unit=quantity.unit)
    else:
        a, b = _numbers(name, quantity, parts[-2:])
    if law == "normal" and b <= 0:
        raise ValueError(f"the deviation of {name} must be positive, got {b:g}")
    if law != "normal" and (a >= b or (law == "log" and a <= 0)):
        raise ValueError(f"the range of {name} must rise{' from above 0' * (law == 'log')}, got {a:g} to {b:g}")
    # A stream for each name, so that drawing another quantity, or more samples, leaves these values as they are.
    rng = np.random.default_rng([seed, zlib.crc32(".".join(quantity.path).encode())])
    if law == "uniform":
        a, b = (np.ceil(a) - 0.5, np.floor(b) + 0.5) if quantity.whole else (a, b)
        values = rng.uniform(a, b, samples)
    else:
        values = rng.normal(a, b, samples) if law == "normal" else np.exp(rng.uniform(np.log(a), np.log(b), samples))
    return Axis(name, quantity, np.round(values) if quantity.whole else values, drawn=True)


def placed(keywords: Mapping[str, Any], path: tuple[str, ...], value: Any) -> dict[str, Any]:
    """A copy of nested dicts with one value set."""
    first, *rest = path
    return {**keywords, first: placed(checks.table(first, keywords.get(first)), tuple(rest), value) if rest else value}
