"""The kernel for one sample: measure, run the plant's own controller parts, and build the observation."""

from typing import NamedTuple

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value, space_vector, unit
from csmc_gym.compiler.graph import inputs_of
from csmc_gym.compiler.llvm import Kernel
from csmc_gym.compiler.tracing import TraceError, call, fault
from csmc_gym.compiler.values import Complex, Real, variable
from csmc_gym.engine.kernels import balancing, bridge, extra_entries, faults, rows
from csmc_gym.engine.kernels.structure import Structure
from csmc_gym.model.plant import Values
from csmc_gym.model.row_kinds import Kind, Row
from csmc_gym.model.sensors import Sensor

OBSERVATION_BOUND = 10.0


def measured(structure: Structure) -> dict[str, Value]:
    return _sensed(structure)[0]


def _sensed(structure: Structure) -> tuple[dict[str, Value], dict[str, Value]]:
    """The measurements, and for each that is a space vector with a unit, what the sensor of each phase reads."""
    plant = structure.plant
    x = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory)
    values = rows.named(plant.measure, rows.true_state(x), rows.true_parameters(plant))
    readings = {name: rows.channels(v) for name, v in values.items() if isinstance(v, Complex) and name in plant.units}
    for name, sensor in structure.sensors:
        value = values[checks.choice("sensor", name, [name for name in values if name in plant.units])]
        if sensor == Sensor():  # going through the phases and back would round
            continue
        read = sensor.read(name, rows.channels(value))
        if isinstance(value, Complex):
            values[name], readings[name] = space_vector(*read), read
        else:
            values[name] = read if isinstance(value, tuple) else read[0]
    return values, readings


class Entry(NamedTuple):
    """An entry of the observation before it is clipped to ±`bound`, and whether it is one of the plant's own."""

    value: Value
    bound: float
    default: bool


def offered(structure: Structure, measurements: dict[str, Value]) -> tuple[dict[str, Value], dict[str, Entry]]:
    """Traces what the controller does with measurements.

    Returns the rows that it updates, and every entry that an observation could hold.
    """
    plant, m = structure.plant, rows.model(structure.plant)
    sample = measurements | rows.read(Kind.MEMORY, plant.memory) | rows.read(Kind.PROGRESS, {"direction": complex})
    sample |= {
        "pending": bridge.voltage(plant, bridge.pending_levels(structure)),
        "applied": bridge.voltage(plant, [Kind.APPLIED.read(leg) for leg in range(plant.legs)]),
        "first": variable("step") == 0,
    }
    if structure.action.levels == 3:
        sample.setdefault("last", bridge.voltage(plant, [pulse.mean for pulse in bridge.read_queue(structure)[0]]))
    memory = rows.named(plant.update, Values("measurement", sample), m, types=plant.memory)
    sample |= memory
    updated: dict[str, Value] = {Kind.MEMORY(name): value for name, value in memory.items()}
    updated |= balancing.sampled(structure, Values("measurement", sample), m)
    if "cSMC" in plant.actions or "zCSA" in plant.actions:
        direction = call(plant.direction, Values("measurement", sample), m)
        if not isinstance(direction, Complex):
            raise TraceError(
                f"{type(plant).__name__} has no sliding direction: make its error a space vector, define "
                "direction(self, s, m), or set actions = ('Duty', 'Vector')"
            )
        sample["direction"] = updated["direction"] = unit(direction)
    if not (own := rows.named(plant.observe, Values("measurement", sample), m)):
        raise fault(plant.observe, "returned no entries")
    entries: dict[str, Entry] = {}
    for values, bound in (
        (own, OBSERVATION_BOUND),
        (extra_entries.pending_commands(structure), OBSERVATION_BOUND),
        (extra_entries.in_si_units(structure, measurements), extra_entries.UNBOUNDED),
        (extra_entries.by_sensor(_sensed(structure)[1]), extra_entries.UNBOUNDED),
    ):
        for name, node in rows.flatten(values).items():
            entries.setdefault(name.replace(".", "_"), Entry(Real(node), bound, values is own))
    return updated, entries


def chosen(structure: Structure, entries: dict[str, Entry]) -> dict[str, Entry]:
    names = structure.observations or [name for name, entry in entries.items() if entry.default]
    return {name: entries[name] for name in names}


def clipped(entries: dict[str, Entry]) -> dict[str, Value]:
    return {name: np.clip(value, -bound, bound) for name, (value, bound, _) in entries.items()}


def sample_kernel(structure: Structure) -> tuple[Kernel, dict[str, Entry]]:
    """Traces the `observe` kernel, and returns it with every entry that an observation could hold."""
    updated, entries = offered(structure, measured(structure))
    stores, table = rows.flatten(updated), [value.node for value in clipped(chosen(structure, entries)).values()]
    memory = {row: node for row, node in stores.items() if Row(row).kind is Kind.MEMORY}
    may_drop = structure.observations and structure.action.kind != "cSMC"
    if may_drop and not inputs_of([*table, *memory.values()]) & {"direction.re", "direction.im"}:
        stores = {row: node for row, node in stores.items() if not row.startswith("direction.")}  # nothing reads it
    stores |= faults.after_sample(structure, memory.values(), (e.value for e in chosen(structure, entries).values()))
    finished = (Real(stores["status"]) if "status" in stores else variable("status")) > 0
    return Kernel(stores, table, [finished.node]), entries
