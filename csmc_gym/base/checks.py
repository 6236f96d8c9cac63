"""Checks on what users pass in, with messages that name the cause."""

import math
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from numbers import Integral, Real
from typing import Any

import numpy as np

from csmc_gym.base.hints import meant
from csmc_gym.base.units import QUANTITY, normalised, parse_quantity


def unknown(what: str, name: object, valid: Iterable[str]) -> str:
    """A message for a name that is not among the valid ones, with those that it may stand for."""
    names = list(valid)
    likely = " or ".join(map(repr, meant(str(name), names)))
    hint = f"did you mean {likely}? " if likely else ""
    return f"unknown {what} {name!r}; {hint}{'V' if hint else 'v'}alid: {', '.join(names) or 'none'}"


def choice(what: str, name: object, valid: Iterable[str]) -> str:
    names = list(valid)
    if not isinstance(name, str) or name not in names:
        raise ValueError(unknown(what, name, names))
    return name


def proper_case(name: object, valid: Iterable[str]) -> Any:
    """The one valid name that `name` is in any letter case, or else `name`. Not for symbols, where R is not r."""
    same = [option for option in valid if isinstance(name, str) and option.casefold() == name.strip().casefold()]
    return same[0] if len(same) == 1 else name


def table(what: str, value: object, valid: Iterable[str] | None = None) -> dict[str, Any]:
    """A copy of a dict, whose keys must be among `valid` if that is given. None is the empty dict."""
    if value is not None and not isinstance(value, Mapping):
        raise ValueError(f"{what} must be a dict of names and values, got {value!r}")
    if valid is not None:
        names = list(valid)
        for key in value or ():
            choice(f"key of {what}", key, names)
    return dict(value or {})


def number(what: str, value: object, low: float = -math.inf, high: float = math.inf, unit: str = "") -> float:
    """A finite float within [low, high], from a number or from text such as "2 mH"."""
    if isinstance(value, str):
        value = parse_quantity(what, value, unit)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{what} must be a number, got {value!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not (math.isfinite(result) and low <= result <= high):
        span = f" from {low:g} to {high:g} {unit}".rstrip() if math.isfinite(low) or math.isfinite(high) else ""
        raise ValueError(f"{what} must be a finite number{span}, got {result:g}")
    return result


def numbers(
    what: str, values: Sequence[Any], low: float = -math.inf, high: float = math.inf, unit: str = ""
) -> list[float]:
    """As `number`, for a list or a range. It refuses "1,2,5mH", where one unit seems to be meant for all."""
    read = [number(what, value, low, high, unit) for value in values]
    if len(read) > 1 and isinstance(values[-1], str):
        before, last = (QUANTITY.fullmatch(normalised(str(value))) for value in values[-2:])
        if before and last and not before[2] and 0 < read[-2] < float(last[1]):
            as_written, converted = (abs(math.log(end / read[-2])) for end in (float(last[1]), read[-1]))
            if as_written < converted:
                raise ValueError(f"{what} has a unit on {values[-1]!r} but not on {values[-2]!r}; give each its own")
    return read


def integer(what: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{what} must be a whole number from {low:,} to {high:,}, got {value!r}")
    return int(value)


def require(module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise ModuleNotFoundError(
            f'this needs the {extra} extra; in a clone of csmc-gym, run: pip install ".[{extra}]"', name=module
        )


def flag(what: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{what} must be true or false, got {value!r}")
    return bool(value)
