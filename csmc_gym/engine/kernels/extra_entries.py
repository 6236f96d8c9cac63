"""The entries that `observations=` offers beside a plant's own."""

from collections.abc import Mapping

import numpy as np

from csmc_gym.base.vectors import Value
from csmc_gym.engine.kernels import bridge, rows
from csmc_gym.engine.kernels.config import Structure
from csmc_gym.model.row_kinds import Kind

# An entry's name begins with the name of its group. These groups are in SI units, so only the range of a float32 bounds
# them.
SI, SENSOR, PRIVILEGED = "si", "sensor", "privileged"
UNBOUNDED = float(np.finfo(np.float32).max)


def in_group(name: str, group: str) -> bool:
    return name.startswith(f"{group}_")


def pending_commands(structure: Structure) -> dict[str, Value]:
    """What is left to play of the command given one step ago, and two steps ago. They add up to `pending`."""
    commands = bridge.pending_commands(structure)
    return {f"pending_{age}": bridge.voltage(structure.plant, levels) for age, levels in enumerate(commands, 1)}


def by_sensor(readings: Mapping[str, Value]) -> dict[str, Value]:
    """Names the reading of each phase's sensor. Unlike a space vector, these include the error that all share."""
    return {f"{SENSOR}_{name}": phases for name, phases in readings.items()}


def in_si_units(structure: Structure, measurements: Mapping[str, Value]) -> dict[str, Value]:
    """Returns the `si_` entries, which are the exported C's inputs, and the true parameters as `privileged_` ones."""
    plant, inputs = structure.plant, dict(measurements)
    for name in rows.of_kind(plant, ["reference"]):
        inputs |= {name: Kind.PLANT.read(name), f"{name}_slope": Kind.SLOPE.read(name)}
    true = rows.true_parameters(plant)
    entries = {f"{SI}_{name}": value for name, value in inputs.items()}
    return entries | {f"{PRIVILEGED}_{name}": true[name] for name in plant.parameters}
