"""Everything that an episode is run under, as plain data in SI units, for traces and reports."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, replace
from itertools import pairwise
from typing import Any

import numpy as np

from csmc_gym.base.plain import MOST_ITEMS, plain_data
from csmc_gym.compiler import graph
from csmc_gym.devices import described_device
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.engine.kernels.structure import START, WEIGHT
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.model.row_kinds import RANDOM, Kind, Row
from csmc_gym.policies.wrapped import parts_of
from csmc_gym.scenarios.scenario import TABLES, plant_options

DRAWN = "drawn by the scenario"
LONGEST_SOURCE = 2000


def conditions_of(env: Any, policy: Any = None) -> dict[str, Any]:
    """Of a single environment or a vector. A range is [low, high]. A keyword not known here is listed as given."""
    batch: Batch = env.unwrapped._batch
    config, structure = batch.config, batch.config.structure
    program = batch.program
    if structure.later_starts:  # the one that `configure` chose counts, and not those of single resets
        pinned = structure.starts[int(np.max(config.given[START]))].pinned
        program = program_for(replace(structure, pinned=pinned, later_starts=()))
    stated, starting = env.unwrapped._origin.stated, program.kernels["start"].stores
    options = plant_options(structure.plant_type) | dict(structure.options)

    def drawn(name: str) -> bool:
        rows = map(Row, graph.inputs_of([starting[Kind.MODEL(name)]]))
        return any(row.kind in RANDOM and not row.rest.startswith("given/") for row in rows)

    known = {
        "id": config.id,
        "scenario": stated.get("scenario", "random" if structure.random else "written"),
        "duration": config.given[Kind.GIVEN("duration")] or f"{config.plant.random_periods:,} periods",
        "params": {name: DRAWN if drawn(name) else _given(config, "params", name) for name in config.plant.parameters},
        "mismatch": {name: _given(config, "mismatch", name) for name in sorted(structure.mismatched)},
        "random_events": sorted({key for keys in program.events for key in keys} - {"t", "ramp"}),
        "events": _events(config),
        "profile": stated.get("profile"),
        "delay": structure.delay,
        "dead_time": structure.dead_time,
        "min_pulse": structure.min_pulse,
        "sensors": {name: {k: v for k, v in asdict(sensor).items() if v} for name, sensor in structure.sensors},
        "pulse_order": structure.action.pulse_order,
        "options": options,
        "reward": _source(structure.reward) if structure.reward else "built-in",
        "switching_weight": config.given.get(Kind.GIVEN(WEIGHT), structure.switching_weight),
    }
    if np.isfinite(limit := config.given[Kind.GIVEN("step_limit")]):
        known["max_episode_steps"] = int(limit)
    if stage := structure.stage:
        known |= {
            "device": described_device(stage.device),
            "cooling": stage.cooling,
            "loss_weight": structure.loss_weight,
        }
    if structure.single:
        known["precision"] = structure.precision
    if structure.observations:
        known["observations"] = ", ".join(structure.observations)
    if options_of_reset := env.unwrapped._options:
        known["reset_options"] = options_of_reset
    if wrappers := parts_of(policy)[1].names + _wrappers(env):
        known["wrappers"] = wrappers
    others = {
        name: value for name, value in stated.items() if name not in (*known, *options, *TABLES, "base", "observations")
    }
    return dict(plain_data(known | others))


def latest_end(config: Config) -> float:
    """The time in seconds at which the longest episode ends."""
    Ts = config.given.get(Kind.GIVEN("params", "Ts", "high"), config.given[Kind.GIVEN("params", "Ts")])
    return float(config.given[Kind.GIVEN("duration")] or config.plant.random_periods * np.max(Ts))


def _given(config: Config, table: str, name: str) -> Any:
    low, high = config.given[Kind.GIVEN(table, name)], config.given.get(Kind.GIVEN(table, name, "high"))
    return {"by member": low} if np.ndim(low) else low if high is None or np.all(high == low) else [low, high]


def _events(config: Config) -> list[dict[str, Any]]:
    """Each change that the schedule makes, in the form of a scenario's events. A long course is summarised."""
    events: list[dict[str, Any]] = []
    for name, knots in config.schedule.items():
        if len(knots) > MOST_ITEMS:
            events.append({"t": 0.0, name: plain_data(knots[:, 1])})
            continue
        # Before the first knot, the parameter has its nominal value.
        for (t, *before), (end, value, share) in pairwise([[0.0, 0.0, 1.0], *knots.tolist()]):
            if before != [value, share] and t < latest_end(config):
                target = {"factor": share} if not value and share else {"value": value, "factor": share}
                ramp = {"ramp": float(f"{end - t:.12g}")} if end > t else {}
                events.append({"t": t, name: target if share else value, **ramp})
    return sorted(events, key=lambda event: event["t"])


def _wrappers(env: Any) -> list[str]:
    """From the outside in, without the checkers that `gym.make` adds."""
    names = []
    while hasattr(env, "env"):
        names.append(type(env).__name__)
        env = env.env
    return [name for name in names if name not in ("OrderEnforcing", "PassiveEnvChecker")]


def _source(function: Callable[..., Any]) -> str:
    try:
        source = inspect.getsource(function).strip()
    except (OSError, TypeError, SyntaxError):
        source = ""
    return source if 0 < len(source) <= LONGEST_SOURCE else str(plain_data(function))
