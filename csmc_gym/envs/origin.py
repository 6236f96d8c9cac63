"""What an environment remembers of the call that made it, for the traces and reports of its episodes."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from csmc_gym.base.plain import plain_data
from csmc_gym.model.plant import Plant
from csmc_gym.scenarios import scenario


class Origin(NamedTuple):
    stated: Mapping[str, Any] = {}  # the keywords, over the entries of their scenario, as plain data
    notes: Sequence[str] = ()


def origin(plant_type: type[Plant], keywords: Mapping[str, Any], notes: Sequence[str]) -> Origin:
    given, study = {name: value for name, value in keywords.items() if value is not None}, {}
    with suppress(ValueError):  # a scenario that only a keyword brings is known by its name
        study = scenario.resolve(plant_type, given.get("scenario"))
    stated = {**study, **(study.get("effects") or {}), **(study.get("options") or {}), **given}
    if not isinstance(name := given.get("scenario", "random"), str | os.PathLike):
        name = f"based on {name['base']}" if "base" in name else "written out"
    # A study that writes its own events knows that they replace its values.
    params = {**({} if "events" in study else study.get("params") or {}), **given.get("params", {})}
    return Origin(plain_data(stated | {"scenario": name, "params": params}), tuple(notes))
