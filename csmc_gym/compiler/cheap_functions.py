"""Cheaper forms of some functions, for the package's own code, which is written with their limits in mind.

They assume finite values of ordinary size, and may round differently from NumPy. Users' code never gets them.
"""

import math
from typing import Any

import numpy as np

from csmc_gym.base.polynomials import ARCTAN_SERIES, polynomial
from csmc_gym.compiler import graph
from csmc_gym.compiler.functions import TAN_22_5, where
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.values import CHEAP_FUNCTIONS, Complex, Real, real


def _quotient(a: Any, b: Any) -> Real:
    return Real(graph.apply(Op.DIV, real(a).node, real(b).node))


def _divide(a: Any, b: Any) -> Any:
    # As a reciprocal, a division by a parameter is shared by all Runge-Kutta stages.
    if isinstance(b, Complex):
        return a * b.conjugate() / (b.real * b.real + b.imag * b.imag)
    return a * _quotient(1.0, b)


def _arctan2(y: Any, x: Any) -> Any:
    low, high = np.minimum(abs(x), abs(y)), np.maximum(abs(x), abs(y))
    wide = low > TAN_22_5 * high
    t = where(wide, low - high, low) / where(wide, low + high, where(high > 0, high, 1.0))
    angle = where(wide, math.pi / 4, 0.0) + t * polynomial(ARCTAN_SERIES, t * t)
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = where(x < 0, math.pi - angle, angle)
    return where(y < 0, -angle, angle)


def _rint(x: Any) -> Any:
    below = np.floor(x)
    return where((x - below > 0.5) | ((x - below == 0.5) & (below % 2 == 1)), below + 1, below)


CHEAP_FUNCTIONS.update(
    divide=_divide,
    arctan2=_arctan2,
    rint=_rint,
    hypot=lambda x, y: np.sqrt(x * x + y * y),
    floor_divide=lambda a, b: np.floor(_quotient(a, b)),
    remainder=lambda a, b: a - b * (a // b),
    sign=lambda x: where(x > 0, 1.0, where(x < 0, -1.0, 0.0)),
    # These give the second operand when the first is NaN, so a clipped value is always finite.
    minimum=lambda a, b: where(a < b, a, b),
    maximum=lambda a, b: where(a > b, a, b),
    isfinite=lambda z: abs(z.real) + abs(z.imag) < math.inf,
)
