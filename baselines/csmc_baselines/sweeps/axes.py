"""What a sweep can vary, and the values that it takes."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from csmc_baselines.controller import Controller
from csmc_gym import Plant
from csmc_gym.base import checks, factors
from csmc_gym.engine import KEYWORDS
from csmc_gym.experiment import RESERVED, Setting, find_setting, setting_names
from csmc_gym.model import plant_options
from csmc_gym.scenarios import check_name
from csmc_gym.traces import Array

MAX_CASES = 10_000_000
# Among the keywords of a case, a baseline's options stand under this name.
POLICY = "policy"


@dataclass(frozen=True)
class Axis:
    """A setting with the values of a grid, or with one drawn for each sample. `name` is its column."""

    name: str
    setting: Setting
    values: Array
    drawn: bool

    @property
    def option(self) -> str | None:
        return option_of(self.setting)

    def ends(self) -> list[int]:
        """The positions of its least and its greatest value, or of all if they are names."""
        if self.setting.unit is None:
            return list(range(len(self.values)))
        return [int(self.values.argmin()), int(self.values.argmax())]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"setting": state.get("quantity")} | state)  # its name in version 0.1.0


Quantity = Setting  # its name in the pickles of version 0.1.0


def option_of(setting: Setting) -> str | None:
    """Its name, if it is a baseline's option."""
    return setting.path[1] if setting.path[0] == POLICY else None


def find_swept(name: object, plant: Plant, controllers: Sequence[type[Controller]]) -> Setting:
    """A bare name is a parameter, else a keyword, else a baseline's option. `params.` and `policy.` say which."""
    options: dict[str, Setting] = {}
    for controller in controllers:
        options |= {n: Setting((POLICY, n), p.unit, batched=True, whole=p.whole) for n, p in controller.options.items()}
        options |= {n: Setting((POLICY, n), None) for n in controller.choices}
    setting, option = find_setting(str(name), plant), options.get(str(name).removeprefix(f"{POLICY}."))
    if option and name in KEYWORDS.keys() - {*RESERVED, *plant.parameters, *plant_options(type(plant))}:
        return option  # it had the name before the keyword did
    if found := setting or option:
        return found
    if name == "Vdc":
        check_name(plant, name, "a sweep")
    if name in ("seed", "seeds", "episodes"):
        raise ValueError("seeds are not an axis: episodes says how many each point gets, and seed where they start")
    raise ValueError(checks.unknown("name to sweep", name, [*options, *setting_names(plant)]))


def grid_count(name: str, setting: Setting, given: object) -> int:
    """How many values a grid has, found without making them."""
    if isinstance(given, str):
        return _span(name, given)[1] if ":" in given and setting.unit is not None else given.count(",") + 1
    if not (isinstance(given, Sequence) or (isinstance(given, np.ndarray) and given.ndim == 1)) or not _length(given):
        raise ValueError(f"the grid of {name} must be a list of at least one value, got {given!r}")
    if _length(given) > MAX_CASES:
        raise ValueError(f"the grid of {name} has more than {MAX_CASES:,} values, the limit of a sweep; split it")
    return len(given)


def _length(values: Any) -> int:
    """A range may be too long for `len`."""
    return len(values[: MAX_CASES + 1] if isinstance(values, range) else values)


def grid_axis(name: str, setting: Setting, given: Any) -> Axis:
    """`given` is a sequence of values, or text: "1,2,5", "low:high:count" or "log:low:high:count"."""
    grid_count(name, setting, given)
    if isinstance(given, str):
        spaced = ":" in given and setting.unit is not None
        given = _spaced(name, setting, given) if spaced else [part.strip() for part in given.split(",")]
    if setting.unit is not None:
        values = np.array(_numbers(name, setting, given))
        if setting.whole and np.any(values % 1):
            raise ValueError(f"{name} must be a whole number at every point of its grid")
    else:
        values = np.array([_named(name, value, setting) for value in given], object)
    if len(set(values.tolist())) < len(values):
        raise ValueError(f"the grid of {name} holds a value twice")
    return Axis(name, setting, values, drawn=False)


def _named(name: str, value: object, setting: Setting) -> str | bool:
    if setting.is_flag:
        return setting.from_text(value)
    if not isinstance(value, str | PathLike):
        raise ValueError(f"the values of {name} in a grid must be names, got {value!r}")
    return str(value)


def _numbers(name: str, setting: Setting, values: Any) -> list[float]:
    if setting.path[0] == "mismatch":
        return factors.factors(name, values)
    return checks.numbers(name, values, unit=setting.unit or "")


def _span(name: str, text: str) -> tuple[list[str], int]:
    *ends, count = text.removeprefix("log:").split(":")
    if len(ends) != 2 or not count.strip().isdecimal():
        raise ValueError(f"write the grid of {name} as 1,2,5 or low:high:count or log:low:high:count; got {text!r}")
    return ends, checks.integer(f"the count of {name}", int(count), 2, MAX_CASES)


def _spaced(name: str, setting: Setting, text: str) -> Array:
    ends, points = _span(name, text)
    low, high = _numbers(name, setting, ends)
    if text.startswith("log:") and min(low, high) <= 0:
        raise ValueError(f"a logarithmic grid of {name} must be positive, got {text!r}")
    values = (np.geomspace if text.startswith("log:") else np.linspace)(low, high, points)
    # So that the table says 0.3, not 0.30000000000000004.
    return np.array([float(f"{value:.14g}") for value in values])


def drawn_axis(name: str, setting: Setting, given: object, samples: int, seed: int) -> Axis:
    """`given` is (low, high), ("log", low, high) or ("normal", mean, deviation), or the same joined by colons."""
    if setting.unit is None:
        raise ValueError(f"{name} is not a number, so it cannot be drawn; put it in the grid")
    given = factors.tolerance(given) if setting.path[0] == "mismatch" else given
    parts = given.split(":") if isinstance(given, str) else given
    if not isinstance(parts, list | tuple) or not (
        len(parts) == 2 or (len(parts) == 3 and parts[0] in ("log", "normal"))
    ):
        raise ValueError(f"draw {name} from low:high, log:low:high or normal:mean:deviation; got {given!r}")
    law = parts[0] if len(parts) == 3 else "uniform"
    if law == "normal":  # a deviation is no factor, so "5 %" is 0.05
        a, b = _numbers(name, setting, parts[1:2])[0], checks.number(name, parts[-1], unit=setting.unit)
    else:
        a, b = _numbers(name, setting, parts[-2:])
    if law == "normal" and b <= 0:
        raise ValueError(f"the deviation of {name} must be positive, got {b:g}")
    if law != "normal" and (a >= b or (law == "log" and a <= 0)):
        raise ValueError(f"the range of {name} must rise{' from above 0' * (law == 'log')}, got {a:g} to {b:g}")
    # A stream for each name, so that drawing another setting, or more samples, leaves these values as they are.
    rng = np.random.default_rng([seed, zlib.crc32(".".join(setting.path).encode())])
    if law == "uniform":
        a, b = (np.ceil(a) - 0.5, np.floor(b) + 0.5) if setting.whole else (a, b)
        values = rng.uniform(a, b, samples)
    else:
        values = rng.normal(a, b, samples) if law == "normal" else np.exp(rng.uniform(np.log(a), np.log(b), samples))
    return Axis(name, setting, np.round(values) if setting.whole else values, drawn=True)
