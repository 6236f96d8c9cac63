"""The kernels that start an episode, and that set the plant's parameters when an event is due."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from copy import copy
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.llvm import Kernel
from csmc_gym.compiler.tracing import TraceError, call
from csmc_gym.compiler.transcript import Transcribed
from csmc_gym.compiler.values import Real, lift, variable
from csmc_gym.engine import driver
from csmc_gym.engine.kernels import bridge, losses, meter, rows
from csmc_gym.engine.kernels.bridge import DELAY
from csmc_gym.engine.kernels.config import START, Start, Structure
from csmc_gym.model.plant import Draw, Values, parameter_values
from csmc_gym.model.row_kinds import Kind

# For each event of a random episode, the keys that it holds: "t", perhaps "ramp", and parameter names.
EventKeys = Sequence[Collection[str]]


def _given(structure: Structure, key: str) -> Value:
    value = Kind.GIVEN.read(key)
    if key in structure.ranged:
        return value + (Kind.GIVEN.read(key, "high") - value) * Kind.UNIFORM.read("given", key)
    return value


def _given_state(name: str, kind: type) -> Value:
    return rows.read(Kind.GIVEN, {Kind.STATE(name): kind})[Kind.STATE(name)]


def _as_read_by(method: Callable[..., Any], p: Values, draw: Draw) -> Draw:
    """Returns `draw`, without `pinned` if a user's method never reads it.

    The method then needs to be traced only once, whichever parameters are pinned.
    """
    if isinstance(method, Transcribed):
        bare = copy(draw)
        del vars(bare)["pinned"]
        with suppress(TraceError):
            call(method, p, bare)
            return bare
    return draw


def _random_episode(
    structure: Structure, nominal: Mapping[str, Value], draw: Draw
) -> tuple[dict[str, Value], list[dict[str, Value]]]:
    plant = structure.plant
    method = plant.random.__qualname__
    p = parameter_values("parameter", nominal)
    drawn = checks.table(method, call(plant.random, p, _as_read_by(plant.random, p, draw)), ("params", "events"))
    changing = rows.of_kind(plant, ("component", "load", "reference"))
    params = checks.table(f"the params of {method}", drawn.get("params"), changing)
    events = [checks.table(f"an event of {method}", e, ["t", "ramp", *changing]) for e in drawn.get("events", ())]
    if any("t" not in event for event in events):
        raise ValueError(f"every event of {method} needs a time 't'")
    params, *events = ({k: v for k, v in table.items() if k not in draw.pinned} for table in (params, *events))
    return params, [event for event in events if event.keys() - {"t", "ramp"}]


def start_kernel(structure: Structure) -> tuple[Kernel, EventKeys]:
    """Traces the kernel that starts an episode, and returns it with the keys of each random event.

    A structure can have several ways to start, and each lane takes one of them. The events that belong to the other
    ways get an infinite time, so they never happen.
    """
    slots: list[list[str]] = []
    firsts: dict[tuple[tuple[str, ...], ...], int] = {}
    results = []
    for start in structure.starts:
        stores, events = _start(structure, start)
        shape = tuple(map(tuple, events))
        if shape not in firsts:
            firsts[shape] = len(slots)
            slots += map(list, shape)
        stores |= {Kind.EVENT(k, key): v for k, event in enumerate(events, firsts[shape]) for key, v in event.items()}
        results.append(stores)
    taken: dict[str, Node] = {}
    for number, stores in enumerate(results):
        for k, keys in enumerate(slots):
            for key in keys:
                stores.setdefault(Kind.EVENT(k, key), np.inf if key == "t" else stores.get(Kind.MODEL(key), 0.0))
        for row, node in rows.flatten(stores).items():
            chosen: Value = np.where(variable(START) == number, Real(node), Real(taken[row])) if number else Real(node)
            taken[row] = chosen.node
    return Kernel(taken), slots


def _start(structure: Structure, start: Start) -> tuple[dict[str, Value], list[dict[str, Value]]]:
    plant = structure.plant
    nominal = {name: _given(structure, f"params/{name}") for name in plant.parameters}
    periods = np.ceil(Kind.GIVEN.read("duration") / nominal["Ts"] - driver.TOLERANCE)
    periods = np.where(Kind.GIVEN.read("duration") > 0, periods, plant.random_periods)
    draw = Draw(periods * nominal["Ts"], start.pinned)
    drawn, events = _random_episode(structure, nominal, draw) if structure.random else ({}, [])
    nominal |= drawn
    factors = {name: _given(structure, f"mismatch/{name}") for name in sorted(structure.mismatched)}
    p = parameter_values("parameter", {name: value * factors.get(name, 1.0) for name, value in nominal.items()})

    types = {**plant.states, **plant.memory}
    x = {name: lift(kind(0)) for name, kind in types.items()} | rows.named(plant.initial, p, types=types)
    if structure.random:
        x |= rows.named(plant.random_initial, p, _as_read_by(plant.random_initial, p, draw), types=types)
    x |= {name: _given_state(name, types[name]) for name in sorted(start.states)}
    action = structure.action
    means = call(plant.first_command, rows.true_state(x), p) if action.kind == "Duty" else [action.rest] * plant.legs
    first = action.centred([np.clip(lift(mean), -1.0, 1.0) for mean in means])
    settled: dict[str, Value] = {Kind.MODEL(name): value for name, value in nominal.items()}
    settled |= {row: _given(structure, row) for row in map(Kind.KEYWORD, sorted(structure.varying))}
    queue = [bridge.shape(structure, first, lift(structure[DELAY] // 1 - 1 - age), settled) for age in range(2)]

    limit = Kind.GIVEN.read("step_limit")  # it can also prolong a random episode that has no duration
    stores = {
        "step": 0.0,
        "status": 0.0,
        "steps": np.where((Kind.GIVEN.read("duration") > 0) | (limit == np.inf), np.minimum(periods, limit), limit),
        "direction": 1 + 0j,
    }
    stores |= {(Kind.STATE if name in plant.states else Kind.MEMORY)(name): value for name, value in x.items()}
    stores |= settled
    stores |= {Kind.FACTOR(name): value for name, value in factors.items()}
    stores |= {Kind.APPLIED(leg): pulse.mean for leg, pulse in enumerate(first)}
    stores |= bridge.write_queue(structure, queue) | bridge.gates_at_rest(structure)
    if structure.metered:
        stores |= meter.at_start(plant) | losses.at_start(structure)
    return stores, events


class Change(NamedTuple):
    """What a random event does to one parameter."""

    begin: Value
    ramp: Value
    target: Value


def _in_time_order(changes: Sequence[Change]) -> list[Change]:
    """Each lane has drawn its own times, so the kernel sorts them. Changes at one time keep their order."""
    ordered = list(changes)
    for last in range(1, len(ordered)):
        for k in range(last, 0, -1):
            a, b = ordered[k - 1], ordered[k]
            for place, pair in ((k - 1, (b, a)), (k, (a, b))):
                ordered[place] = Change(*(np.where(b.begin < a.begin, *parts) for parts in zip(*pair, strict=True)))
    return ordered


def retune_kernel(structure: Structure, events: EventKeys) -> Kernel:
    """Traces the kernel that sets the true parameters for the present time.

    It works out the random events itself. The driver has already looked up the parameters that a written scenario
    changes.
    """
    plant = structure.plant
    now = variable("step") * Kind.MODEL.read("Ts")
    t, due = (variable("step") + driver.TOLERANCE) * Kind.MODEL.read("Ts"), variable("due")
    values = {name: Kind.MODEL.read(name) for name in rows.of_kind(plant, ("component", "load", "reference"))}
    slopes = dict.fromkeys(values, lift(0.0))
    changes: dict[str, list[Change]] = {name: [] for name in values}
    for k, keys in enumerate(events):
        begin, ramp = Kind.EVENT.read(k, "t"), Kind.EVENT.read(k, "ramp") if "ramp" in keys else lift(0.0)
        ramping = (t >= begin) & (t < begin + ramp) & (ramp > 0)
        due = np.minimum(due, np.where(t < begin, begin, np.where(ramping, now, np.inf)))
        for name in [key for key in keys if key in values]:
            changes[name].append(Change(begin, ramp, Kind.EVENT.read(k, name)))
    for name, listed in changes.items():
        for change, following in pairwise([*_in_time_order(listed), None]):
            begin, ramp, target = change  # type: ignore[misc]
            # The next event takes over from where this one's ramp has got to.
            until = np.where(t < following.begin, now, following.begin) if following else now
            reached = np.minimum(t, following.begin) if following else t
            ramping = (t >= begin) & (reached < begin + ramp) & (ramp > 0)
            slope = (target - values[name]) / ramp
            values[name] = np.where(
                ramping, values[name] + slope * (until - begin), np.where(t < begin, values[name], target)
            )
            slopes[name] = np.where(ramping, slope, np.where(t < begin, slopes[name], 0.0))
    for name in structure.scheduled:
        values[name], slopes[name] = Kind.WORK.read("scheduled", name), Kind.WORK.read("slope", name)
    stores: dict[str, Value] = {
        Kind.PLANT(name): value * Kind.FACTOR.read(name) if name in structure.mismatched else value
        for name, value in values.items()
    }
    stores |= {Kind.SLOPE(name): slopes[name] for name in rows.of_kind(plant, ["reference"])}
    return Kernel(rows.flatten({**stores, "due": due}))
