"""Modulation for legs that can also rest at the link's middle point, which is level 0."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from csmc_gym.base.vectors import Value, largest, smallest
from csmc_gym.model import modulators

# The least time at level 0 between the rails, for a plant that has no parameter `t_zero`.
T_ZERO = 1e-6
# From this share of Vdc on, the middle point's voltage gets all the offset that there is room for.
FULL_EFFORT = 0.01


def level_count(plant: Any) -> int:
    """Of a plant or its class. Only a 3 in the class counts, since a plant may use the name for something else."""
    kind: Any = plant if isinstance(plant, type) else type(plant)
    return 3 if isinstance(kind.levels, Real) and kind.levels == 3 and "levels" not in kind.parameters else 2


class LevelPulse(NamedTuple):
    """A leg's period: level `outer` at both ends, and level `inner` for a centred share `width`."""

    outer: Value
    inner: Value
    width: Value

    @property
    def mean(self) -> Value:
        return self.outer + (self.inner - self.outer) * self.width


AnyPulse = modulators.Pulse | LevelPulse


def phase_disposition(mean: Value) -> LevelPulse:
    """The two levels next to the mean, with the higher one in the centre."""
    below = np.where(mean < 0, -1.0, 0.0)
    return LevelPulse(below, below + 1, mean - below)


def rail_touched(pulse: AnyPulse, widest: Value) -> Value:
    """The rail, -1 or +1, at which a pulse ends or which it has only just left; else 0."""
    return np.where(pulse.outer != 0, pulse.outer, np.where(pulse.width > widest, pulse.inner, 0.0))


def guarded(pulse: LevelPulse, last: AnyPulse, widest: Value) -> LevelPulse:
    """`pulse`, or one that begins and ends at 0 if it would touch the rail opposite to the one that `last` touched."""
    rail = rail_touched(pulse, widest)
    jumps = rail * rail_touched(last, widest) < 0
    instead = LevelPulse(0.0, rail, np.minimum(abs(pulse.mean), widest))
    return LevelPulse(*(np.where(jumps, *pair) for pair in zip(instead, pulse, strict=True)))


def vector_legs(number: Value, legs: int = 3) -> list[Value]:
    """The leg levels of a vector: the digits of its number in base 3, each less 1."""
    levels = []
    for place in 3 ** np.arange(legs)[::-1]:
        digit = np.where(number >= 2 * place, 2.0, np.where(number >= place, 1.0, 0.0))
        levels.append(digit - 1)
        number = number - place * digit
    return levels


def vector_number(levels: Sequence[Value]) -> Value:
    return sum(3**place * (level + 1) for place, level in enumerate(reversed(levels)))


def zcsa_means(direction: Value, d0: Value) -> list[Value]:
    """The leg means of CSA with two levels, shortened by the share d0."""
    behind, ahead, d = modulators.sector(direction)
    return [(1 - d0) * (a + d * (b - a)) for a, b in zip(behind, ahead, strict=True)]


class Midpoint(NamedTuple):
    """What a controller knows of the link's middle point: its voltage over Vdc, and the currents out of the legs."""

    drift: Value
    currents: Sequence[Value]


def balanced(means: Sequence[Value], midpoint: Midpoint | None) -> list[Value]:
    """Leg means with a common offset that pulls the middle point back. The load does not see the offset."""
    if midpoint is None:
        return list(means)
    high, low = largest(means), smallest(means)
    means, room = [mean - (high + low) / 2 for mean in means], np.maximum(1 - (high - low) / 2, 0.0)
    # Its sign says whether a positive offset raises the middle point.
    effect = sum((abs(m + room) - abs(m - room)) * i for m, i in zip(means, midpoint.currents, strict=True))
    offset = room * np.clip(midpoint.drift / FULL_EFFORT, -1.0, 1.0) * np.sign(effect)
    return [mean - offset for mean in means]
