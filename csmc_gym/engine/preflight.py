"""Looks at the parameters that episodes will have, events and mismatch included, before any of them runs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.engine.config import Config
from csmc_gym.engine.integrator import MAX_STEPS, STEP_LIMIT
from csmc_gym.engine.probes import check_finite
from csmc_gym.engine.program import Program
from csmc_gym.model.plant import parameter_values
from csmc_gym.model.row_kinds import Kind

CASES = 256
Columns = dict[str, NDArray[Any]]


def preflight(config: Config, program: Program) -> None:
    """Raises ValueError if the plant refuses a combination, or if one is too stiff to integrate."""
    plant = config.plant
    count = max(CASES, *(np.size(value) for value in config.given.values()))
    rng = np.random.default_rng(0)
    given = {name: np.resize(value, count) for name, value in config.given.items()}
    # Most draws land on an end of their range, where the extremes are.
    given |= {name: np.clip(rng.uniform(-2, 3, count), 0, 1) for name in program.started.inputs if name not in given}
    started = program.started(given, count)
    nominal = {name: started[Kind.MODEL(name)] for name in plant.parameters}
    plant.check(parameter_values("parameter", nominal))
    for k, stage in enumerate(_stages(config, program, started, nominal)):
        true = {name: value * started.get(Kind.FACTOR(name), 1.0) for name, value in stage.items()}
        plant.check(parameter_values("parameter", true))
        inputs = started | {Kind.PLANT(name): value for name, value in true.items()}
        if k == 0:
            check_finite(program.probes, {name: column[:CASES] for name, column in inputs.items()})
        rate = program.rate(inputs, count)["rate"]
        steps = rate * true["Ts"] / STEP_LIMIT
        if not np.all(steps <= MAX_STEPS):
            worst = int(np.argmax(steps))
            changed = [f"{n}={v[worst]:g}" for n, v in true.items() if v[worst] != plant.parameters[n].default]
            raise ValueError(
                f"the plant is too stiff to integrate with {', '.join(changed) or 'its defaults'}: a period would "
                f"take {steps[worst]:.3g} steps, and the limit is {MAX_STEPS}; shorten Ts or slow the fastest pole"
            )


def _stages(config: Config, program: Program, started: Columns, values: Columns) -> Iterator[Columns]:
    nominal = values
    yield values
    for k, keys in enumerate(program.events):
        values = values | {name: started[Kind.EVENT(k, name)] for name in keys if name in values}
        yield values
    times: set[float] = set()
    for knots in config.schedule.values():
        telling = knots if len(knots) <= 32 else knots[[knots[:, 1].argmin(), knots[:, 1].argmax()]]
        times.update(telling[:, 0])
    for t in sorted(times):
        for name, knots in config.schedule.items():
            fixed, share = (np.interp(t, knots[:, 0], knots[:, k]) for k in (1, 2))
            values = values | {name: fixed + share * nominal[name]}
        yield values
