"""Decides what stays in double precision when a period runs in single, so that long episodes do not drift.

The parameters, the time, the metrics' sums and the controller's memory always stay double. How a state is treated
depends on its role, which is read from the plant's equations: see `Roles`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from csmc_gym.base.vectors import Value
from csmc_gym.compiler import graph, widths
from csmc_gym.compiler.analysis import dependents, is_affine
from csmc_gym.compiler.graph import Node, inputs_of, needed
from csmc_gym.compiler.llvm import Kernel
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.tracing import repeat
from csmc_gym.compiler.values import Real, variable
from csmc_gym.engine.kernels import bridge, rows
from csmc_gym.engine.kernels.config import Structure
from csmc_gym.engine.kernels.forcing import trial_voltage
from csmc_gym.engine.kernels.integrator import State, Step, runge_kutta, slope
from csmc_gym.engine.kernels.sample import measured, offered
from csmc_gym.model.plant import Plant, Values
from csmc_gym.model.row_kinds import PARAMETERS, Kind, Row

TIME = ("step", "steps", "due")


class Roles(NamedTuple):
    """Rows by role. The states in none of these are the legs' currents, which every edge moves: they are single.

    Attributes:
        unbounded: Angles and pure integrals. They are double wherever they are used.
        free: Phasors and clocks that the bridge never reaches. They are integrated once more, in double.
        slow: The rest. Each period's change is summed by itself, and added to the state in double.
    """

    unbounded: frozenset[str] = frozenset()
    free: tuple[str, ...] = ()
    slow: tuple[str, ...] = ()


def roles_of(structure: Structure) -> Roles:
    if not structure.single:
        return Roles()
    plant = structure.plant
    with graph.tracing():
        states = rows.read(Kind.STATE, plant.states)
        x, p = states | rows.read(Kind.MEMORY, plant.memory), rows.true_parameters(plant)
        legs, true = [Kind.WORK.read("level", leg) for leg in range(plant.legs)], rows.true_state(x)
        slopes = rows.flatten(slope(plant, x, bridge.voltage(plant, legs), p), Kind.STATE)
        bounds = rows.flatten(rows.named(plant.constrain, true, p, types=plant.states), Kind.STATE)
        updated, entries = offered(structure, measured(structure))
        shown = [*rows.flatten(rows.signals(plant, true, p)).values(), *rows.flatten(updated).values()]
        shown += [entry.value.node for entry in entries.values()]
        currents = inputs_of(current.node for current in rows.leg_currents(plant, true, p))
        nodes = rows.flatten(states, Kind.STATE)

    levels = {leg.node.name for leg in legs}
    reads = {row: inputs_of([slopes[row], bounds.get(row, slopes[row])]) & {*nodes, *levels} for row in nodes}
    reached = _closure(reads)
    turned = inputs_of(widths.angles(needed([*slopes.values(), *bounds.values(), *shown])))
    unbounded = turned | {row for row in nodes if row not in reached[row]}
    # The second integration takes other steps, so it suits only smooth equations, and no real state that is reset.
    smooth = {
        row for row in nodes if is_affine([slopes[row]], nodes.values(), ()) and ("." in row or row not in bounds)
    }
    free = tuple(row for row in nodes if {row, *reached[row]} <= smooth)
    fast = {row for row in nodes if row in currents and reads[row] & levels}
    return Roles(frozenset(unbounded), free, tuple(row for row in nodes if row not in {*unbounded, *free, *fast}))


def _closure(reads: Mapping[str, set[str]]) -> dict[str, set[str]]:
    reached = {row: set(direct) for row, direct in reads.items()}
    for through in reads:
        for found in reached.values():
            if through in found:
                found |= reached[through]
    return reached


def cleared(roles: Roles) -> State:
    return {Kind.WORK("change", row): 0.0 for row in roles.slow}


def accumulate(roles: Roles, values: State, step: Step) -> State:
    """Adds a step's change to the period's sum for each slow state.

    If `constrain` has moved a state, its sum becomes NaN, which tells `exact_states` not to use it.
    """
    start, moved, end = (rows.flatten(x, Kind.STATE) for x in (step.start, step.unconstrained, step.end))
    changed: State = {}
    for row in roles.slow:
        total = values[key := Kind.WORK("change", row)] + _change(start[row], moved[row])
        changed[key] = total if end[row] is moved[row] else np.where(Real(end[row]) == Real(moved[row]), total, np.nan)
    return changed


def _change(before: Node, after: Node) -> Value:
    """Returns the increment that turned `before` into `after`, as it was before the addition rounded it."""
    if after.op in (Op.FMA, Op.ADD) and before in (after.args[-1], after.args[0] if after.op is Op.ADD else None):
        rest = after.args[:-1] if after.args[-1] is before else after.args[1:]
        return Real(rest[0]) * Real(rest[1]) if after.op is Op.FMA else Real(rest[0])
    return Real(after) - Real(before)


def exact_states(plant: Plant, roles: Roles, x: State, p: Values, longest: Value, values: State) -> dict[str, Value]:
    """The slow and the free states at the end of a period that began at `x`, and whose loops ended with `values`."""
    stores: dict[str, Value] = {}
    for row in roles.slow:
        name, _, part = row.partition(".")
        single, change = values[name].imag if part == "im" else values[name].real, values[Kind.WORK("change", row)]
        stores[row] = np.where(change == change, widths.widened(variable(row)) + change, single)

    def integrate(now: State) -> tuple[State, list[Value]]:
        h = np.where(now[Kind.WORK("left")] < 1.01 * longest, now[Kind.WORK("left")], longest)
        step = runge_kutta(plant, {name: now[name] for name in x}, trial_voltage(plant), p, h)
        return step.end | {Kind.WORK("left"): now[Kind.WORK("left")] - h}, []

    if roles.free:
        end = repeat(x | {Kind.WORK("left"): p.Ts}, lambda now: now[Kind.WORK("left")] > 0, integrate)
        ends = rows.flatten({name: end[name] for name in plant.states}, Kind.STATE)
        stores |= {row: Real(ends[row]) for row in roles.free}
    return stores


def doubles_of(kernel: Kernel, roles: Roles, exact: Sequence[Node] = ()) -> set[Node]:
    """Returns the nodes of `advance` or `observe` that stay double. These include `exact` and all its inputs."""
    nodes = needed([*kernel.stores.values(), *kernel.table, *kernel.alarm])
    inputs = {node: Row(node.name) for node in nodes if node.op is Op.INPUT}
    whole = (Kind.GIVEN, Kind.METER, *[Kind.MEMORY] * bool(kernel.table))
    sources = {node for node, row in inputs.items() if row in (*TIME, *roles.unbounded) or row.kind in whole}
    kept = [node for row, node in kernel.stores.items() if row in roles.free or Row(row).kind is Kind.MEMORY]
    # What follows from the parameters alone is double whether or not `derive` has taken it out of this kernel.
    changing = [
        n for n in nodes if n.op in (Op.CARRIED, Op.RESULT) or (n in inputs and inputs[n].kind not in PARAMETERS)
    ]
    varying = dependents(nodes, changing)
    fixed = {node for node in nodes if node not in varying and node.args}
    wide = widths.spread([node for node in nodes if node not in fixed], sources)
    return wide | set(needed([*kept, *exact])) | {node for node in fixed if not node.boolean and node.op is not Op.NEG}
