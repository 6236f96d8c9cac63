"""NumPy's elementwise functions on traced values, with NumPy's results for NaN, infinities and signed zeros.

Trigonometry is polynomial, since a libm call is not SIMD. The functions call each other through NumPy, so that the
package's own code gets the forms in `cheap_functions` throughout.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from csmc_gym.base.polynomials import ARCTAN_SERIES, polynomial
from csmc_gym.compiler import graph
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.table import Table
from csmc_gym.compiler.values import FUNCTIONS, Complex, Flag, Real, flag, lift, real, wrapped

LONGEST_SCANNED = 8
TAN_22_5 = math.tan(math.pi / 8)
HALF_PI_REST = 6.123233995736766e-17  # what pi/2 loses as a double
# Beyond this, doubles lie over 0.1 rad apart, and a sine is NaN.
LARGEST_ANGLE = 1e15


def _numpy(function: Callable[..., Any]) -> Callable[..., Any]:
    FUNCTIONS[function.__name__] = function
    return function


def _op(op: Op, *operands: Any) -> Any:
    return wrapped(graph.apply(op, *(real(operand).node for operand in operands)))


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


def _is_zero(*numbers: Any) -> bool:
    return all(number.node.equals(0) for number in numbers)


def _two_products(a: Any, b: Any, c: Any, d: Any) -> Any:
    """a·b + c·d, as one part of a complex product."""
    first, second = _is_zero(a) or _is_zero(b), _is_zero(c) or _is_zero(d)
    if first and second:
        return lift(0.0)  # so 1j * x has no real part, and exp(1j * x) needs no exponential
    # A product with zero only passes on a sign or a NaN. In this form `relaxed` knows it, and can drop it.
    return _op(Op.FMA, a, b, c * d) if first else _op(Op.FMA, c, d, a * b) if second else a * b + c * d


@_numpy
def multiply(a: Any, b: Any) -> Any:
    if not _complex(a, b):
        return _op(Op.MUL, a, b)
    (ar, ai), (br, bi) = _parts(a), _parts(b)
    if _is_zero(ar, ai) or _is_zero(br, bi) or not graph.current().exact:
        return Complex(ar * br - ai * bi, ar * bi + ai * br)
    return Complex(_two_products(ar, br, -ai, bi), _two_products(ar, bi, ai, br))


@_numpy
def divide(a: Any, b: Any) -> Any:
    """Of complex numbers by Smith's method, which ends in a product with a reciprocal, as NumPy's does."""
    if not _complex(a, b):
        return _op(Op.DIV, a, b)
    (ar, ai), (br, bi) = _parts(a), _parts(b)
    if _is_zero(bi) and not _is_zero(ar, ai):
        parts = _two_products(ar, lift(1.0), ai, lift(0.0)), _two_products(ai, lift(1.0), ar, lift(-0.0))
        return Complex(*(part if _is_zero(part) else part * (1 / (br + 0.0)) for part in parts))
    wide = abs(br) >= abs(bi)
    high, low = where(wide, br, bi), where(wide, bi, br)
    ratio = where(b == 0, 0.0, low / high)
    along, across, scale = where(wide, 1.0, ratio), where(wide, ratio, 1.0), 1 / (high + low * ratio)
    return Complex((ar * along + ai * across) * scale, (ai * along - ar * across) * scale)


@_numpy
def power(base: Any, exponent: Any) -> Any:
    node = exponent.real.node
    if not _complex(exponent) and node.op is Op.CONST:
        if node.value == 0.5:
            return sqrt(base)
        if node.value.is_integer() and abs(node.value) <= (99 if _complex(base) else 16):
            product = math.prod([base] * int(abs(node.value) - 1), start=real(base) if type(base) is Flag else base)
            return product if node.value > 0 else 1 / product if node.value else lift(1.0)
    if not _complex(base, exponent):
        return _op(Op.POW, base, exponent)
    general = exp(exponent * log(Complex(*_parts(base))))
    return where(exponent == 0, 1.0, where((base == 0) & (exponent.real > 0), 0.0, general))


@_numpy
def hypot(x: Any, y: Any) -> Any:
    """Where the squares would overflow or vanish, in single precision too, it is scaled by the larger side."""
    x, y = abs(real(x)), abs(real(y))
    squares, high = x * x + y * y, where(x > y, x, y)
    extreme = ((squares < 1e-30) & (high > 0)) | (squares > 1e30)
    ratio = where(x > y, y, x) / high
    length = where(extreme, high, 1.0) * sqrt(where(extreme, 1 + ratio * ratio, squares))
    return where((x == math.inf) | (y == math.inf), math.inf, length)


@_numpy
def sqrt(z: Any) -> Any:
    if not _complex(z):
        return _op(Op.SQRT, z)
    scale = where(abs(z.real) + abs(z.imag) > 1, 0.25, 2.0**30)
    x, y = abs(z.real) * (scale * scale), abs(z.imag) * (scale * scale)
    larger = where(y == math.inf, y, sqrt((x + hypot(x, y)) / 2) / scale)
    smaller = where((larger == 0) | (y == math.inf), y, abs(z.imag) / (2 * larger))
    return Complex(where(z.real < 0, smaller, larger), np.copysign(where(z.real < 0, larger, smaller), z.imag))


@_numpy
def log(z: Any) -> Any:
    if not _complex(z):
        return _op(Op.LOG, z)
    size = abs(z.real) + abs(z.imag)
    scale = where(size > 1e30, 0.5, where(size < 1e-30, 2.0**60, 1.0))  # so that the length keeps its digits
    return Complex(log(hypot(z.real * scale, z.imag * scale)) - log(scale), np.angle(z))


def _log_to(base: float, x: Any) -> Any:
    """A power of the base gives a whole number, which the quotient alone would miss by a rounding."""
    quotient = _op(Op.LOG, x) / math.log(base)
    whole = np.floor(quotient + 0.5)
    return where(abs(quotient - whole) <= 2.3e-16 * abs(whole), whole, quotient)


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


def seldom(condition: Any, a: Any, b: Any) -> Real:
    """`where`, for a costly `a` that is rarely chosen."""
    return Real(graph.apply(Op.SELDOM, condition.node, a.node, b.node))


def _cos_sin(angle: Any) -> tuple[Any, Any]:
    exact = graph.current().exact
    with graph.arithmetic(exact=False):
        x = where(abs(angle) <= LARGEST_ANGLE, angle, math.nan) if exact else angle
        quarters = np.floor(x * (2 / math.pi) + 0.5)
        r = x - quarters * (math.pi / 2) - quarters * HALF_PI_REST
        c = polynomial([(-1) ** n / math.factorial(2 * n) for n in range(9)], r * r)
        s = r * polynomial([(-1) ** n / math.factorial(2 * n + 1) for n in range(8)], r * r)
        odd, opposite = quarters % 2 == 1, quarters % 4 >= 2
        c, s = where(odd, -s, c), where(odd, c, s)
        c, s = where(opposite, -c, c), where(opposite, -s, s)
    return (_op(Op.WAVE, c, angle), _op(Op.WAVE, s, angle)) if exact else (c, s)


@_numpy
def exp(z: Any) -> Any:
    if not _complex(z):
        return _op(Op.EXP, z)
    root = _op(Op.EXP, z.real / 2)  # a part can be finite although the length is not
    vanished = (root == 0) & (np.isfinite(z.imag) | (z.real == -math.inf))
    return Complex(*(where(vanished, 0.0, root * part * root) for part in _cos_sin(z.imag)))


def _small_sinh(x: Any) -> Any:
    """Up to 0.5, where a difference of exponentials would lose digits."""
    return x * polynomial([1 / math.factorial(2 * n + 1) for n in range(8)], x * x)


def _hyperbolic(x: Any, sign: float) -> Any:
    """(e^|x| ± e^-|x|)/2, which stays finite a little beyond e^|x|."""
    root = exp(abs(x) / 2)
    return root / 2 * root + sign / 2 / (root * root)


@_numpy
def sinh(x: Any) -> Any:
    if _complex(x):
        return Complex(sinh(x.real) * np.cos(x.imag), cosh(x.real) * np.sin(x.imag))
    return where(abs(x) < 0.5, _small_sinh(x), np.copysign(_hyperbolic(x, -1), x))


@_numpy
def cosh(x: Any) -> Any:
    if _complex(x):
        return Complex(cosh(x.real) * np.cos(x.imag), sinh(x.real) * np.sin(x.imag))
    return _hyperbolic(x, 1)


@_numpy
def tanh(x: Any) -> Any:
    if _complex(x):
        ratio, (c, s) = tanh(x.real), _cos_sin(x.imag)
        return Complex(ratio * c, s) / Complex(c, ratio * s)
    small, grown = abs(x) < 0.5, exp(abs(x))
    # sinh/cosh for small arguments, and 1 - 2/(e^2x + 1) for the rest, with one division for both.
    quotient = where(small, 2 * grown * _small_sinh(abs(x)), 2.0) / (grown * grown + 1)
    return np.copysign(where(small, quotient, 1 - quotient), x)


@_numpy
def arctan2(y: Any, x: Any) -> Any:
    steep = abs(y) > abs(x)
    low, high = where(steep, abs(x), abs(y)), where(steep, abs(y), abs(x))
    ratio = where(low == high, real(high > 0), low / high)
    with graph.arithmetic(exact=False):
        wide = ratio > TAN_22_5
        t = where(wide, (ratio - 1) / (ratio + 1), ratio)
        angle = where(wide, math.pi / 4, 0.0) + t * polynomial(ARCTAN_SERIES, t * t)
    angle = where(steep, math.pi / 2 - angle, angle)
    return np.copysign(where(np.copysign(1.0, x) < 0, math.pi - angle, angle), y)


def _wraps(rest: Any, divisor: Any) -> Any:
    """Whether C's remainder and NumPy's differ: the first has the dividend's sign, and the second the divisor's."""
    return where(divisor < 0, rest > 0, rest < 0)


@_numpy
def remainder(a: Any, b: Any) -> Any:
    rest = _op(Op.FMOD, a, b)
    return np.copysign(where(_wraps(rest, b), rest + b, rest), b)


@_numpy
def floor_divide(a: Any, b: Any) -> Any:
    """It agrees with `remainder`, so 1 // 0.1 is 9 although 1 / 0.1 is 10."""
    rest = _op(Op.FMOD, a, b)
    quotient = (a - rest) / b - _wraps(rest, b)
    whole = np.floor(quotient)
    return where(b == 0, a / b, np.copysign(whole + (quotient - whole > 0.5), a / b))


def _extremum(a: Any, b: Any, beats: Callable[[Any, Any], Any]) -> Any:
    """A NaN in `b` fails the comparison, and so is chosen. With a constant as `a`, the test of `a` folds away."""
    a, b = (b, a) if real(b).node.op is Op.CONST else (a, b)
    return where(beats(a, b) | np.isnan(a), a, b)


@_numpy
def clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, limit in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        x = x if bound is None else limit(x, bound)
    return x


@_numpy
def rint(x: Any) -> Any:
    """Halves go to the even neighbour."""
    below = _op(Op.FLOOR, x)
    odd = np.floor(below / 2) != below / 2
    return np.copysign(where((x - below > 0.5) | ((x - below == 0.5) & odd), below + 1, below), x)


def _round(x: Any, decimals: Any = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    return where(decimals < 0, rint(x / scale) * scale, rint(x * scale) / scale)


@_numpy
def interp(x: Any, xp: Sequence[Any], fp: Sequence[Any]) -> Any:
    if len(xp) != len(fp) or not len(xp):
        raise TypeError(f"np.interp needs as many values as points, got {len(fp)} and {len(xp)}")
    if isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.ndim):
        return np.array([interp(each, xp, fp) for each in x])
    x, xp, fp = real(x), [real(point) for point in xp], [lift(value) for value in fp]
    if len(xp) > LONGEST_SCANNED and (table := _as_table(xp, fp)):
        return table(clip(x, xp[0], xp[-1]))
    # A short table, or one with simulated entries, goes through every row.
    start, value, slope = xp[0], fp[0], lift(0.0)
    for k in range(len(xp) - 1):
        width = xp[k + 1] - xp[k]
        if width.node.op is Op.CONST and not width.node.value > 0:
            raise TypeError("the points of np.interp must increase")
        row = xp[k], fp[k], (fp[k + 1] - fp[k]) / width
        start, value, slope = (where(x >= xp[k], *pair) for pair in zip(row, (start, value, slope), strict=True))
    return where(x >= xp[-1], fp[-1], where(x <= start, value, slope * (x - start) + value))


def _as_table(xp: Sequence[Any], fp: Sequence[Any]) -> Table | None:
    if not all(isinstance(each, Real) and each.node.op is Op.CONST for each in (*xp, *fp)):
        return None
    try:
        return Table(*([each.node.value for each in row] for row in (xp, fp)))
    except ValueError:
        return None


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
    angle=lambda z, deg=False: np.arctan2(z.imag, z.real) * (180 / math.pi if deg else 1),
    square=lambda z: z * z,
    absolute=lambda z: np.hypot(z.real, z.imag) if _complex(z) else _op(Op.ABS, z),
    log2=lambda x: _log_to(2, x),
    log10=lambda x: _log_to(10, x),
    reciprocal=lambda z: 1 / z,
    fabs=lambda x: _op(Op.ABS, x),
    deg2rad=lambda x: x * (math.pi / 180),
    rad2deg=lambda x: x * (180 / math.pi),
    polyval=lambda coefficients, x: reduce(lambda total, c: total * x + c, coefficients, lift(0.0)),
    cos=lambda x: _cos_sin(x)[0],
    sin=lambda x: _cos_sin(x)[1],
    tan=lambda x: np.sin(x) / np.cos(x),
    arctan=lambda x: np.arctan2(x, 1.0),
    arcsin=lambda x: np.arctan2(x, _op(Op.SQRT, (1 - x) * (1 + x))),
    arccos=lambda x: np.arctan2(_op(Op.SQRT, (1 - x) * (1 + x)), x),
    floor=lambda x: _op(Op.FLOOR, x),
    ceil=lambda x: -_op(Op.FLOOR, -x),
    trunc=lambda x: where(x < 0, np.ceil(x), np.floor(x)),
    round=_round,
    copysign=lambda size, sign: _op(Op.COPYSIGN, size, sign),
    sign=lambda x: where(x > 0, 1.0, where(x < 0, -1.0, x + 0.0)),
    heaviside=lambda x, at_zero: where(x > 0, 1.0, where(x < 0, 0.0, where(x == 0, at_zero, x))),
    minimum=lambda a, b: _extremum(a, b, np.less),
    maximum=lambda a, b: _extremum(a, b, np.greater),
    isnan=lambda z: ~equal(z, z),
    isfinite=lambda z: (abs(z.real) < math.inf) & (abs(z.imag) < math.inf),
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
