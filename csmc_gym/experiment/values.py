"""The values of `params`, `mismatch` and the keywords that vary, checked and turned into rows."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from csmc_gym.base import checks, factors
from csmc_gym.engine.kernels.config import Config, Keyword
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind
from csmc_gym.scenarios import scenario


def given_params(plant: Plant, params: Mapping[str, Any], members: int | None) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for name, value in params.items():
        scenario.check_name(plant, name, "params")
        if plant.parameters[name].whole and isinstance(value, tuple | list):
            raise ValueError(f"{name} is a whole number, so it cannot be a range")
        check = partial(scenario.parameter_value, plant, name, what=name)
        if isinstance(value, tuple | list):
            checks.numbers(name, value[:2], unit=plant.parameters[name].unit)
        given |= _rows(Kind.GIVEN("params", name), name, value, check, members)
        if plant.parameters[name].whole and np.any(given[Kind.GIVEN("params", name)] % 1):
            raise ValueError(f"{name} must be a whole number for every member")
    return given


def given_mismatch(plant: Plant, mismatch: Mapping[str, Any], members: int | None) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for name, value in mismatch.items():
        scenario.check_name(plant, name, "mismatch")
        parameter, what = plant.parameters[name], f"the mismatch factor of {name}"
        if parameter.kind not in ("component", "load") or parameter.whole:
            kind = "whole number" if parameter.whole else parameter.kind
            raise ValueError(f"mismatch applies to components and loads, and {name} is a {kind}; give it in params")
        value = factors.tolerance(value)
        if isinstance(value, tuple | list) and len(value) == 2:
            value = factors.factors(what, value)
        given |= _rows(Kind.GIVEN("mismatch", name), what, value, partial(factors.factor, what), members)
    return given


def given_keyword(keyword: Keyword[Any], value: object, config: Config, members: int | None) -> dict[str, Any]:
    """The rows for a keyword that varies. There are none if it is off in `config` and stays so."""
    assert keyword.check
    if isinstance(value, tuple | list):
        checks.numbers(keyword.name, value[:2], unit=keyword.unit or "")
    check, row = keyword.check, Kind.GIVEN(keyword.row)
    try:
        given = _rows(row, keyword.name, value, lambda end: check(end, config), members)
    except ValueError:
        if not (isinstance(value, np.ndarray) and value.ndim and any(map(np.ndim, config.given.values()))):
            raise
        # Its bound may follow a parameter that also differs from member to member.
        given = _rows(row, keyword.name, value, float, members)
        for member, own in enumerate(value):
            check(own, config.of_member(member))
    return given if config.structure.has(keyword) or any(map(np.any, given.values())) else {}


def _rows(row: str, what: str, value: object, check: Callable[[Any], float], members: int | None) -> dict[str, Any]:
    """The rows for a number, a (low, high) pair or an array with a value a member."""
    if isinstance(value, np.ndarray) and value.ndim:
        if value.shape != (members,) or value.dtype.kind not in "fiu":
            need = f"{members} real numbers, one a member" if members else "a vector environment (gym.make_vec)"
            raise ValueError(f"an array for {what} needs {need}; got shape {value.shape} of {value.dtype}")
        check(value.min())
        check(value.max())
        return {row: value.astype(np.float64)}
    if isinstance(value, tuple | list):
        if len(value) != 2:
            raise ValueError(
                f"{what} must be a number, a (low, high) pair or, on a vector, a NumPy array; got {value!r}"
            )
        low, high = map(check, value)
        if low > high:
            raise ValueError(f"the range of {what} must run from low to high, got ({low:g}, {high:g})")
        return {row: low, f"{row}/high": high}
    return {row: check(value.item() if isinstance(value, np.ndarray) else value)}


def middles(given: Mapping[str, Any]) -> dict[str, Any]:
    """By name, the value of each parameter among the rows; for a range, its middle."""
    lows = {row: value for row, value in given.items() if not row.endswith("/high")}
    return {row.rpartition("/")[2]: (low + given.get(f"{row}/high", low)) / 2 for row, low in lows.items()}
