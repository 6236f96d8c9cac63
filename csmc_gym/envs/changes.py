"""The arguments of `configure` and the options of `reset`, checked and turned into rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from csmc_gym.base import checks, note
from csmc_gym.engine.kernels.config import KEYWORDS, Config
from csmc_gym.engine.runtime.adjustment import Adjustment
from csmc_gym.experiment.keywords import varying_keywords
from csmc_gym.experiment.values import given_keyword, given_mismatch, given_params
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind


def configurable(config: Config) -> tuple[str, ...]:
    return "params", "mismatch", *varying_keywords(config.structure.plant_type)


def own_options(config: Config, options: object, also: tuple[str, ...] = ()) -> dict[str, Any]:
    """The options of `reset` that change the episode. Wrappers hand theirs on, so an unknown one is no error."""
    given = checks.table("reset's options", options)
    if not given.keys() - also:
        return {}
    valid = (*configurable(config), "state")
    for name in given:
        if name not in (*valid, *also):
            note(f"reset ignores the {checks.unknown('option', name, [*valid, *also])}.")
    return {name: given[name] for name in valid if given.get(name) is not None}


def adjustment(config: Config, changes: Mapping[str, Any], members: int | None) -> Adjustment:
    """`members` is the size of a vector, whose values may be arrays of that length."""
    plant = config.plant
    params, mismatch, state = (checks.table(name, changes.get(name)) for name in ("params", "mismatch", "state"))
    if "Ts" in params:
        raise ValueError("Ts is fixed when the environment is made, since the episode's length rests on it")
    given = given_params(plant, params, members) | given_mismatch(plant, mismatch, members)
    for name, value in state.items():
        given |= _given_state(plant, name, value, members)
    keywords, with_params = set(), replace(config, given={**config.given, **given})
    for name, keyword in KEYWORDS.items():
        if keyword.varies and name in changes and (rows := given_keyword(keyword, changes[name], with_params, members)):
            given |= rows
            keywords.add(name)
    return Adjustment(given, frozenset(params), frozenset(mismatch), frozenset(state), frozenset(keywords))


def _given_state(plant: Plant, name: object, value: object, members: int | None) -> dict[str, Any]:
    types = {**plant.states, **plant.memory}
    is_complex = types[checks.choice("state", name, types)] is complex
    array = np.asarray(value if isinstance(value, np.ndarray) or np.isscalar(value) else None)
    numbers = array.dtype.kind in ("fiuc" if is_complex else "fiu")
    if not (numbers and array.shape in ((), (members,)) and np.isfinite(array).all()):
        each = f", or a NumPy array of {members}" if members else ""
        kind = "complex" if is_complex else "real"
        raise ValueError(f"the state {name} must be a finite {kind} number in SI units{each}; got {value!r}")
    row = Kind.GIVEN(Kind.STATE(name))
    return {f"{row}.re": array.real, f"{row}.im": array.imag} if is_complex else {row: array}
