"""Finds where the legs' currents flow back to the DC link. No plant declares it, so its equations are tried."""

from typing import NamedTuple

import numpy as np

from csmc_gym.base.vectors import Value
from csmc_gym.compiler import graph
from csmc_gym.compiler.analysis import evaluated
from csmc_gym.engine.kernels import rows
from csmc_gym.engine.kernels.definition import is_users
from csmc_gym.engine.kernels.integrator import slope
from csmc_gym.engine.kernels.trials import trial_inputs
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind


class ReturnPath(NamedTuple):
    """The level of the link to which the currents return: -1 in a buck, and 0 in a half bridge.

    `link` is the row of the link's voltage. It is None if the currents add up to zero, and any level then serves.
    """

    level: float
    link: str | None


THROUGH_LEGS = ReturnPath(0.0, None)


def return_path(plant: Plant) -> ReturnPath | None:
    """Returns the path by which the legs' currents return, or None if it is unknown.

    Its level is the one at which the link's voltage drives no current when all legs are at it.
    """
    if plant.legs == 3 or not is_users(plant):
        return THROUGH_LEGS
    with graph.tracing():
        state = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory)
        p, inputs = rows.true_parameters(plant), trial_inputs(plant)
        currents = [current.node for current in rows.leg_currents(plant, rows.true_state(state), p)]
        slopes = {
            level: rows.flatten(slope(plant, state, (level,) * plant.legs, p), Kind.STATE) for level in (-1.0, 1.0, 0.0)
        }
        voltages = [name for name, parameter in plant.parameters.items() if name == "V_bus" or parameter.unit == "V"]
        candidates = [p[name].node.name for name in sorted(voltages, key=lambda name: name != "V_bus")]
    found, driven = evaluated(currents, inputs), sorted(graph.inputs_of(currents) & slopes[0].keys())
    if np.all(abs(sum(found[node] for node in currents)) <= 1e-9 * sum(abs(found[node]) for node in currents)):
        return THROUGH_LEGS

    def drives(row: str, level: float) -> Value:
        nodes = [slopes[level][key] for key in driven]
        before, after = evaluated(nodes, inputs), evaluated(nodes, inputs | {row: 2 * inputs[row]})
        return not all(np.allclose(before[node], after[node], 1e-9, 0, equal_nan=True) for node in nodes)

    for row in [*candidates, *(row for row in slopes[0] if row not in driven)]:
        if 0 < len(idle := [level for level in slopes if not drives(row, level)]) < len(slopes):
            return ReturnPath(idle[0], row)
    return None
