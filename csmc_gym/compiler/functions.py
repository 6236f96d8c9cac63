"""NumPy's elementwise functions on traced values. Trigonometry is polynomial, since a libm call is not SIMD."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from csmc_gym.base.polynomials import ARCTAN_SERIES, polynomial
from csmc_gym.compiler import graph
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.values import FUNCTIONS, Complex, Flag, Real, flag, lift, real

TAN_22_5 = math.tan(math.pi / 8)
HALF_PI_REST = 6.123233995736766e-17  # what pi/2 loses as a double


def _numpy(function: Callable[..., Any]) -> Callable[..., Any]:
    FUNCTIONS[function.__name__] = function
    return function


def _op(op: Op, *operands: Any) -> Any:
    node = graph.apply(op, *(real(operand).node for operand in operands))
    return Flag(node) if node.boolean else Real(node)


def _logic(op: Op, *operands: Any) -> Flag:
    return Flag(graph.apply(op, *(flag(operand).node for operand in operands)))


def _complex(*operands: Any) -> bool:
    return any(isinstance(operand, Complex) for operand in operands)


def _parts(z: Any) -> tuple[Any, Any]:
    z = z if isinstance(z, Complex) else real(z)
    return z.real, z.imag


def _partwise(op: Op) -> Callable[..., Any]:
    def function(*operands: Any) -> Any:
        if not _complex(*operands):
            return _op(op, *operands)
        return Complex(*(_op(op, *parts) for parts in zip(*map(_parts, operands), strict=True)))

    return function


@_numpy
def multiply(a: Any, b: Any) -> Any:
    if not _complex(a, b):
        return _op(Op.MUL, a, b)
    (ar, ai), (br, bi) = _parts(a), _parts(b)
    return Complex(ar * br - ai * bi, ar * bi + ai * br)


@_numpy
def divide(a: Any, b: Any) -> Any:
    # As a reciprocal, a division by a parameter is shared by all Runge-Kutta stages.
    if _complex(b):
        return a * b.conjugate() / (b.real * b.real + b.imag * b.imag)
    return a * _op(Op.DIV, 1.0, b)


@_numpy
def power(base: Any, exponent: Any) -> Any:
    if _complex(exponent):
        return exp(exponent * _op(Op.LOG, base))
    node = real(exponent).node
    if node.equals(0.5):
        return _op(Op.SQRT, base)
    if node.op is Op.CONST and node.value.is_integer() and abs(node.value) <= 16:
        product = math.prod([base] * int(abs(node.value)), start=lift(1.0))
        return product if node.value >= 0 else 1 / product
    return _op(Op.POW, base, exponent)


@_numpy
def absolute(z: Any) -> Any:
    return _op(Op.SQRT, z.real * z.real + z.imag * z.imag) if _complex(z) else _op(Op.ABS, z)


@_numpy
def equal(a: Any, b: Any) -> Any:
    (ar, ai), (br, bi) = _parts(a), _parts(b)
    return _op(Op.EQ, ar, br) & _op(Op.EQ, ai, bi)


@_numpy
def where(condition: Any, a: Any, b: Any) -> Any:
    condition, a, b = flag(condition), lift(a), lift(b)
    if _complex(a, b):
        return Complex(*(where(condition, *parts) for parts in zip(_parts(a), _parts(b), strict=True)))
    if isinstance(a, Flag) and isinstance(b, Flag):
        return (condition & a) | (~condition & b)
    return Real(graph.apply(Op.SELECT, condition.node, real(a).node, real(b).node))


def _cos_sin(x: Any) -> tuple[Any, Any]:
    quarters = np.floor(x * (2 / math.pi) + 0.5)
    r = x - quarters * (math.pi / 2) - quarters * HALF_PI_REST
    c = polynomial([(-1) ** n / math.factorial(2 * n) for n in range(9)], r * r)
    s = r * polynomial([(-1) ** n / math.factorial(2 * n + 1) for n in range(8)], r * r)
    odd, opposite = quarters % 2 == 1, quarters % 4 >= 2
    c, s = where(odd, -s, c), where(odd, c, s)
    return where(opposite, -c, c), where(opposite, -s, s)


@_numpy
def exp(z: Any) -> Any:
    return _op(Op.EXP, z.real) * Complex(*_cos_sin(z.imag)) if _complex(z) else _op(Op.EXP, z)


@_numpy
def arctan2(y: Any, x: Any) -> Any:
    low, high = np.minimum(abs(x), abs(y)), np.maximum(abs(x), abs(y))
    wide = low > TAN_22_5 * high
    t = where(wide, low - high, low) / where(wide, low + high, where(high > 0, high, 1.0))
    angle = where(wide, math.pi / 4, 0.0) + t * polynomial(ARCTAN_SERIES, t * t)
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = where(x < 0, math.pi - angle, angle)
    return where(y < 0, -angle, angle)


@_numpy
def clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, limit in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        x = x if bound is None else limit(x, bound)
    return x


@_numpy
def rint(x: Any) -> Any:
    """Halves go to the even neighbour."""
    below = _op(Op.FLOOR, x)
    return where((x - below > 0.5) | ((x - below == 0.5) & (below % 2 == 1)), below + 1, below)


@_numpy
def interp(x: Any, xp: Sequence[Any], fp: Sequence[Any]) -> Any:
    """A sum of ramps, since lanes cannot each look up their own row."""
    if len(xp) != len(fp) or not len(xp):
        raise TypeError(f"np.interp needs as many values as points, got {len(fp)} and {len(xp)}")
    total = lift(fp[0])
    for k in range(1, len(xp)):
        width = lift(xp[k] - xp[k - 1])
        if width.node.op is Op.CONST and not width.node.value > 0:
            raise TypeError("the points of np.interp must increase")
        total = total + clip(lift(x) - xp[k - 1], 0.0, width) * ((fp[k] - fp[k - 1]) / width)
    return total


def _on_conditions(symbol: str, logical: str) -> Callable[..., Any]:
    def function(*operands: Any) -> Any:
        if not all(isinstance(operand, Flag) for operand in operands):
            advice = (
                "a power is written **" if symbol == "^" else "put comparisons in brackets, as in (a > 0) & (b > 0)"
            )
            raise TypeError(f"{symbol} applies to conditions, not to numbers; {advice}")
        return FUNCTIONS[logical](*operands)

    return function


FUNCTIONS.update(
    add=_partwise(Op.ADD),
    subtract=_partwise(Op.SUB),
    negative=_partwise(Op.NEG),
    positive=lambda z: z,
    conjugate=lambda z: Complex(z.real, -z.imag) if _complex(z) else z,
    real=lambda z: z.real,
    imag=lambda z: z.imag,
    angle=lambda z, deg=False: arctan2(z.imag, z.real) * (180 / math.pi if deg else 1),
    square=lambda z: z * z,
    sqrt=lambda x: _op(Op.SQRT, x),
    hypot=lambda x, y: abs(Complex(x, y)),
    log=lambda x: _op(Op.LOG, x),
    log2=lambda x: _op(Op.LOG, x) / math.log(2),
    log10=lambda x: _op(Op.LOG, x) / math.log(10),
    reciprocal=lambda z: 1 / z,
    fabs=lambda x: _op(Op.ABS, x),
    deg2rad=lambda x: x * (math.pi / 180),
    rad2deg=lambda x: x * (180 / math.pi),
    polyval=lambda coefficients, x: reduce(lambda total, c: total * x + c, coefficients, lift(0.0)),
    cos=lambda x: _cos_sin(x)[0],
    sin=lambda x: _cos_sin(x)[1],
    tan=lambda x: np.sin(x) / np.cos(x),
    arctan=lambda x: arctan2(x, lift(1.0)),
    arcsin=lambda x: arctan2(x, _op(Op.SQRT, (1 - x) * (1 + x))),
    arccos=lambda x: arctan2(_op(Op.SQRT, (1 - x) * (1 + x)), x),
    sinh=lambda x: (exp(x) - exp(-x)) / 2,
    cosh=lambda x: (exp(x) + exp(-x)) / 2,
    tanh=lambda x: 1 - 2 / (exp(2 * x) + 1),
    floor=lambda x: _op(Op.FLOOR, x),
    ceil=lambda x: -_op(Op.FLOOR, -x),
    trunc=lambda x: where(x < 0, np.ceil(x), np.floor(x)),
    round=lambda x, decimals=0: rint(x * 10.0**decimals) / 10.0**decimals,
    floor_divide=lambda a, b: _op(Op.FLOOR, _op(Op.DIV, a, b)),
    remainder=lambda a, b: a - b * (a // b),
    sign=lambda x: where(x > 0, 1.0, where(x < 0, -1.0, 0.0)),
    heaviside=lambda x, at_zero: where(x > 0, 1.0, where(x < 0, 0.0, at_zero)),
    # Unlike NumPy's, these give the second operand when the first is NaN, so a clipped value is always finite.
    minimum=lambda a, b: where(a < b, a, b),
    maximum=lambda a, b: where(a > b, a, b),
    isnan=lambda z: ~equal(z, z),
    isfinite=lambda z: abs(z.real) + abs(z.imag) < math.inf,
    less=lambda a, b: _op(Op.LT, a, b),
    less_equal=lambda a, b: _op(Op.LE, a, b),
    greater=lambda a, b: _op(Op.LT, b, a),
    greater_equal=lambda a, b: _op(Op.LE, b, a),
    not_equal=lambda a, b: ~equal(a, b),
    logical_and=lambda a, b: _logic(Op.AND, a, b),
    logical_or=lambda a, b: _logic(Op.OR, a, b),
    logical_xor=lambda a, b: where(a, ~flag(b), flag(b)),
    logical_not=lambda a: _logic(Op.NOT, a),
    bitwise_and=_on_conditions("&", "logical_and"),
    bitwise_or=_on_conditions("|", "logical_or"),
    bitwise_xor=_on_conditions("^", "logical_xor"),
    invert=_on_conditions("~", "logical_not"),
)
FUNCTIONS.update(radians=FUNCTIONS["deg2rad"], degrees=FUNCTIONS["rad2deg"])
