"""The keywords of `gym.make`, checked and resolved into what the engine needs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from csmc_gym.base import checks, factors
from csmc_gym.compiler import graph
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.definition import define_plant, kept_type
from csmc_gym.engine.kernels.sample import measured
from csmc_gym.engine.kernels.structure import PRECISIONS, Structure
from csmc_gym.envs.devices import with_device
from csmc_gym.envs.observations import with_observations
from csmc_gym.model.actions import Action
from csmc_gym.model.modulators import PULSE_ORDERS
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind, Row
from csmc_gym.model.sensors import Sensor
from csmc_gym.model.three_levels import level_count
from csmc_gym.scenarios import scenario
from csmc_gym.scenarios.scenario import EFFECTS, OPTIONS, Knots, plant_options
from csmc_gym.scenarios.sized import SizedScenario
from csmc_gym.scenarios.study_files import read_study

MAX_PERIODS = 100_000_000
KEYWORDS = ("preset", "scenario", "params", "mismatch", "duration", *OPTIONS, "reward", *EFFECTS)


class UnknownKeywordError(TypeError, ValueError):
    """Libraries that try a keyword, such as TorchRL, look for a TypeError in Python's own words."""

    @classmethod
    def of(cls, name: str, advice: str) -> "UnknownKeywordError":
        return cls(f"got an unexpected keyword argument {name!r}: {advice}")


def configure(plant_type: type[Plant], kind: str, keywords: Mapping[str, Any], members: int | None = None) -> Config:
    """Checks the keywords. `members` is the size of a vector, whose values may be arrays of that length."""
    path = keywords.get("scenario")
    if path is None or not scenario.is_file(plant_type, path):
        return _configure(plant_type, kind, keywords, members)
    study = read_study(path)
    try:
        return _configure(plant_type, kind, {**keywords, "scenario": study}, members)
    except ValueError as error:
        # The file is to blame unless the keywords alone give the same error.
        try:
            _configure(plant_type, kind, {**keywords, "scenario": None}, members)
        except ValueError as other:
            if str(other) == str(error):
                raise error from None
        raise ValueError(f"{path}: {error}") from None


def _configure(plant_type: type[Plant], kind: str, keywords: Mapping[str, Any], members: int | None) -> Config:
    plant_type = kept_type(plant_type)
    own = plant_options(plant_type)
    for name in keywords:
        if name not in (*KEYWORDS, *own) and (name == "Vdc" or name in plant_type().parameters):
            advice = f"{name} is not a keyword; parameters go in params, as in params={{'Ts': 20e-6}}"
            raise UnknownKeywordError.of(name, advice)
        if name not in (valid := [*KEYWORDS, *own, "render_mode"]):
            raise UnknownKeywordError.of(name, checks.unknown("keyword", name, valid))
    keywords = {name: value for name, value in keywords.items() if value is not None}
    study = scenario.resolve(plant_type, keywords.get("scenario"))
    settings = checks.table("effects", study.get("effects")) | checks.table("options", study.get("options"))
    settings = scenario.merged("keywords", settings, keywords)
    options = {n: tuple(v) if isinstance(v := settings[n], list) else v for n in own if n in settings}
    for name, value in options.items():
        if not isinstance(value, str | int | float | complex | tuple):
            raise ValueError(f"{name} must be a name or a number, got {value!r}")
    definition = define_plant(plant_type, options)
    plant = definition.plant
    preset_name = study.get("preset") if "preset" in own else keywords.get("preset", study.get("preset"))
    fitting = SizedScenario(plant, study, keywords.get("scenario"), preset_name)

    by_keyword = checks.table("params", keywords.get("params"))
    params = fitting.params | by_keyword
    mismatch = checks.table("mismatch", study.get("mismatch")) | checks.table("mismatch", keywords.get("mismatch"))
    stated = given_params(plant, params, members)
    lows = {name: Kind.GIVEN("params", name) for name in params}
    middles = {name: (stated[low] + stated.get(f"{low}/high", stated[low])) / 2 for name, low in lows.items()}
    filled = {Kind.GIVEN("params", name): value for name, value in fitting.parameters(middles, by_keyword).items()}
    given: dict[str, Any] = dict.fromkeys(Kind.GIVEN("params", name) for name in plant.parameters)
    given |= stated | filled | given_mismatch(plant, mismatch, members)
    shortest, longest = (
        np.min(given[Kind.GIVEN("params", "Ts")]),
        np.max(given.get(Kind.GIVEN("params", "Ts", "high"), given[Kind.GIVEN("params", "Ts")])),
    )
    random = study.get("base") == "random"
    duration, schedule = _timeline(plant, fitting.study(), keywords.get("duration"), shortest, longest)
    schedule = fitting.schedule() | schedule
    given |= {Kind.GIVEN("duration"): duration, Kind.GIVEN("step_limit"): np.inf}

    reward = keywords.get("reward")
    if reward is not None and not callable(reward):
        raise ValueError(f"reward must be a function of one argument, got {reward!r}")
    weight = checked_weight(settings.get("switching_weight", 0), reward)
    order = settings.get("pulse_order", "paper")
    structure = Structure(
        plant_type=plant_type,
        definition=definition,
        options=tuple(options.items()),
        action=Action(kind, plant.legs, checks.choice("pulse_order", order, PULSE_ORDERS), level_count(plant)),
        delay=checks.number(
            "delay (in periods)", settings.get("delay", fitting.preset.get("delay", plant.delay)), 0, 2
        ),
        dead_time=checks.number("dead_time", settings.get("dead_time", 0), 0, shortest / 2, "s"),
        min_pulse=checks.number("min_pulse", settings.get("min_pulse", 0), 0, shortest / 2, "s"),
        sensors=(),
        switching_weight=weight,
        reward=reward,
        random=random,
        pinned=frozenset([*params, *schedule] if random else ()),
        mismatched=frozenset(mismatch),
        ranged=frozenset(Row(row).rest.removesuffix("/high") for row in given if row.endswith("/high")),
        scheduled=tuple(schedule),
        precision=_precision(None if "precision" in own else settings.get("precision")),
    )
    structure = _with_sensors(structure, checks.table("sensors", settings.get("sensors")))
    structure = with_observations(structure, None if "observations" in own else settings.get("observations"))
    return with_device(Config(structure, given, schedule, preset_name, fitting.steady_from), settings)


def _precision(given: Any) -> str:
    """Its name, or NumPy's type of that name."""
    if isinstance(given, np.dtype) or given is np.float32 or given is np.float64:
        given = np.dtype(given).name
    return PRECISIONS[0] if given is None else checks.choice("precision", given, PRECISIONS)


def _timeline(
    plant: Plant, study: Mapping[str, Any], asked: Any, shortest: float, longest: float
) -> tuple[float, dict[str, Knots]]:
    """The duration, or 0 for that of a random episode, and the schedule. `shortest` and `longest` bound Ts."""
    what = f"duration (1 to {MAX_PERIODS:,} periods)"
    check = partial(checks.number, what, low=longest * (1 - 1e-9), high=MAX_PERIODS * shortest, unit="s")
    written = None if study.get("duration") is None else checks.number("duration", study["duration"], unit="s")
    duration = check(asked) if asked is not None else check(written) if written is not None else None
    # The keyword may cut a scenario short, but the scenario must hold its own events.
    end = max(written or 0.0, duration or 0.0) or None
    if study.get("base") == "random":
        end = end or plant.random_periods * longest
    profile = {} if study.get("profile") is None else scenario.profile_knots(plant, study["profile"], end)
    if end is None:
        last = max((knots[-1, 0] for knots in profile.values()), default=0.0)
        if not last:
            raise ValueError('the scenario needs a duration, in seconds, or a base such as "random"')
        end = duration = check(last)
    return duration or 0.0, scenario.schedule(plant, study, profile, end)


def sensor_names(structure: Structure) -> list[str]:
    """The measurements that can have a sensor."""
    with graph.tracing():
        return [name for name in measured(structure) if name in structure.plant.units]


def _with_sensors(structure: Structure, sensors: Mapping[str, Any]) -> Structure:
    if not sensors:
        return structure
    names, units = sensor_names(structure), structure.plant.units
    parsed = [(n, Sensor.parse(n, spec, units[checks.choice("sensor", n, names)])) for n, spec in sensors.items()]
    return replace(structure, sensors=tuple(parsed))


def checked_weight(value: Any, reward: Any) -> float:
    weight = checks.number("switching_weight", value, 0, 1e12)
    if reward and weight:
        raise ValueError("switching_weight belongs to the built-in reward; in your own, weigh `edges` yourself")
    return weight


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
