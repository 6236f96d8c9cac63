"""Presets: real machines that ship with the package, each with its source and its own operating point."""

import copy
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from csmc_gym.base import checks
from csmc_gym.base.ownership import is_ours
from csmc_gym.model.plant import Plant
from csmc_gym.model.registry import PLANTS, parse_target

RATED = "rated"


@cache
def _fleet() -> dict[str, dict[str, dict[str, Any]]]:
    return tomllib.loads((files(__package__) / "presets.toml").read_text("utf-8"))


def presets_of(plant_type: type[Plant]) -> dict[str, dict[str, Any]]:
    """Those of a built-in plant. A subclass may have other equations, so it has none."""
    return _fleet().get(plant_type.name, {}) if is_ours(plant_type) else {}


def presets(plant: str | None = None) -> dict[str, dict[str, Any]]:
    """The real machines that the keyword `preset` takes, by name.

    Each is a dict with its `plant`, `description`, `source`, `params` and `delay`. `ours` names the parameters that the
    source does not give. `rated` is the scenario of that name, which is steady from `settling_time` on.

    Args:
        plant: A plant's name or an id; by default every plant.
    """
    return {
        name: {"plant": each.name, "delay": each.delay, **copy.deepcopy(preset)}
        for each in (PLANTS.values() if plant is None else [parse_target(plant)[0]])
        for name, preset in presets_of(each).items()
    }


def find_preset(plant_type: type[Plant], name: object) -> dict[str, Any]:
    """The preset of that name, which must not be changed. For None it is empty."""
    if name is None:
        return {}
    own = presets_of(plant_type)
    if isinstance(name, str) and name not in own and (other := presets().get(name)):
        raise ValueError(f"the preset {name!r} is for the plant {other['plant']}, not for {plant_type.name}")
    return own[checks.choice(f"preset of {plant_type.name}", name, own)]
