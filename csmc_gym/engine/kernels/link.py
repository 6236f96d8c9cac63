"""Finds which of a plant's values is the voltage of its DC link. No plant declares it, so its equations are tried."""

from collections.abc import Mapping

import numpy as np

from csmc_gym.compiler import graph
from csmc_gym.compiler.analysis import evaluated
from csmc_gym.compiler.values import lift
from csmc_gym.engine.kernels import bridge, rows
from csmc_gym.engine.kernels.integrator import slope
from csmc_gym.engine.kernels.return_path import return_path
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind, Row
from csmc_gym.model.three_levels import level_count


def link_voltage(plant: Plant, now: Mapping[str, float]) -> tuple[str | None, float] | None:
    """Returns `(name, factor)` such that the link's voltage is `factor` times that signal, or None if it is unknown.

    A name of None stands for the parameter V_bus. The leg levels multiply the link's voltage, so doubling that voltage
    and halving the levels leaves the currents' slopes unchanged. A state that passes this test is the whole link or
    half of it. Its starting value tells which, so call this at the start of an episode.
    """
    path = return_path(plant)
    if path and path.level:
        return _between_rails(plant, path.link)
    if path is None or "V_bus" not in plant.parameters:
        return None
    with graph.tracing():
        state = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory)
        x, p = rows.true_state(state), rows.true_parameters(plant)
        signals = rows.flatten(rows.signals(plant, x, p))
        currents = graph.inputs_of([node for name, node in signals.items() if name.startswith("i_leg.")])
        # Legs that are all as far from the middle point leave its voltage out of the slopes.
        levels = ((1, -1, -1, 1) if level_count(plant) == 3 else (1, 0.5, -1, 0))[: plant.legs]
        whole, half = (
            rows.flatten(slope(plant, state, bridge.voltage(plant, [lift(size * s) for s in levels]), p), Kind.STATE)
            for size in (1.0, 0.5)
        )
        bus = p.V_bus.node.name
    # At rest, a term such as the drop across the source's resistance would not show.
    moved = {row: value + (Row(row).kind is Kind.STATE) for row, value in now.items()}

    def is_link(row: str) -> bool:
        before, after = evaluated(whole.values(), moved), evaluated(half.values(), moved | {row: 2 * moved[row]})
        return all(np.isclose(before[whole[key]], after[half[key]], 1e-9, 0) for key in currents & whole.keys())

    if is_link(bus):
        return None, 1.0
    for name, node in signals.items():
        if (
            not node.args
            and (row := next(iter(graph.inputs_of([node])), "")) in whole
            and "." not in name
            and is_link(row)
        ):
            return next(((name, factor) for factor in (1.0, 2.0) if 0.8 < factor * now[row] / now[bus] < 1.25), None)
    return None


def _between_rails(plant: Plant, row: str | None) -> tuple[str | None, float] | None:
    """For a current that returns to a rail, as in a buck or a boost. The voltage in `row` is then the whole link's."""
    with graph.tracing():
        x = rows.true_state(rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory))
        p = rows.true_parameters(plant)
        if "V_bus" in plant.parameters and p.V_bus.node.name == row:
            return None, 1.0
        signals = rows.flatten(rows.signals(plant, x, p))
    return next(((name, 1.0) for name, node in signals.items() if node.name == row and "." not in name), None)
