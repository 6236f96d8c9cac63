"""Turns commands into segments, which are stretches of a period in which no leg switches.

A command holds one pulse for each leg, and waits in a queue until the delay has passed. Dead time and the minimum pulse
then move the edges between the segments.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value, smallest, space_vector
from csmc_gym.compiler.values import LegVector, lift, variable
from csmc_gym.engine.kernels.config import Keyword, Structure
from csmc_gym.engine.kernels.report import INFO
from csmc_gym.engine.kernels.reward import counts_edges, prices_losses
from csmc_gym.model.modulators import Pulse
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind
from csmc_gym.model.three_levels import T_ZERO, AnyPulse, LevelPulse, guarded, level_count

# A pulse below this share of a period is a rounding error, as from a float32 action, and must not count as switching.
SLIVER = 1e-6
LONGEST_DELAY = 2
# In single precision, times within a period are rounded by up to this share of it.
SINGLE_ROUNDING = 4e-7

RowReader = Callable[[str], Value]

DELAY = Keyword(
    "delay",
    "The periods from a sample to its command, from 0 to 2.",
    1.0,
    table="effects",
    check=lambda given, _: checks.number("delay (in periods)", given, 0, LONGEST_DELAY),
    unit="",
    usual="the plant's",
    flag=True,
    exported=True,
    first_release=True,
)


def _time_in_period(name: str, meaning: str, realistic: float, **traits: Any) -> Keyword[float]:
    return Keyword(
        name,
        meaning,
        0.0,
        table="effects",
        check=lambda given, config: checks.number(name, given, 0, np.min(config.periods()[0]) / 2, "s"),
        unit="s",
        varies=True,
        realistic=lambda *_: realistic,
        first_release=True,
        **traits,
    )


DEAD_TIME = _time_in_period("dead_time", "Both switches of a leg are off for so long at each edge.", 0.5e-6)
MIN_PULSE = _time_in_period("min_pulse", "The shortest pulse that the bridge makes.", 0.5e-6, exported=True)


class Segment(NamedTuple):
    share: Value
    levels: Sequence[Value]


def voltage(plant: Plant, levels: Sequence[Value]) -> Value:
    """Returns the `u` that the plant's `derivative` gets for these leg levels."""
    if plant.legs == 3 and level_count(plant) == 3:
        return LegVector(space_vector(*levels), levels)
    return space_vector(*levels) if plant.legs == 3 else tuple(levels)


def rounding(structure: Structure, h: Value) -> Value:
    """Returns the time below which what is left after a step of `h` is only a rounding error."""
    return SINGLE_ROUNDING * Kind.MODEL.read("Ts") if structure.single else 1e-9 * h


def _follows_gates(structure: Structure) -> bool:
    """Whether anything depends on where the edges are."""
    has_timers = structure.has(DEAD_TIME) or structure.has(MIN_PULSE)
    return has_timers or counts_edges(structure) or structure.has(INFO) or structure.metered


def queue_length(structure: Structure) -> int:
    """Returns how many past commands are kept.

    With three levels, the last command decides what the next may do, so it is kept even without a delay.
    """
    return max(math.ceil(structure[DELAY]), structure.action.levels - 2)


def _kept_fields(structure: Structure) -> Sequence[str]:
    if structure.action.levels == 3:
        return LevelPulse._fields
    return Pulse._fields if structure.action.pulsing_legs else ("outer",)


def read_queue(structure: Structure) -> list[list[AnyPulse]]:
    """Returns the past commands that the queue holds, newest first."""
    kind, kept = LevelPulse if structure.action.levels == 3 else Pulse, _kept_fields(structure)
    return [
        [
            kind(*(Kind.QUEUE.read(age, leg, field) if field in kept else lift(0.0) for field in kind._fields))
            for leg in range(structure.plant.legs)
        ]
        for age in range(queue_length(structure))
    ]


def write_queue(structure: Structure, commands: Sequence[Sequence[AnyPulse]]) -> dict[str, Value]:
    return {
        Kind.QUEUE(age, leg, field): getattr(pulse, field)
        for age, command in enumerate(commands[: queue_length(structure)])
        for leg, pulse in enumerate(command)
        for field in _kept_fields(structure)
    }


def shape(
    structure: Structure, command: Sequence[AnyPulse], acting_step: Value, starting: Mapping[str, Value] | None = None
) -> list[AnyPulse]:
    """Returns the command as a PWM unit would play it.

    Pulses that are too short are dropped. If a step is half a carrier period, each pulse is mirrored in the falling
    half. With three levels, no leg may jump from one rail to the other after the last command.

    For an episode's first command, `starting` holds the new episode's rows, since the block still has the last one's.
    """
    read = starting.__getitem__ if starting else variable
    if structure.action.levels == 3:
        return _without_jumps(structure, command, command if starting else read_queue(structure)[0], read)
    if not structure.action.pulsing_legs:
        return [Pulse(lift(pulse.outer), lift(0.0)) for pulse in command]
    half = structure.plant.half_pulses
    pulses: list[AnyPulse] = []
    for pulse in command:
        outer, width = pulse.outer, _playable(structure, pulse.width, read)
        if half:
            falling = acting_step % 2 == 1
            outer, width = np.where(falling, -outer, outer), np.where(falling, 1 - width, width)
        pulses.append(Pulse(lift(outer), width))
    return pulses


def _min_pulse(structure: Structure, read: RowReader) -> Value:
    return read(MIN_PULSE.row) if structure.has(MIN_PULSE) else 0.0


def _playable(structure: Structure, width: Value, read: RowReader) -> Value:
    """Returns `width`, or 0 if the pulse would be too short, or 1 if the rest of the period would be."""
    shortest = _min_pulse(structure, read) / read(Kind.MODEL("Ts")) / (2 if structure.plant.half_pulses else 1)
    shortest = np.maximum(shortest, SLIVER)
    return np.where(width < shortest, 0.0, np.where(width > 1 - shortest, 1.0, width))


def _without_jumps(
    structure: Structure, command: Sequence[AnyPulse], last: Sequence[AnyPulse], read: RowReader
) -> list[AnyPulse]:
    Ts, vector = read(Kind.MODEL("Ts")), structure.action.choices
    t_zero = read(Kind.MODEL("t_zero")) if "t_zero" in structure.plant.parameters else np.minimum(T_ZERO, Ts / 4)
    # A minimum pulse can hold a leg at its rail for that much longer.
    widest = np.maximum(1 - 2 * np.maximum((t_zero + _min_pulse(structure, read)) / Ts, SLIVER), 0.0)
    pulses = []
    for pulse, before in zip(command, last, strict=True):
        width = lift(1.0) if vector else _playable(structure, pulse.width, read)
        pulse = LevelPulse(np.where(width == 1, pulse.inner, pulse.outer), pulse.inner, width)
        pulses.append(guarded(pulse, before, widest))
    if vector:  # a leg that holds its level can have any width, and with one width a period has three segments
        width = smallest([pulse.width for pulse in pulses])
        pulses = [pulse._replace(width=width) for pulse in pulses]
    return [LevelPulse(*map(lift, pulse)) for pulse in pulses]


def segments(structure: Structure, command: Sequence[AnyPulse]) -> list[Segment]:
    """Splits the period of a command into its segments, in the order of time.

    All pulses are centred, so each narrower one lies inside the wider ones. The sorted widths therefore divide the
    period into "rings": pairs of equal segments on either side of its centre, from the outside in.
    """
    widths = [pulse.width for pulse in command]
    for end in range(len(widths) - 1, 0, -1):
        for k in range(end):
            widths[k], widths[k + 1] = np.maximum(widths[k], widths[k + 1]), np.minimum(widths[k], widths[k + 1])
    widths = widths[: structure.action.pulsing_legs]
    rings = [
        Segment(outside - inside, [np.where(p.width >= outside, p.inner, p.outer) if k else p.outer for p in command])
        for k, (outside, inside) in enumerate(zip([lift(1.0), *widths], [*widths, 0.0], strict=True))
    ]
    if structure.plant.half_pulses:
        return rings
    halves = [Segment(ring.share / 2, ring.levels) for ring in rings[:-1]]
    return [*halves, rings[-1], *reversed(halves)]


def part(structure: Structure, whole: Sequence[Segment], start: float, stop: float) -> list[Segment]:
    """Cuts the segments down to what lies between `start` and `stop`, which are shares of the period."""
    result, t = [], lift(0.0)
    for share, levels in whole:
        inside = np.minimum(t + share, stop) - np.maximum(t, start)
        result.append(Segment(np.where(inside > (SINGLE_ROUNDING if structure.single else 1e-12), inside, 0.0), levels))
        t = t + share
    return result


def playing(structure: Structure, commands: Sequence[Sequence[AnyPulse]]) -> list[Segment]:
    """Returns the segments that play in this period. `commands` is the new command, followed by the queue."""
    periods, fraction = divmod(structure[DELAY], 1)
    whole = segments(structure, commands[int(periods)])
    if not fraction:
        return whole
    earlier = segments(structure, commands[int(periods) + 1])
    return part(structure, earlier, 1 - fraction, 1) + part(structure, whole, 0, 1 - fraction)


def mean_levels(structure: Structure, commands: Sequence[Sequence[AnyPulse]]) -> list[Value]:
    """Returns each leg's commanded level, averaged over this period."""
    if structure[DELAY] % 1:
        return _integral(playing(structure, commands), structure.plant.legs)
    return [pulse.mean for pulse in commands[int(structure[DELAY])]]


def pending_levels(structure: Structure) -> list[Value]:
    """Returns each leg's level, integrated over the commands that have not been played yet. Time is in periods."""
    return _integral([each for parts in _unplayed(structure) for each in parts], structure.plant.legs)


def pending_commands(structure: Structure) -> list[list[Value]]:
    """Returns `pending_levels` split by command, newest first, with zeros for a command that has been played."""
    commands = [*_unplayed(structure), *[[]] * LONGEST_DELAY][:LONGEST_DELAY]
    return [_integral(parts, structure.plant.legs) for parts in commands]


def _unplayed(structure: Structure) -> list[list[Segment]]:
    periods, fraction = divmod(structure[DELAY], 1)
    queue = read_queue(structure)
    commands = [[Segment(1.0, [pulse.mean for pulse in command])] for command in queue[: int(periods)]]
    return [*commands, part(structure, segments(structure, queue[-1]), 1 - fraction, 1)] if fraction else commands


def _integral(parts: Sequence[Segment], legs: int) -> list[Value]:
    return [lift(sum(share * levels[leg] for share, levels in parts)) for leg in range(legs)]


def _pairs(structure: Structure, level: Value) -> dict[str, Value]:
    """The state, -1 or +1, of each of a leg's complementary pairs of switches. The level is their mean."""
    if structure.action.levels == 2:
        return {"": level}
    return {"upper_": np.where(level > 0, 1.0, -1.0), "lower_": np.where(level < 0, -1.0, 1.0)}


def gates_at_rest(structure: Structure) -> dict[str, float]:
    """Returns the starting values of each leg's gate, and of its timers for dead time and the minimum pulse."""
    rest = structure.action.rest
    fields = {"level": rest} if _follows_gates(structure) else {}
    for pair, gate in _pairs(structure, rest).items() if structure.has(DEAD_TIME) else ():
        fields |= {f"{pair}dead": 0.0, f"{pair}freewheel": float(gate)}
    if structure.has(MIN_PULSE):
        fields["hold"] = 0.0
    if structure.keeps_ledger or prices_losses(structure):
        fields["output"] = rest  # the level that the leg really had
    return {Kind.GATE(leg, field): value for leg in range(structure.plant.legs) for field, value in fields.items()}


class Switching(NamedTuple):
    h: Value  # how long the levels last
    levels: list[Value]
    edges: list[Value]  # 1 for each leg that switched just now
    gates: dict[str, Value]  # after h


def switch(
    structure: Structure,
    gates: Mapping[str, Value],
    wanted: Sequence[Value],
    currents: Sequence[Value],
    h: Value,
    shortened: Callable[[list[Value], Value], Value] = lambda _, h: h,
) -> Switching:
    """Moves the gates toward `wanted` and holds them for at most `h`; a lane with h = 0 is left as it is.

    `shortened` gets the levels and that time, and may end it sooner.
    """
    if not _follows_gates(structure):
        return Switching(shortened(list(wanted), h), list(wanted), [], {})
    after: dict[str, Value] = {}
    levels, edges, timers = [], [], {}
    for leg, (want, current) in enumerate(zip(wanted, currents, strict=True)):
        row = partial(Kind.GATE, leg)
        edge = (h > 0) & (want != gates[row("level")])
        if structure.has(MIN_PULSE):
            edge &= gates[row("hold")] <= 0
            timers[row("hold")] = np.where(edge, structure[MIN_PULSE], gates[row("hold")])
        after[row("level")] = np.where(edge, want, gates[row("level")])
        level = after[row("level")] if structure.has(MIN_PULSE) else want
        if structure.has(DEAD_TIME):
            were, are = _pairs(structure, gates[row("level")]), _pairs(structure, level)
            states: list[Value] = []
            for pair, wish in _pairs(structure, want).items():
                turns = edge & (wish != were[pair]) if pair else edge
                dead, freewheel = row(f"{pair}dead"), row(f"{pair}freewheel")
                # With both switches off, a diode carries the current and ties the leg to the opposite level.
                diode = np.where(current == 0, wish, -np.sign(current))
                after[freewheel] = np.where(turns, diode, gates[freewheel])
                timers[dead] = np.where(turns, structure[DEAD_TIME], gates[dead])
                states.append(np.where(timers[dead] > 0, after[freewheel], are[pair]))
            level = sum(states) / len(states)
        levels.append(level)
        edges.append(np.where(edge, 1.0, 0.0))
    h = shortened(levels, h)
    for timer in timers.values():
        h = np.minimum(h, np.where(timer > 0, timer, np.inf))
    # A timer must not outlive a pulse of exactly its own length by a rounding error.
    after |= {key: np.where(timer - h > rounding(structure, h), timer - h, 0.0) for key, timer in timers.items()}
    return Switching(h, levels, edges, after)
