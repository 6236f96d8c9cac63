"""Scenarios: what happens during an episode, and whatever else a study fixes."""

import inspect
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base import checks, factors
from csmc_gym.model.plant import Plant
from csmc_gym.model.sizing import sizing_of
from csmc_gym.scenarios.presets import RATED, presets_of
from csmc_gym.scenarios.profile_source import profile_file, with_profile_file
from csmc_gym.scenarios.profiles import read_profile
from csmc_gym.scenarios.study_files import names_file, read_study

SCENARIO_VERSION = 1
TABLES = ("params", "mismatch", "effects", "options")
KEYS = ("version", "plant", "preset", "base", "duration", "events", "profile", *TABLES)
EFFECTS = ("delay", "dead_time", "min_pulse", "sensors")
OPTIONS = ("pulse_order", "switching_weight", "loss_weight", "device", "cooling", "observations", "precision")

# Rows of (t, a, b), between which a parameter is linear. Its value there is a + b times its nominal value.
Knots = NDArray[np.float64]


def is_file(plant_type: type[Plant], scenario: Any) -> bool:
    return names_file(scenario) and not (isinstance(scenario, str) and scenario in plant_type.scenarios)


def scenario_names(plant_type: type[Plant]) -> list[str]:
    return ["random", *plant_type.scenarios, *([RATED] if presets_of(plant_type) else [])]


def resolve(plant_type: type[Plant], scenario: Any) -> dict[str, Any]:
    """A name, file or dict as one dict, merged with the scenario it is based on. The result is a valid scenario too.

    `base` remains only if it is "random" or a preset's "rated", or if it supplies the events.
    """
    if is_file(plant_type, scenario):
        content = with_profile_file(read_study(scenario), lambda file: Path(file).absolute())
        try:
            return resolve(plant_type, content)
        except ValueError as error:
            raise ValueError(f"{scenario}: {error}") from None
    names = scenario_names(plant_type)
    if scenario is None or (isinstance(scenario, str) and scenario in names and scenario not in plant_type.scenarios):
        return {"base": scenario or "random"}
    if isinstance(scenario, str):
        if scenario not in names:
            raise ValueError(f"{checks.unknown('scenario', scenario, names)}, or a .toml file")
        scenario = plant_type.scenarios[scenario]
    if not isinstance(scenario, Mapping):
        raise ValueError(f"scenario must be a name, a TOML file or a dict, got {scenario!r}")
    study = dict(scenario)
    version, plant = study.pop("version", SCENARIO_VERSION), study.pop("plant", plant_type.name)
    if isinstance(version, bool) or str(version) not in (f"{SCENARIO_VERSION}", f"{SCENARIO_VERSION}.0"):
        raise ValueError(f"scenario version {version!r} is not {SCENARIO_VERSION}; upgrade csmc-gym")
    own = (plant_type.name, *(f"{plant_type.name}-{kind}-v{plant_type.version}" for kind in plant_type.actions))
    if checks.proper_case(plant, own) not in own:
        raise ValueError(f"the scenario is for plant {plant!r}, not {plant_type.name!r}")
    _check_places(plant_type, study)
    if "base" not in study:
        return study
    name = checks.choice("base scenario", study.pop("base"), names)
    base = resolve(plant_type, name)
    # Kept apart from a study's own events, a base's may lie beyond its end, and give way to its profile.
    if "events" in base and "events" not in study and base.get("base") != "random":
        base = {key: value for key, value in base.items() if key != "events"} | {"base": name}
    return base | study | {key: merged(key, base.get(key), study.get(key)) for key in TABLES}


def merged(what: str, earlier: Any, later: Any) -> dict[str, Any]:
    """Two tables as one, at every depth. The later wins."""
    first, second = checks.table(what, earlier), checks.table(what, later)
    nested = [key for key in second if isinstance(first.get(key), Mapping) and isinstance(second[key], Mapping)]
    return first | second | {key: merged(key, *overlaid(key, first[key], second[key])) for key in nested}


def overlaid(key: str, earlier: Mapping[str, Any], later: Mapping[str, Any]) -> tuple[Any, Any]:
    """What is to be merged of two tables. A device is replaced whole, and so is cooling of the other kind."""
    replaced = key == "device" or (key == "cooling" and ("T_junction" in earlier) != ("T_junction" in later))
    return {} if replaced else earlier, later


def plant_options(plant_type: type[Plant]) -> dict[str, Any]:
    """The plant's own keywords and their defaults."""
    return {name: parameter.default for name, parameter in inspect.signature(plant_type).parameters.items()}


def _check_places(plant_type: type[Plant], study: Mapping[str, Any]) -> None:
    """Refuses a valid name in the wrong table, which in TOML is a line under the wrong heading."""
    names: dict[str, Collection[str]] = {
        "": KEYS,
        "params": plant_type().parameters,
        "effects": EFFECTS,
        "options": [*OPTIONS, *plant_options(plant_type)],
    }
    for place, valid in names.items():
        for key in checks.table(place, study.get(place) if place else study):
            home = next((other for other in names if key in names[other]), None)
            if key not in valid and home is not None:
                where = f"under [{home}]" if home else "at the top, before any [table]"
                raise ValueError(f"{key} belongs {where}, not {f'under [{place}]' if place else 'at the top'}")
            if place != "params":  # the plant's options may add parameters
                checks.choice(f"key of {place or 'scenario'}", key, valid)


def profile_knots(plant: Plant, profile: Any, end: float | None) -> dict[str, Knots]:
    """The course of each parameter in a CSV file. Its first and last values hold before and after it."""
    columns, path = read_profile(profile, plant.parameters), profile_file({"profile": profile})
    t = columns.pop("t")
    if t[-1] < 0 or (end is not None and t[0] >= end):
        raise ValueError(
            f"{path}: the profile runs from {t[0]:g} to {t[-1]:g} s, outside the episode; count time from 0, and put "
            "its unit in the header, as in t (ms)"
        )
    first = max(int(np.searchsorted(t, 0, "right")) - 1, 0)
    courses = {name: np.column_stack([t, values, np.zeros(len(t))])[first:] for name, values in columns.items()}
    return {name: np.vstack([knots[0] * [0, 1, 0], knots]) if t[0] > 0 else knots for name, knots in courses.items()}


def schedule(plant: Plant, study: Mapping[str, Any], profile: Mapping[str, Knots], end: float) -> dict[str, Knots]:
    """The course of every parameter that moves. The study's own events must begin by `end`."""
    events = event_knots(plant, study.get("events", ()), end)
    for name in profile:
        if name in events:
            raise ValueError(f"{name} is in both the profile and the events; keep it in one")
    if "events" not in study:
        events = event_knots(plant, resolve(type(plant), study.get("base")).get("events", ()), None)
    return events | dict(profile)


def usual_scenario(plant_type: type[Plant], preset: str | None = None) -> str:
    """The one to show a plant with: a preset's `rated`, or else `paper`, its first written one, or `random`."""
    if preset is not None and presets_of(plant_type):
        return RATED
    return "paper" if "paper" in plant_type.scenarios else next(iter(plant_type.scenarios), "random")


def event_knots(plant: Plant, events: Any, duration: float | None) -> dict[str, Knots]:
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


def _target(plant: Plant, name: str, given: Any, what: str) -> tuple[float, float]:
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


def parameter_value(plant: Plant, name: str, value: Any, what: str) -> float:
    parameter = plant.parameters[name]
    result = checks.number(what, value, parameter.low, parameter.high, parameter.unit)
    if parameter.whole and not result.is_integer():
        raise ValueError(f"{what} must be a whole number, got {result:g}")
    return result
