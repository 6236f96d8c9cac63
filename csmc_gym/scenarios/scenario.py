"""What happens during an episode: the course of each parameter that events or a profile move."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base import checks, factors
from csmc_gym.model.plant import Plant
from csmc_gym.model.sizing import sizing_of
from csmc_gym.scenarios.presets import RATED, presets_of
from csmc_gym.scenarios.profile_source import Profile
from csmc_gym.scenarios.profiles import read_profile

# Rows of (t, a, b), between which a parameter is linear. Its value there is a + b times its nominal value.
Knots = NDArray[np.float64]


def scenario_names(plant_type: type[Plant]) -> list[str]:
    return ["random", *plant_type.scenarios, *([RATED] if presets_of(plant_type) else [])]


def profile_knots(plant: Plant, profile: Profile, end: float | None) -> dict[str, Knots]:
    """The course of each parameter in a CSV file. Its first and last values hold before and after it."""
    columns, path = read_profile(profile, plant.parameters), profile.file
    t = columns.pop("t")
    if t[-1] < 0 or (end is not None and t[0] >= end):
        raise ValueError(
            f"{path}: the profile runs from {t[0]:g} to {t[-1]:g} s, outside the episode; count time from 0, and put "
            "its unit in the header, as in t (ms)"
        )
    first = max(int(np.searchsorted(t, 0, "right")) - 1, 0)
    courses = {name: np.column_stack([t, values, np.zeros(len(t))])[first:] for name, values in columns.items()}
    return {name: np.vstack([knots[0] * [0, 1, 0], knots]) if t[0] > 0 else knots for name, knots in courses.items()}


def usual_scenario(plant_type: type[Plant], preset: str | None = None) -> str:
    """The one to show a plant with: a preset's `rated`, or else `paper`, its first written one, or `random`."""
    if preset is not None and presets_of(plant_type):
        return RATED
    return "paper" if "paper" in plant_type.scenarios else next(iter(plant_type.scenarios), "random")


def event_knots(plant: Plant, events: object, duration: float | None) -> dict[str, Knots]:
    """The course of each parameter that events move. An event interrupts a ramp that is still running."""
    if not isinstance(events, list | tuple):
        raise ValueError(f"events must be a list of dicts (in TOML, each under [[events]]), got {events!r}")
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
        for name in values:
            if ramp and plant.parameters[name].whole:
                raise ValueError(f"{name} in event {number} is a whole number, so it cannot ramp")
        changes += [(t, ramp, n, _target(plant, n, v, f"{n} in event {number}")) for n, v in values.items()]

    courses: dict[str, list[NDArray[np.float64]]] = {}
    for t, ramp, name, value in sorted(changes, key=lambda change: change[0]):
        knots = courses.setdefault(name, [np.array([0.0, 0.0, 1.0])])
        now = np.array([t, *knots[-1][1:]])
        if knots[-1][0] > t:
            end = knots.pop()
            now = knots[-1] + (end - knots[-1]) * (t - knots[-1][0]) / (end[0] - knots[-1][0])
            now[0] = t
        knots += [now, np.array([t + ramp, *value])]
    return {name: np.array(knots) for name, knots in courses.items()}


def _target(plant: Plant, name: str, given: object, what: str) -> tuple[float, float]:
    """An event's value, as a knot's fixed part and its share of the nominal value."""
    if not isinstance(given, Mapping):
        return parameter_value(plant, name, given, what), 0.0
    if plant.parameters[name].whole:
        raise ValueError(f"{what} is a whole number, so it takes no factor")
    return 0.0, factors.factor(f"the factor of {what}", checks.table(what, given, ["factor"]).get("factor"))


def check_movable(plant: Plant, name: Any, where: str, also: tuple[str, ...] = ()) -> None:
    check_name(plant, name, where, also)
    if plant.parameters[name].kind == "setting":
        raise ValueError(f"{name} in {where} is a setting, which stays fixed during an episode; give it in params")


def check_name(plant: Plant, name: Any, where: str, also: tuple[str, ...] = ()) -> None:
    if name == "Vdc" and name not in plant.parameters:
        raise ValueError(f"Vdc in {where} cannot be set: it is half of V_bus, the whole DC link. Set V_bus to twice it")
    if name not in plant.parameters and (keyword := sizing_of(plant).needs.get(name)):
        raise ValueError(f"{name} in {where} is a parameter only with the keyword {keyword}")
    if name not in plant.parameters:
        raise ValueError(f"{where}: {checks.unknown('parameter', name, [*plant.parameters, *also])}")


def parameter_value(plant: Plant, name: str, value: object, what: str) -> float:
    parameter = plant.parameters[name]
    result = checks.number(what, value, parameter.low, parameter.high, parameter.unit)
    if parameter.whole and not result.is_integer():
        raise ValueError(f"{what} must be a whole number, got {result:g}")
    return result
