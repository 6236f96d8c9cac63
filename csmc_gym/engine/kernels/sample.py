"""The kernel for one sample: measure, run the plant's own controller parts, and build the observation."""

from collections import Counter
from dataclasses import asdict, fields
from typing import NamedTuple

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value, space_vector, unit
from csmc_gym.compiler import graph
from csmc_gym.compiler.graph import inputs_of
from csmc_gym.compiler.llvm import Kernel
from csmc_gym.compiler.tracing import TraceError, call, fault
from csmc_gym.compiler.values import Complex, Real, variable
from csmc_gym.engine.kernels import balancing, bridge, extra_entries, faults, rows
from csmc_gym.engine.kernels.config import Config, Keyword, Structure
from csmc_gym.model.plant import Plant, Values
from csmc_gym.model.row_kinds import Kind, Row
from csmc_gym.model.sensors import Sensor

OBSERVATION_BOUND = 10.0
DEFAULT = "default"
ADC_BITS = 12
# The realistic errors of a sensor, as shares of its full scale, and of its reading.
NOISE, OFFSET, GAIN_ERROR = 0.001, 0.002, 0.01


def sensor_names(structure: Structure) -> list[str]:
    """The measurements that can have a sensor."""
    with graph.tracing():
        return [name for name in measured(structure) if name in structure.plant.units]


def _checked_sensors(given: object, config: Config) -> tuple[tuple[str, Sensor], ...]:
    if not (sensors := checks.table("sensors", given)):
        return ()
    names, units = sensor_names(config.structure), config.plant.units
    return tuple((n, Sensor.parse(n, spec, units[checks.choice("sensor", n, names)])) for n, spec in sensors.items())


def _sensor_unit(parts: list[str], plant: Plant) -> str:
    if len(parts) != 2:
        raise ValueError("name a sensor and one of its errors, as in sensors.i.noise")
    checks.choice("sensor effect", parts[1], [each.name for each in fields(Sensor)])
    return "" if parts[1] == "gain_error" else plant.units.get(parts[0], "")


def _realistic_sensors(structure: Structure, machine: Values) -> dict[str, dict[str, float]]:
    plant, sensors = structure.plant, {}
    scales = plant.full_scale(machine)
    for name in sensor_names(structure):
        if plant.units[name] in scales:
            top = float(np.max(scales[plant.units[name]]))
            step = 2 * top / 2**ADC_BITS
            sensors[name] = {"noise": NOISE * top, "offset": OFFSET * top, "gain_error": GAIN_ERROR, "resolution": step}
    return sensors


SENSORS: Keyword[tuple[tuple[str, Sensor], ...]] = Keyword(
    "sensors",
    "By measurement, the errors of its sensor.",
    (),
    table="effects",
    check=_checked_sensors,
    example={"i": {"noise": 0.1}},
    parts=_sensor_unit,
    describe=lambda sensors: {name: {k: v for k, v in asdict(sensor).items() if v} for name, sensor in sensors},
    realistic=_realistic_sensors,
    first_release=True,
)


def _checked_observations(choice: object, config: Config) -> tuple[str, ...] | None:
    """`choice` lists entries and groups of them; as text, with commas between them. None is the plant's own."""
    if isinstance(choice, str) and choice == DEFAULT:
        return None
    asked = [name.strip() for name in choice.split(",")] if isinstance(choice, str) else choice
    if not isinstance(asked, list | tuple | np.ndarray) or not len(asked):
        raise ValueError(f"observations must be a list of at least one name, got {choice!r}")
    with graph.tracing():
        entries = offered(config.structure, measured(config.structure))[1]
    default = [name for name, entry in entries.items() if entry.default]
    meanings = {DEFAULT: default}
    for group in (extra_entries.SI, extra_entries.PRIVILEGED):
        meanings[group] = [name for name in entries if extra_entries.in_group(name, group)]
    meanings |= {name: [name] for name in entries}
    names = [name for each in asked for name in meanings[checks.choice("observation", each, meanings)]]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"observations has {', '.join(twice)} more than once")
    return None if names == default else tuple(names)


OBSERVATIONS: Keyword[tuple[str, ...] | None] = Keyword(
    "observations",
    "The entries of the observation, in order.",
    None,
    check=_checked_observations,
    usual="the plant's",
    example=["default", "si"],
    describe=lambda names: ", ".join(names or [DEFAULT]),
)


def measured(structure: Structure) -> dict[str, Value]:
    return _sensed(structure)[0]


def _sensed(structure: Structure) -> tuple[dict[str, Value], dict[str, Value]]:
    """The measurements, and for each that is a space vector with a unit, what the sensor of each phase reads."""
    plant = structure.plant
    x = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory)
    values = rows.named(plant.measure, rows.true_state(x), rows.true_parameters(plant))
    readings = {name: rows.channels(v) for name, v in values.items() if isinstance(v, Complex) and name in plant.units}
    for name, sensor in structure[SENSORS]:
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
    names = structure[OBSERVATIONS] or [name for name, entry in entries.items() if entry.default]
    return {name: entries[name] for name in names}


def clipped(entries: dict[str, Entry]) -> dict[str, Value]:
    return {name: np.clip(value, -bound, bound) for name, (value, bound, _) in entries.items()}


def sample_kernel(structure: Structure) -> tuple[Kernel, dict[str, Entry]]:
    """Traces the `observe` kernel, and returns it with every entry that an observation could hold."""
    updated, entries = offered(structure, measured(structure))
    stores, table = rows.flatten(updated), [value.node for value in clipped(chosen(structure, entries)).values()]
    memory = {row: node for row, node in stores.items() if Row(row).kind is Kind.MEMORY}
    may_drop = structure[OBSERVATIONS] and structure.kind != "cSMC"
    if may_drop and not inputs_of([*table, *memory.values()]) & {"direction.re", "direction.im"}:
        stores = {row: node for row, node in stores.items() if not row.startswith("direction.")}  # nothing reads it
    stores |= faults.after_sample(structure, memory.values(), (e.value for e in chosen(structure, entries).values()))
    finished = (Real(stores["status"]) if "status" in stores else variable("status")) > 0
    return Kernel(stores, table, [finished.node]), entries
