"""Space vectors: complex, amplitude-invariant. Every function takes numbers, arrays or traced values."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

# A number, an array of numbers, or a traced stand-in for one.
Value = Any

SIN_60 = math.sqrt(3) / 2
ACTIVE_LENGTH = 4 / 3
# The legs of vectors 0 to 7.
LEGS = ((-1, -1, -1), (1, -1, -1), (1, 1, -1), (-1, 1, -1), (-1, 1, 1), (-1, -1, 1), (1, -1, 1), (1, 1, 1))


def space_vector(a: Value, b: Value, c: Value) -> Value:
    """The amplitude-invariant space vector of three phases. What they have in common drops out."""
    return (2 * a - b - c) / 3 + 1j * ((b - c) / math.sqrt(3))


def phases(z: Value) -> tuple[Value, Value, Value]:
    """Phases a, b and c of a space vector."""
    return z.real, -0.5 * z.real + SIN_60 * z.imag, -0.5 * z.real - SIN_60 * z.imag


def squared(z: Value) -> Value:
    return z.real * z.real + z.imag * z.imag


def unit(z: Value) -> Value:
    """z/|z|, and 1 where z is 0."""
    return np.where(squared(z) > 0, z / np.sqrt(np.where(squared(z) > 0, squared(z), 1.0)), 1.0)


def limited(z: Value, radius: Value) -> Value:
    """z, shortened to `radius` if it is longer."""
    return z * (radius / np.maximum(abs(z), radius))


def largest(values: Sequence[Value]) -> Value:
    return reduce(np.maximum, values)


def smallest(values: Sequence[Value]) -> Value:
    return reduce(np.minimum, values)
