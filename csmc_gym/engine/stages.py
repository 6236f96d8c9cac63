"""Lists the sets of parameters that trial episodes pass through, so that these can be checked in advance."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.program import Program
from csmc_gym.model.row_kinds import Kind

CASES = 256
Columns = dict[str, NDArray[Any]]


class Stage(NamedTuple):
    """The true parameters at the start or after an event, each as an array with a value for every trial episode.

    `t` is the time at which the stage begins, or 0 if that differs between episodes. `cause` names the event, if any.
    """

    true: Columns
    t: float = 0.0
    cause: str = ""


def trial_rows(config: Config) -> tuple[Columns, int]:
    """The given rows, repeated so that every member has at least one trial, and the number of trials."""
    count = max(CASES, *(np.size(value) for value in config.given.values()))
    return {name: np.resize(value, count) for name, value in config.given.items()}, count


def stages(config: Config, program: Program, started: Columns) -> Iterator[Stage]:
    """Yields the stage at the start, and then one after each event. `started` holds each trial's starting rows."""
    nominal = values = {name: started[Kind.MODEL(name)] for name in config.plant.parameters}

    def true(values: Columns) -> Columns:
        return {name: value * started.get(Kind.FACTOR(name), 1.0) for name, value in values.items()}

    yield Stage(true(values))
    for k, keys in enumerate(program.events):
        values = _after_events(program, started, nominal, started[Kind.EVENT(k, "t")])
        names = " and ".join(name for name in keys if name in values)
        yield Stage(true(values), 0.0, f"the event on {names} of the scenario 'random'")
    times: set[float] = set()
    for knots in config.schedule.values():
        telling = knots if len(knots) <= 32 else knots[np.array([0, knots[:, 1].argmin(), knots[:, 1].argmax()])]
        times.update(telling[:, 0])
    for t in sorted(times):
        moved = {}
        for name, knots in config.schedule.items():
            fixed, share = (np.interp(t, knots[:, 0], knots[:, k]) for k in (1, 2))
            if np.any((value := fixed + share * nominal[name]) != values[name]):
                moved[name] = value
        values = values | moved
        if moved:
            yield Stage(true(values), t, f"the scenario's event that sets {' and '.join(moved)} by {t:g} s")


def _after_events(program: Program, started: Columns, nominal: Columns, t: NDArray[Any]) -> Columns:
    """Each parameter as the last random event up to `t` has set it. The events may be listed in any order."""
    values, since = dict(nominal), dict.fromkeys(nominal, np.full(len(t), -np.inf))
    for k, keys in enumerate(program.events):
        begin = started[Kind.EVENT(k, "t")]
        for name in nominal.keys() & keys:
            later = (since[name] <= begin) & (begin <= t) & (begin < np.inf)
            values[name] = np.where(later, started[Kind.EVENT(k, name)], values[name])
            since[name] = np.where(later, begin, since[name])
    return values
