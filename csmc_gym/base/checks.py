"""Checks on what users pass in, with messages that name the cause."""

import difflib
import math
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from numbers import Integral, Real
from typing import Any

from csmc_gym.base.units import parse_quantity


def unknown(what: str, name: Any, valid: Iterable[str]) -> str:
    """A message for a name that is not among the valid ones, with the nearest of them."""
    names = list(valid)
    by_lower = {option.lower(): option for option in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f"did you mean {by_lower[nearest[0]]!r}? " if nearest else ""
    return f"unknown {what} {name!r}; {hint}{'V' if hint else 'v'}alid: {', '.join(names) or 'none'}"


def choice(what: str, name: Any, valid: Iterable[str]) -> str:
    names = list(valid)
    if not isinstance(name, str) or name not in names:
        raise ValueError(unknown(what, name, names))
    return name


def table(what: str, value: Any, valid: Iterable[str] | None = None) -> dict[str, Any]:
    """A copy of a dict, whose keys must be among `valid` if that is given. None is the empty dict."""
    if value is not None and not isinstance(value, Mapping):
        raise ValueError(f"{what} must be a dict of names and values, got {value!r}")
    if valid is not None:
        names = list(valid)
        for key in value or ():
            choice(f"key of {what}", key, names)
    return dict(value or {})


def number(what: str, value: Any, low: float = -math.inf, high: float = math.inf, unit: str = "") -> float:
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


def integer(what: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{what} must be a whole number from {low:,} to {high:,}, got {value!r}")
    return int(value)


def require(module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise ModuleNotFoundError(
            f'this needs the {extra} extra; in a clone of csmc-gym, run: pip install ".[{extra}]"', name=module
        )
