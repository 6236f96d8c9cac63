"""The kernel for one sample: measure, run the plant's own controller parts, and build the observation."""

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value, space_vector, unit
from csmc_gym.compiler.llvm import Kernel
from csmc_gym.compiler.tracing import TraceError, call, fault
from csmc_gym.compiler.values import Complex, Real, variable
from csmc_gym.engine import bridge, rows
from csmc_gym.engine.structure import Structure
from csmc_gym.model.plant import Values
from csmc_gym.model.row_kinds import Kind
from csmc_gym.model.sensors import Sensor

OBSERVATION_BOUND = 10.0


def measured(structure: Structure) -> dict[str, Value]:
    plant = structure.plant
    x = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory)
    values = rows.named(plant.measure, rows.true_state(x), rows.true_parameters(plant))
    for name, sensor in structure.sensors:
        value = values[checks.choice("sensor", name, [name for name in values if name in plant.units])]
        if sensor == Sensor():  # going through the phases and back would round
            continue
        read = sensor.read(name, rows.channels(value))
        values[name] = (
            space_vector(*read) if isinstance(value, Complex) else read if isinstance(value, tuple) else read[0]
        )
    return values


def control(
    structure: Structure, measurements: dict[str, Value], bound: float | None = OBSERVATION_BOUND
) -> tuple[dict[str, Value], dict[str, Value]]:
    """What a controller does with measurements: the rows that it updates, and the observation by name."""
    plant, m = structure.plant, rows.model(structure.plant)
    sample = measurements | rows.read(Kind.MEMORY, plant.memory) | rows.read(Kind.PROGRESS, {"direction": complex})
    sample |= {
        "pending": bridge.voltage(plant, bridge.pending_levels(structure)),
        "applied": bridge.voltage(plant, [Kind.APPLIED.read(leg) for leg in range(plant.legs)]),
        "first": variable("step") == 0,
    }
    memory = rows.named(plant.update, Values("measurement", sample), m, types=plant.memory)
    sample |= memory
    updated: dict[str, Value] = {Kind.MEMORY(name): value for name, value in memory.items()}
    if "cSMC" in plant.actions or "zCSA" in plant.actions:
        direction = call(plant.direction, Values("measurement", sample), m)
        if not isinstance(direction, Complex):
            raise TraceError(
                f"{type(plant).__name__} has no sliding direction: make its error a space vector, define "
                "direction(self, s, m), or set actions = ('Duty', 'Vector')"
            )
        sample["direction"] = updated["direction"] = unit(direction)
    entries = rows.flatten(rows.named(plant.observe, Values("measurement", sample), m))
    if not entries:
        raise fault(plant.observe, "returned no entries")
    unbounded: dict[str, Value] = {name.replace(".", "_"): Real(node) for name, node in entries.items()}
    return updated, {name: np.clip(value, -bound, bound) if bound else value for name, value in unbounded.items()}


def sample_kernel(structure: Structure) -> tuple[Kernel, tuple[str, ...]]:
    """The kernel, and the names of the observation."""
    updated, observation = control(structure, measured(structure))
    finished = variable("status") > 0
    return Kernel(rows.flatten(updated), [v.node for v in observation.values()], [finished.node]), tuple(observation)
