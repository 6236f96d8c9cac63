"""The bridge: delayed commands become segments of constant leg levels, which dead time and a minimum pulse bend."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from csmc_gym.base.vectors import Value, space_vector
from csmc_gym.compiler.values import lift
from csmc_gym.engine.structure import Structure
from csmc_gym.model.modulators import Pulse
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind

# Shares of a period below this are rounding, as from a float32 action, and must not count as edges.
SLIVER = 1e-6
LONGEST_DELAY = 2
# In single precision, times within a period are rounded by up to this share of it.
SINGLE_ROUNDING = 4e-7


class Segment(NamedTuple):
    share: Value
    levels: Sequence[Value]


def voltage(plant: Plant, levels: Sequence[Value]) -> Value:
    """The `u` that the plant sees."""
    return space_vector(*levels) if plant.legs == 3 else tuple(levels)


def rounding(structure: Structure, h: Value) -> Value:
    """What may be left of a time that a step of `h` has used up."""
    return SINGLE_ROUNDING * Kind.MODEL.read("Ts") if structure.single else 1e-9 * h


def queue_length(structure: Structure) -> int:
    return math.ceil(structure.delay)


def read_queue(structure: Structure) -> list[list[Pulse]]:
    """The commands in flight, newest first."""
    pulsing = structure.action.pulsing_legs
    return [
        [
            Pulse(Kind.QUEUE.read(age, leg, "outer"), Kind.QUEUE.read(age, leg, "width") if pulsing else lift(0.0))
            for leg in range(structure.plant.legs)
        ]
        for age in range(queue_length(structure))
    ]


def write_queue(structure: Structure, commands: Sequence[Sequence[Pulse]]) -> dict[str, Value]:
    fields = Pulse._fields if structure.action.pulsing_legs else ("outer",)
    return {
        Kind.QUEUE(age, leg, field): getattr(pulse, field)
        for age, command in enumerate(commands[: queue_length(structure)])
        for leg, pulse in enumerate(command)
        for field in fields
    }


def shape(structure: Structure, command: Sequence[Pulse], acting_step: Value) -> list[Pulse]:
    """The command as the modulator's hardware will play it: short pulses dropped, and on the right carrier half."""
    if not structure.action.pulsing_legs:
        return [Pulse(lift(pulse.outer), lift(0.0)) for pulse in command]
    half = structure.plant.half_pulses
    shortest = np.maximum(structure.min_pulse / Kind.MODEL.read("Ts") / (2 if half else 1), SLIVER)
    pulses = []
    for outer, width in command:
        width = np.where(width < shortest, 0.0, np.where(width > 1 - shortest, 1.0, width))
        if half:
            falling = acting_step % 2 == 1
            outer, width = np.where(falling, -outer, outer), np.where(falling, 1 - width, width)
        pulses.append(Pulse(lift(outer), width))
    return pulses


def segments(structure: Structure, command: Sequence[Pulse]) -> list[Segment]:
    """One period in order. Centred pulses nest, so sorting the widths gives rings from the outside in."""
    widths = [pulse.width for pulse in command]
    for end in range(len(widths) - 1, 0, -1):
        for k in range(end):
            widths[k], widths[k + 1] = np.maximum(widths[k], widths[k + 1]), np.minimum(widths[k], widths[k + 1])
    widths = widths[: structure.action.pulsing_legs]
    rings = [
        Segment(outside - inside, [np.where(p.width >= outside, -p.outer, p.outer) if k else p.outer for p in command])
        for k, (outside, inside) in enumerate(zip([lift(1.0), *widths], [*widths, 0.0], strict=True))
    ]
    if structure.plant.half_pulses:
        return rings
    halves = [Segment(ring.share / 2, ring.levels) for ring in rings[:-1]]
    return [*halves, rings[-1], *reversed(halves)]


def part(structure: Structure, whole: Sequence[Segment], start: float, stop: float) -> list[Segment]:
    """The segments between two shares of their period."""
    result, t = [], lift(0.0)
    for share, levels in whole:
        inside = np.minimum(t + share, stop) - np.maximum(t, start)
        result.append(Segment(np.where(inside > (SINGLE_ROUNDING if structure.single else 1e-12), inside, 0.0), levels))
        t = t + share
    return result


def playing(structure: Structure, commands: Sequence[Sequence[Pulse]]) -> list[Segment]:
    """This period's segments, from the new command and the queue."""
    periods, fraction = divmod(structure.delay, 1)
    whole = segments(structure, commands[int(periods)])
    if not fraction:
        return whole
    earlier = segments(structure, commands[int(periods) + 1])
    return part(structure, earlier, 1 - fraction, 1) + part(structure, whole, 0, 1 - fraction)


def mean_levels(structure: Structure, commands: Sequence[Sequence[Pulse]]) -> list[Value]:
    """Each leg's commanded mean over this period."""
    if structure.delay % 1:
        return _integral(playing(structure, commands), structure.plant.legs)
    return [pulse.mean for pulse in commands[int(structure.delay)]]


def pending_levels(structure: Structure) -> list[Value]:
    """Each leg's commanded level, integrated over all that is still to be played, in periods."""
    return _integral([each for parts in _unplayed(structure) for each in parts], structure.plant.legs)


def pending_commands(structure: Structure) -> list[list[Value]]:
    """The same for each command that can be in flight, newest first."""
    commands = [*_unplayed(structure), *[[]] * LONGEST_DELAY][:LONGEST_DELAY]
    return [_integral(parts, structure.plant.legs) for parts in commands]


def _unplayed(structure: Structure) -> list[list[Segment]]:
    periods, fraction = divmod(structure.delay, 1)
    queue = read_queue(structure)
    commands = [[Segment(1.0, [pulse.mean for pulse in command])] for command in queue[: int(periods)]]
    return [*commands, part(structure, segments(structure, queue[-1]), 1 - fraction, 1)] if fraction else commands


def _integral(parts: Sequence[Segment], legs: int) -> list[Value]:
    return [lift(sum(share * levels[leg] for share, levels in parts)) for leg in range(legs)]


def gates_at_rest(structure: Structure) -> dict[str, float]:
    """Each leg's gate, and the timers of the effects that are on."""
    fields = {"level": -1.0} if structure.follows_gates else {}
    if structure.dead_time:
        fields |= {"dead": 0.0, "freewheel": -1.0}
    if structure.min_pulse:
        fields["hold"] = 0.0
    return {Kind.GATE(leg, field): value for leg in range(structure.plant.legs) for field, value in fields.items()}


class Switching(NamedTuple):
    h: Value  # how long the levels last
    levels: list[Value]
    edges: list[Value]  # 1 for each leg that switched just now
    gates: dict[str, Value]  # after h


def switch(
    structure: Structure, gates: Mapping[str, Value], wanted: Sequence[Value], currents: Sequence[Value], h: Value
) -> Switching:
    """Moves the gates toward `wanted` and holds them for at most `h`; a lane with h = 0 is left as it is."""
    if not structure.follows_gates:
        return Switching(h, list(wanted), [], {})
    after: dict[str, Value] = {}
    levels, edges, timers = [], [], {}
    for leg, (want, current) in enumerate(zip(wanted, currents, strict=True)):
        row = partial(Kind.GATE, leg)
        edge = (h > 0) & (want != gates[row("level")])
        if structure.min_pulse:
            edge &= gates[row("hold")] <= 0
            timers[row("hold")] = np.where(edge, structure.min_pulse, gates[row("hold")])
        after[row("level")] = np.where(edge, want, gates[row("level")])
        level = after[row("level")] if structure.min_pulse else want
        if structure.dead_time:
            # With both switches off, a diode carries the current and ties the leg to the opposite rail.
            diode = np.where(current == 0, want, -np.sign(current))
            after[row("freewheel")] = np.where(edge, diode, gates[row("freewheel")])
            timers[row("dead")] = np.where(edge, structure.dead_time, gates[row("dead")])
            level = np.where(timers[row("dead")] > 0, after[row("freewheel")], level)
        levels.append(level)
        edges.append(np.where(edge, 1.0, 0.0))
    for timer in timers.values():
        h = np.minimum(h, np.where(timer > 0, timer, np.inf))
    # A timer must not outlive a pulse of exactly its own length by a rounding error.
    after |= {key: np.where(timer - h > rounding(structure, h), timer - h, 0.0) for key, timer in timers.items()}
    return Switching(h, levels, edges, after)
