"""From checked keywords to the configuration that the engine runs."""

import json
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.notes import note
from csmc_gym.engine.kernels.config import KEYWORDS, Config, Keyword, Structure, ranged_among
from csmc_gym.engine.kernels.definition import Definition
from csmc_gym.experiment.keywords import keywords_of, merged
from csmc_gym.experiment.study import Study
from csmc_gym.experiment.values import given_keyword, given_mismatch, given_params, middles
from csmc_gym.model.plant import Plant, Values, parameter_values
from csmc_gym.model.row_kinds import Kind
from csmc_gym.scenarios.profile_source import Profile
from csmc_gym.scenarios.scenario import Knots, event_knots, profile_knots
from csmc_gym.scenarios.sized import SizedScenario

MAX_PERIODS = 100_000_000
NO_LIMIT = -1
# Above this share of a period, a realistic time is no longer realistic.
LARGEST_SHARE = 0.1


def build(
    definition: Definition, kind: str, study: Study, keywords: Mapping[str, Any], members: int | None
) -> tuple[Config, Values]:
    """The configuration, and the parameters of the machine that it is sized for.

    `members` is the size of a vector, whose values may be arrays of that length.
    """
    plant, known = definition.plant, keywords_of(type(definition.plant))
    own = {name: value for name, value in keywords.items() if name in known}
    stated = {name: value for name, value in merged(study.keywords, keywords).items() if name in known}
    preset = own.get("preset", study.resolved.get("preset"))
    sized = SizedScenario(plant, study.resolved, study.given, preset)
    config = _episodes(definition, kind, study, sized, own, members)
    config = _limited(replace(config, preset=preset), own.get("max_episode_steps"))
    machine, realistic = parameter_values("parameter", sized.machine), {}
    if checks.flag("hardware", stated.get("hardware", False)):
        realistic = realistic_effects(config, machine)
        _note_slow_switches(config, {name: value for name, value in realistic.items() if name not in stated})
    of_preset = {name: value for name, value in sized.preset.items() if name in known}
    stated = merged({"delay": plant.delay} | of_preset | realistic, stated)
    for keyword in known.values():
        if keyword.varies and keyword.name in stated:
            config = _with_varying(config, keyword, stated[keyword.name], members)
        elif keyword.check and keyword.name in stated:
            value = keyword.check(stated[keyword.name], config)
            if value and keyword.needs and keyword.needs not in stated:
                example = f"{keyword.needs}={json.dumps(KEYWORDS[keyword.needs].example)}"
                raise ValueError(f"{keyword.name} needs a {keyword.needs}, such as {example}")
            config = replace(config, structure=config.structure.having(keyword, value))
    return config, machine


def _with_varying(config: Config, keyword: Keyword[Any], value: object, members: int | None) -> Config:
    if not (given := given_keyword(keyword, value, config, members)):
        return config
    structure = config.structure
    wider = replace(
        structure, varying=structure.varying | {keyword.name}, ranged=structure.ranged | ranged_among(given)
    )
    return replace(config, structure=wider, given={**config.given, **given})


def _episodes(
    definition: Definition, kind: str, study: Study, sized: SizedScenario, own: Mapping[str, Any], members: int | None
) -> Config:
    """The parameters and what happens to them, before any keyword that changes the kernels."""
    plant, by_keyword = definition.plant, checks.table("params", own.get("params"))
    sized_for = checks.table("sized_for", own.get("sized_for", by_keyword))
    filled = sized.parameters(middles(given_params(plant, sized.params | sized_for, members)), sized_for)
    params, chosen = sized.params | by_keyword, {*sized.written_out, *by_keyword}
    mismatch = checks.table("mismatch", study.resolved.get("mismatch")) | checks.table("mismatch", own.get("mismatch"))
    given: dict[str, Any] = {Kind.GIVEN("params", name): value for name, value in filled.items()}
    # A range in a plant's own scenario is a range too, but a value may have been sized.
    kept = {name: value for name, value in params.items() if name in chosen or isinstance(value, list | tuple)}
    given |= given_params(plant, kept, members) | given_mismatch(plant, mismatch, members)
    Ts = given[Kind.GIVEN("params", "Ts")]
    shortest, longest = np.min(Ts), np.max(given.get(Kind.GIVEN("params", "Ts", "high"), Ts))
    duration, schedule = _timeline(plant, sized.study(), study.profile, own.get("duration"), shortest, longest)
    schedule = sized.schedule() | schedule
    given |= {Kind.GIVEN("duration"): duration, Kind.GIVEN("step_limit"): np.inf}
    random = study.resolved.get("base") == "random"
    structure = Structure(
        plant_type=type(plant),
        options=tuple(definition.options.items()),
        definition=definition,
        kind=kind,
        random=random,
        pinned=frozenset([*params, *schedule] if random else ()),
        mismatched=frozenset(mismatch),
        ranged=ranged_among(given),
        scheduled=tuple(schedule),
    )
    return Config(structure, given, schedule, steady_from=sized.steady_from)


def _timeline(
    plant: Plant, study: Mapping[str, Any], profile: Profile | None, asked: object, shortest: float, longest: float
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
    followed = {} if profile is None else profile_knots(plant, profile, end)
    if end is None:
        last = max((knots[-1, 0] for knots in followed.values()), default=0.0)
        if not last:
            raise ValueError('the scenario needs a duration, in seconds, or a base such as "random"')
        end = duration = check(last)
    if "events" not in study:
        return duration or 0.0, event_knots(plant, study.get("base_events", ()), None) | followed
    events = event_knots(plant, study["events"], end)
    for name in [name for name in followed if name in events]:
        raise ValueError(f"{name} is in both the profile and the events; keep it in one")
    return duration or 0.0, events | followed


def _limited(config: Config, limit: Any) -> Config:
    """A limit shortens any episode, and prolongs a random one that has no duration."""
    if limit is None or (limit := checks.integer("max_episode_steps", limit, NO_LIMIT, sys.maxsize)) == NO_LIMIT:
        return config
    if not limit:
        raise ValueError("max_episode_steps must be positive, or -1 for the scenario's own length")
    length = config.longest_episode()
    if limit > length and (config.given[Kind.GIVEN("duration")] or limit > MAX_PERIODS):
        note(
            f"max_episode_steps={limit} lies past the scenario's end, so episodes last {length:,} steps. "
            "Give a longer duration, in seconds, to prolong them."
        )
        return config
    return replace(config, given={**config.given, Kind.GIVEN("step_limit"): limit})


def realistic_effects(config: Config, machine: Values) -> dict[str, Any]:
    """One stated set of effects, for asking how a controller holds up outside an ideal simulation."""
    keywords = keywords_of(type(config.plant)).items()
    return {name: keyword.realistic(config.structure, machine) for name, keyword in keywords if keyword.realistic}


def _note_slow_switches(config: Config, effects: Mapping[str, Any]) -> None:
    times = sorted(name for name in effects if KEYWORDS[name].unit == "s")
    share = max((effects[name] for name in times), default=0.0) / np.min(config.nominal()["Ts"])
    if share > LARGEST_SHARE * (1 + 1e-9):
        note(
            f"The realistic set takes {share:.0%} of this short period for {' and for '.join(times)}, which "
            f"suits slower switches than yours; give your own {' and '.join(times)}."
        )
