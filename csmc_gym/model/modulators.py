"""Modulators: from a direction, a voltage or a vector number to one pulse for each leg."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csmc_gym.base.polynomials import SECTOR_SERIES, polynomial
from csmc_gym.base.vectors import ACTIVE_LENGTH, SIN_60, Value, largest, phases, smallest, space_vector

PULSE_ORDERS = ("paper", "centred")


class Pulse(NamedTuple):
    """A leg's period: level `outer` (-1 or +1) at both ends, and the other level for a centred share `width`."""

    outer: Value
    width: Value

    @property
    def inner(self) -> Value:
        return -self.outer

    @property
    def mean(self) -> Value:
        return self.outer * (1 - 2 * self.width)


class Sector(NamedTuple):
    """Where a direction lies: between the active vectors whose legs are `behind` and `ahead`, a share `d` along."""

    behind: tuple[Value, ...]
    ahead: tuple[Value, ...]
    d: Value

    @property
    def mean(self) -> Value:
        """CSA's mean vector."""
        return space_vector(*(a + self.d * (b - a) for a, b in zip(self.behind, self.ahead, strict=True)))


def sector(direction: Value) -> Sector:
    """The sector of a direction of any length. Zero counts as 0°."""
    lower = (direction.imag < 0) | ((direction.imag == 0) & (direction.real < 0))
    sign = np.where(lower, -1.0, 1.0)
    # The distances from the lines at 0°, 60° and 120°, once the direction is turned into the upper half-plane.
    x, to_0 = sign * (SIN_60 * direction.real), abs(direction.imag)
    to_60, to_120 = x - 0.5 * to_0, x + 0.5 * to_0
    past_60, past_120 = (to_60 <= 0) & (to_0 > 0), (to_120 <= 0) & (to_0 > 0)
    behind = np.where(past_120, -sign, sign), np.where(past_60, sign, -sign), -sign
    ahead = -behind[1], -behind[2], -behind[0]
    to_behind = np.where(past_120, -to_120, np.where(past_60, -to_60, to_0))
    both = np.where(past_120, -to_60, np.where(past_60, to_0, to_120))
    t = 2 * to_behind / np.where(both > 0, both, 1.0) - 1  # √3 times the tangent from the sector's middle
    return Sector(behind, ahead, np.clip(0.5 + t * polynomial(SECTOR_SERIES, t * t), 0.0, 1.0))


def sbi(direction: Value) -> Value:
    """The number, 1 to 6, of the active vector nearest the direction."""
    return np.floor(np.angle(direction) * (3 / math.pi) + 0.5) % 6 + 1


def zcsa(direction: Value, d0: Value, order: str = "paper") -> list[Pulse]:
    """zCSA: the two active vectors beside the direction, and a zero vector for the share d0. CSA is d0 = 0."""
    behind, ahead, d = sector(direction)
    zero: Value = sum(behind)  # the level of the zero vector one switch away from `behind`
    first, second, first_share = ahead, behind, (1 - d0) * d
    if order == "centred":
        odd = zero < 0
        first = tuple(np.where(odd, b, a) for b, a in zip(behind, ahead, strict=True))
        second = tuple(np.where(odd, a, b) for b, a in zip(behind, ahead, strict=True))
        first_share, zero = (1 - d0) * np.where(odd, 1 - d, d), 1.0
    return [
        Pulse(outer, np.where(inner != outer, 1 - first_share, np.where(outer != zero, d0, 0.0)))
        for outer, inner in zip(first, second, strict=True)
    ]


def centred(means: Sequence[Value]) -> list[Pulse]:
    """Centred high pulses with the given mean values in [-1, 1]."""
    return [Pulse(-1.0, (1 + mean) / 2) for mean in means]


def vector_legs(number: Value, legs: int = 3) -> list[Value]:
    """The leg levels of a vector. With four legs, 8 to 15 are 0 to 7 with the fourth leg high."""
    n = number % 8
    high = [(n == 1) | (n == 2) | (n >= 6), ((n >= 2) & (n <= 4)) | (n == 7), n >= 4, number >= 8]
    return [np.where(leg, 1.0, -1.0) for leg in high[:legs]]


def active_vector(number: Value) -> Value:
    """The space vector of vector 1 to 6."""
    return ACTIVE_LENGTH * np.exp(1j * (math.pi / 3) * (number - 1))


def svpwm(u: Value) -> list[Value]:
    """Leg means that give the voltage u (in units of Vdc), shortened to the hexagon if it lies outside."""
    legs = phases(u)
    high, low = largest(legs), smallest(legs)
    return [(leg - (high + low) / 2) / np.maximum((high - low) / 2, 1.0) for leg in legs]
