"""The keywords of `gym.make`, checked and resolved into what the engine needs."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from csmc_gym import checks, scenario
from csmc_gym.actions import Action
from csmc_gym.engine.structure import Structure
from csmc_gym.modulators import PULSE_ORDERS
from csmc_gym.plant import Plant
from csmc_gym.scenario import EFFECTS, Knots
from csmc_gym.sensors import Sensor

MAX_PERIODS = 100_000_000
KEYWORDS = ("scenario", "params", "mismatch", "duration", "pulse_order", "switching_weight", "reward", *EFFECTS)


@dataclass(frozen=True)
class Config:
    """`given` holds each lane's input rows: a number for all members, or an array with one each."""

    structure: Structure
    given: Mapping[str, Any]
    schedule: Mapping[str, Knots]

    @property
    def plant(self) -> Plant:
        return self.structure.plant

    @property
    def id(self) -> str:
        return f"{self.plant.name}-{self.structure.action.kind}-v{self.plant.version}"

    def nominal(self) -> dict[str, Any]:
        """The parameters before mismatch, events and random draws; for a range, its middle."""
        lows = {name: self.given[f"given/params/{name}"] for name in self.plant.parameters}
        return {name: (low + self.given.get(f"given/params/{name}/high", low)) / 2 for name, low in lows.items()}

    def longest_episode(self) -> int:
        """In periods."""
        duration, Ts = self.given["given/duration"], self.given["given/params/Ts"]
        return int(np.ceil(duration / np.min(Ts))) if duration else self.plant.random_periods


def plant_options(plant_type: type[Plant]) -> dict[str, Any]:
    """The plant's own keywords and their defaults."""
    return {name: parameter.default for name, parameter in inspect.signature(plant_type).parameters.items()}


def configure(plant_type: type[Plant], kind: str, keywords: Mapping[str, Any], members: int | None = None) -> Config:
    """Checks the keywords. `members` is the size of a vector, whose values may be arrays of that length."""
    own = plant_options(plant_type)
    for name in keywords:
        if name == "Vdc" or (isinstance(plant_type.parameters, Mapping) and name in plant_type.parameters):
            raise ValueError(f"{name} is not a keyword; parameters go in params, as in params={{'Ts': 20e-6}}")
        checks.choice("keyword", name, [*KEYWORDS, *own, "render_mode"])
    keywords = {name: value for name, value in keywords.items() if value is not None}
    study = scenario.resolve(plant_type, keywords.get("scenario"))
    settings = checks.table("effects", study.get("effects"), EFFECTS) | checks.table(
        "options", study.get("options"), own
    )
    settings |= keywords
    options = {name: settings[name] for name in own if name in settings}
    for name, value in options.items():
        if not isinstance(value, str | int | float | complex | tuple):
            raise ValueError(f"{name} must be a name or a number, got {value!r}")
    plant = plant_type(**options)

    params, mismatch = (
        checks.table(k, study.get(k)) | checks.table(k, keywords.get(k)) for k in ("params", "mismatch")
    )
    given = {f"given/params/{name}": float(parameter.default) for name, parameter in plant.parameters.items()}
    given |= _params(plant, params, members) | _mismatch(plant, mismatch, members)
    shortest, longest = (
        np.min(given["given/params/Ts"]),
        np.max(given.get("given/params/Ts/high", given["given/params/Ts"])),
    )
    random = study.get("base") == "random"
    written = checks.number("duration", study["duration"], unit="s") if "duration" in study else None
    duration = keywords.get("duration", written)
    if duration is None and not random:
        raise ValueError("the scenario needs a duration, in seconds")
    if duration is not None:
        what = f"duration (1 to {MAX_PERIODS:,} periods)"
        duration = checks.number(what, duration, longest * (1 - 1e-9), MAX_PERIODS * shortest, "s")
    given |= {"given/duration": duration or 0.0, "given/step_limit": np.inf}
    schedule = scenario.event_knots(plant, study.get("events", ()), max(written or 0, duration or 0))

    reward = keywords.get("reward")
    if reward is not None and not callable(reward):
        raise ValueError(f"reward must be a function of one argument, got {reward!r}")
    weight = checks.number("switching_weight", settings.get("switching_weight", 0), 0, 1e12)
    if reward and weight:
        raise ValueError("switching_weight belongs to the built-in reward; in your own, weigh `edges` yourself")
    order = settings.get("pulse_order", "paper")
    sensors = checks.table("sensors", settings.get("sensors"))
    structure = Structure(
        plant_type=plant_type,
        options=tuple(options.items()),
        action=Action(kind, plant.legs, checks.choice("pulse_order", order, PULSE_ORDERS)),
        delay=checks.number("delay (in periods)", settings.get("delay", plant.delay), 0, 2),
        dead_time=checks.number("dead_time", settings.get("dead_time", 0), 0, shortest / 2, "s"),
        min_pulse=checks.number("min_pulse", settings.get("min_pulse", 0), 0, shortest / 2, "s"),
        sensors=tuple((name, Sensor.parse(name, spec, plant.units.get(name, ""))) for name, spec in sensors.items()),
        switching_weight=weight,
        reward=reward,
        random=random,
        pinned=frozenset([*params, *schedule] if random else ()),
        mismatched=frozenset(mismatch),
        ranged=frozenset(row.removeprefix("given/").removesuffix("/high") for row in given if row.endswith("/high")),
        scheduled=tuple(schedule),
    )
    return Config(structure, given, schedule)


def _params(plant: Plant, params: Mapping[str, Any], members: int | None) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for name, value in params.items():
        scenario.check_name(plant, name, "params")
        if plant.parameters[name].whole and isinstance(value, tuple | list):
            raise ValueError(f"{name} is a whole number, so it cannot be a range")
        check = partial(scenario.parameter_value, plant, name, what=name)
        given |= _rows(f"given/params/{name}", name, value, check, members)
        if plant.parameters[name].whole and np.any(given[f"given/params/{name}"] % 1):
            raise ValueError(f"{name} must be a whole number for every member")
    return given


def _mismatch(plant: Plant, mismatch: Mapping[str, Any], members: int | None) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for name, value in mismatch.items():
        scenario.check_name(plant, name, "mismatch")
        parameter, what = plant.parameters[name], f"the mismatch factor of {name}"
        if parameter.kind not in ("component", "load") or parameter.whole:
            kind = "whole number" if parameter.whole else parameter.kind
            raise ValueError(f"mismatch applies to components and loads, and {name} is a {kind}; give it in params")
        given |= _rows(f"given/mismatch/{name}", what, value, partial(checks.number, what, low=1e-6, high=1e6), members)
    return given


def _rows(row: str, what: str, value: Any, check: Callable[[Any], float], members: int | None) -> dict[str, Any]:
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
