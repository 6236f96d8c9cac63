"""Numbers on which a user's equations are tried, to learn their form. They are the same at every call."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.engine.kernels import rows
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind

TRIALS = 64


def trial_inputs(plant: Plant) -> dict[str, NDArray[Any]]:
    """By row: states and memory of either sign, and parameters near their defaults. Call it while tracing.

    A parameter that may be 0 is also tried at 0, and at 1 if 0 is its default, since it may turn a part on or off.
    """
    rng, p = np.random.default_rng(0), rows.true_parameters(plant)
    moving = rows.flatten(rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory))
    inputs = {node.name: rng.choice([-1, 1], TRIALS) * 10 ** rng.uniform(-1, 2, TRIALS) for node in moving.values()}
    for name, parameter in plant.parameters.items():
        usual = parameter.default or 1.0
        inputs[p[name].node.name] = rng.choice([usual, 1.1 * usual, 0.0 if parameter.low <= 0 else usual], TRIALS)
    return inputs
