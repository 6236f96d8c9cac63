"""Checks the parameters that episodes will have, events and mismatch included, before any episode runs."""

import numpy as np

from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.integrator import MAX_STEPS, STEP_LIMIT
from csmc_gym.engine.kernels.probes import check_finite
from csmc_gym.engine.kernels.program import Program
from csmc_gym.engine.stages import CASES, Columns, stages, trial_rows
from csmc_gym.model.plant import Plant, parameter_values
from csmc_gym.model.row_kinds import Kind


def preflight(config: Config, program: Program) -> None:
    """Raises ValueError if the plant refuses a combination, or if one is too stiff to integrate."""
    plant, (given, count) = config.plant, trial_rows(config)
    rng = np.random.default_rng(0)
    # Most draws land on an end of their range, where the extremes are.
    given |= {name: np.clip(rng.uniform(-2, 3, count), 0, 1) for name in program.started.inputs if name not in given}
    started = program.started(given, count)
    plant.check(parameter_values("parameter", {name: started[Kind.MODEL(name)] for name in plant.parameters}))
    for k, (true, _, cause) in enumerate(stages(config, program, started)):
        inputs = started | {Kind.PLANT(name): value for name, value in true.items()}
        try:
            plant.check(parameter_values("parameter", true))
            if k == 0:
                check_finite(program.probes, {name: column[:CASES] for name, column in inputs.items()})
            _check_stiffness(plant, true, program.rate(inputs, count)["rate"] * true["Ts"] / STEP_LIMIT)
        except ValueError as error:
            if not cause:
                raise
            raise ValueError(f"after {cause}: {error}") from None


def _check_stiffness(plant: Plant, true: Columns, steps: np.ndarray) -> None:
    if not np.all(steps <= MAX_STEPS):
        worst = int(np.argmax(steps))
        changed = [f"{n}={v[worst]:g}" for n, v in true.items() if v[worst] != plant.parameters[n].default]
        raise ValueError(
            f"the plant is too stiff to integrate with {', '.join(changed) or 'its defaults'}: a period would "
            f"take {steps[worst]:.3g} steps, and the limit is {MAX_STEPS}; shorten Ts or slow the fastest pole"
        )
