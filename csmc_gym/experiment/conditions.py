"""Everything that an episode is run under, as plain data in SI units, for traces and reports."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from csmc_gym.base.plain import MOST_ITEMS, plain_data
from csmc_gym.compiler import graph
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.experiment.keywords import keywords_of
from csmc_gym.experiment.study import Study
from csmc_gym.model.plant import plant_options
from csmc_gym.model.row_kinds import RANDOM, Kind, Row

DRAWN = "drawn by the scenario"


def conditions(config: Config, study: Study, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A range is [low, high]. A keyword of a later release is listed only where it is used."""
    structure, program = config.structure, program_for(config.structure)
    starting = program.kernels["start"].stores

    def drawn(name: str) -> bool:
        rows = map(Row, graph.inputs_of([starting[Kind.MODEL(name)]]))
        return any(row.kind in RANDOM and not row.rest.startswith("given/") for row in rows)

    known = {
        "id": config.id,
        "scenario": study.label,
        "duration": config.given[Kind.GIVEN("duration")] or f"{config.plant.random_periods:,} periods",
        "params": {name: DRAWN if drawn(name) else _given(config, "params", name) for name in config.plant.parameters},
        "mismatch": {name: _given(config, "mismatch", name) for name in sorted(structure.mismatched)},
        "random_events": sorted({key for keys in program.events for key in keys} - {"t", "ramp"}),
        "events": _events(config),
        "profile": study.resolved.get("profile"),
        "options": plant_options(structure.plant_type) | dict(structure.options),
    }
    stated, changed = study.keywords | dict(keywords), {*dict(structure.settings), *structure.varying}
    for name, keyword in keywords_of(structure.plant_type).items():
        if keyword.check and (keyword.first_release or name in changed or keyword.needs in changed):
            is_row = name in structure.varying
            known[name] = _given(config, Kind.KEYWORD, name) if is_row else keyword.describe(structure[keyword])
        elif keyword.table in ("effects", "options") and name in stated and name != "observations":
            known[name] = stated[name]
    known |= {"preset": config.preset} if config.preset else {}
    if np.isfinite(limit := config.given[Kind.GIVEN("step_limit")]):
        known["max_episode_steps"] = int(limit)
    return dict(plain_data(known))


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
            if before != [value, share] and t < config.lengths()[1]:
                target = {"factor": share} if not value and share else {"value": value, "factor": share}
                ramp = {"ramp": float(f"{end - t:.12g}")} if end > t else {}
                events.append({"t": t, name: target if share else value, **ramp})
    return sorted(events, key=lambda event: event["t"])
