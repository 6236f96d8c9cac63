"""Scenarios: what happens during an episode, and whatever else a study fixes."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym import checks
from csmc_gym.plant import Plant

SCENARIO_VERSION = 1
TABLES = ("params", "mismatch", "effects", "options")
KEYS = ("version", "plant", "base", "duration", "events", "profile", *TABLES)
EFFECTS = ("delay", "dead_time", "min_pulse", "sensors")

# Rows of (t, a, b), between which a parameter is linear. Its value there is a + b times its nominal value.
Knots = NDArray[np.float64]


def resolve(plant_type: type[Plant], scenario: Any) -> dict[str, Any]:
    """A name or dict as one dict, merged with the scenario it is based on. `base` remains only if it is "random"."""
    if scenario is None or (isinstance(scenario, str) and scenario == "random"):
        return {"base": "random"}
    if isinstance(scenario, str | os.PathLike):
        scenario = plant_type.scenarios[checks.choice("scenario", scenario, ["random", *plant_type.scenarios])]
    if not isinstance(scenario, Mapping):
        raise ValueError(f"scenario must be a name, a TOML file or a dict, got {scenario!r}")
    study = checks.table("scenario", scenario, KEYS)
    if study.pop("version", SCENARIO_VERSION) != SCENARIO_VERSION:
        raise ValueError(f"scenario version {scenario['version']!r} is not {SCENARIO_VERSION}; upgrade csmc-gym")
    if study.pop("plant", plant_type.name) != plant_type.name:
        raise ValueError(f"the scenario is for plant {scenario['plant']!r}, not {plant_type.name!r}")
    if "base" not in study:
        return study
    base = resolve(plant_type, checks.choice("base scenario", study.pop("base"), ["random", *plant_type.scenarios]))
    merged = {key: checks.table(key, base.get(key)) | checks.table(key, study.get(key)) for key in TABLES}
    return base | study | merged


def event_knots(plant: Plant, events: Any, duration: float | None) -> dict[str, Knots]:
    """The course of each parameter that events move. An event interrupts a ramp that is still running."""
    if not isinstance(events, list | tuple):
        raise ValueError(f"events must be a list of dicts such as {{'t': 0.01, ...}}, got {events!r}")
    changes = []
    for number, given in enumerate(events, 1):
        event = checks.table(f"event {number}", given)
        values = {name: value for name, value in event.items() if name not in ("t", "ramp")}
        for name in values:
            check_movable(plant, name, f"event {number}", also=("t", "ramp"))
        if "t" not in event or not values:
            raise ValueError(f"event {number} needs a time 't' and at least one parameter, got {event!r}")
        t = checks.number(f"t of event {number}", event["t"], 0, duration or 1e12, "s")
        ramp = checks.number(f"ramp of event {number}", event.get("ramp", 0), 0, 1e12, "s")
        changes += [(t, ramp, n, parameter_value(plant, n, v, f"{n} in event {number}")) for n, v in values.items()]

    courses: dict[str, list[NDArray[np.float64]]] = {}
    for t, ramp, name, value in sorted(changes, key=lambda change: change[0]):
        knots = courses.setdefault(name, [np.array([0.0, 0.0, 1.0])])
        now = np.array([t, *knots[-1][1:]])
        if knots[-1][0] > t:
            end = knots.pop()
            now = knots[-1] + (end - knots[-1]) * (t - knots[-1][0]) / (end[0] - knots[-1][0])
            now[0] = t
        knots += [now, np.array([t + ramp, value, 0.0])]
    return {name: np.array(knots) for name, knots in courses.items()}


def check_movable(plant: Plant, name: Any, where: str, also: tuple[str, ...] = ()) -> None:
    check_name(plant, name, where, also)
    if plant.parameters[name].kind == "setting":
        raise ValueError(f"{name} in {where} is a setting, which stays fixed during an episode; give it in params")


def check_name(plant: Plant, name: Any, where: str, also: tuple[str, ...] = ()) -> None:
    if name == "Vdc" and name not in plant.parameters:
        raise ValueError(f"Vdc in {where} cannot be set: it is half of V_bus, the whole DC link. Set V_bus to twice it")
    if name not in plant.parameters:
        raise ValueError(f"{where}: {checks.unknown('parameter', name, [*plant.parameters, *also])}")


def parameter_value(plant: Plant, name: str, value: Any, what: str) -> float:
    parameter = plant.parameters[name]
    result = checks.number(what, value, parameter.low, parameter.high, parameter.unit)
    if parameter.whole and not result.is_integer():
        raise ValueError(f"{what} must be a whole number, got {result:g}")
    return result
