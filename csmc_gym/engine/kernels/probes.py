"""Checks that a plant's methods return values of the right form, and that those are finite when an episode starts."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base.notes import note
from csmc_gym.compiler.analysis import evaluated
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.tracing import call, fault
from csmc_gym.compiler.values import Complex, Flag, Real, lift
from csmc_gym.engine.kernels import bridge, rows
from csmc_gym.engine.kernels.clamps import unlocated
from csmc_gym.engine.kernels.config import Structure
from csmc_gym.engine.kernels.integrator import slope
from csmc_gym.engine.kernels.sample import measured, offered
from csmc_gym.model.plant import Plant, overrides
from csmc_gym.model.row_kinds import Kind

# Traces have columns of these names already.
TRACE_COLUMNS = ("t", "u", "step", "action", "reward", "d0")

# Each method's results by name.
Probes = dict[Callable[..., Any], dict[str, Node]]


def trace_probes(structure: Structure) -> Probes:
    plant = structure.plant
    state = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory)
    x, p = rows.true_state(state), rows.true_parameters(plant)
    u = bridge.voltage(plant, [lift(level) for level in (1.0, -1.0, -1.0, -1.0)[: plant.legs]])
    results: dict[Any, Any] = {plant.derivative: slope(plant, state, u, p)}
    results[plant.error] = {"the error": call(plant.error, x, p)}
    if not rows.is_signal(results[plant.error]["the error"]):
        raise fault(plant.error, "must return a space vector, a real number or a tuple of up to four real phases")
    single: dict[Any, Any] = {plant.scale: [rows.model(plant)], plant.tripped: [x, p]}
    if overrides(plant, Plant.fastest_rate):
        single[plant.fastest_rate] = [x, p]
    for method, arguments in single.items():
        if not isinstance(value := call(method, *arguments), Real | Flag):
            advice = "; take abs() of a complex one" if isinstance(value, Complex) else ""
            raise fault(method, f"must return one real number or condition{advice}")
        results[method] = {"its result": value}
    if taken := [name for name in rows.signals(plant, x, p) if name in TRACE_COLUMNS]:
        raise fault(plant.signals, f"returned {taken[0]!r}, which every trace has already; choose another name")
    recorded = rows.signals(plant, x, p)
    for name, value in rows.named(plant.signals, x, p).items():
        if rows.flatten({name: value}) != rows.flatten({name: recorded[name]}):
            note(f"{plant.name}.signals returns {name!r}, which traces replace with their own; choose another name.")
    for metric, (signal, kind) in plant.statistics.items():
        if kind == "mean" and isinstance(recorded.get(signal), Complex):
            note(f"{metric} is always 0, as is the mean of any space vector's phases; take it of a real signal.")
    if names := unlocated(plant):
        note(
            f"{plant.name}.constrain changes {' and '.join(names)} in another way than by a lower or upper bound, so "
            "it acts only after each step and the results may be far off. Make the limited current a state of its own."
        )
    entries = offered(structure, measured(structure))[1]
    results[plant.observe] = {name: entry.value for name, entry in entries.items() if entry.default}
    return {method: rows.flatten(values) for method, values in results.items()}


def check_finite(probes: Probes, start: Mapping[str, NDArray[Any]]) -> None:
    """Raises an error that names the method whose result is NaN or infinite at the start of an episode.

    Otherwise the engine would end the episode, or clip the observation, without naming the cause.
    """
    values = evaluated([node for results in probes.values() for node in results.values()], start)
    for method, results in probes.items():
        for name, node in results.items():
            if not np.isfinite(values[node]).all():
                raise fault(
                    method,
                    f"gives NaN or infinity for {name.partition('.')[0]} at the start of an episode; look for a "
                    "division by zero (states start at 0 unless `initial` sets them) or a root of a negative number",
                )
