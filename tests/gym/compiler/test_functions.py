"""Every traced function, compiled, against NumPy."""

import operator
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from csmc_gym.compiler import graph
from csmc_gym.compiler.tracing import call
from csmc_gym.compiler.values import FUNCTIONS, Complex, lift, real, variable
from csmc_gym.engine.elementwise import Elementwise

TABLE = [-3, -1, 0.5, 4], [2, 0, 0, 7]
ONE_REAL = """negative positive absolute fabs conjugate real imag angle square cos sin arctan tanh floor ceil trunc rint
round sign isfinite isnan logical_not deg2rad rad2deg radians degrees"""
TWO_REAL = """add subtract multiply hypot arctan2 minimum maximum heaviside less less_equal greater greater_equal equal
not_equal logical_and logical_or logical_xor"""
ONE_COMPLEX = "negative positive absolute conjugate real imag angle square isfinite isnan"
TWO_COMPLEX = "add subtract multiply equal not_equal"
OPERATORS = "add sub mul lt le gt ge eq ne"


def family(names, operands, label="{}", module=np):
    def case(name):
        return lambda a, b, z, w: getattr(module, name)(*operands(a, b, z, w))

    return {label.format(name): case(name) for name in names.split()}


# Each case is a function of two real and two complex numbers; its name starts with that of the NumPy function.
CASES = family(ONE_REAL, lambda a, b, z, w: [a])
CASES |= family(TWO_REAL, lambda a, b, z, w: [a, b])
CASES |= family(ONE_COMPLEX, lambda a, b, z, w: [z], "{} complex")
CASES |= family(TWO_COMPLEX, lambda a, b, z, w: [z, w], "{} complex")
CASES |= family(OPERATORS, lambda a, b, z, w: [a, b], "operator {}", operator)
CASES |= family(OPERATORS, lambda a, b, z, w: [2, b], "reflected {}", operator)
CASES |= family("sqrt log log2 log10", lambda a, b, z, w: [abs(a) + 1e-3])
CASES |= family("exp sinh cosh", lambda a, b, z, w: [a / 100])
CASES |= family("arcsin arccos", lambda a, b, z, w: [np.clip(a, -1, 1)])
CASES |= {
    "divide": lambda a, b, z, w: a / (abs(b) + 0.1),
    "divide complex": lambda a, b, z, w: z / (w + 2000) + a / (w - 2000j) + z / 3,
    "reciprocal": lambda a, b, z, w: np.reciprocal(z + 2000),
    "floor_divide": lambda a, b, z, w: np.floor(a) // -4 + 1000 // np.floor(abs(b) + 1),
    "remainder": lambda a, b, z, w: np.floor(a) % -3 + 1j * (b % 4),
    "power": lambda a, b, z, w: (abs(a) + 0.1) ** (b / 500) + 2 ** (a / 100) + abs(b) ** 0.5,
    "power whole": lambda a, b, z, w: (z / 100) ** 3 + (abs(a) + 1) ** -2 + b**0 + (a / 1000) ** 17,
    "power complex": lambda a, b, z, w: np.e ** (1j * a) + 2.0 ** (z / 100),
    "exp complex": lambda a, b, z, w: np.exp(a / 100 + 1j * b),
    "tan": lambda a, b, z, w: np.tan(a / 700),
    "angle degrees": lambda a, b, z, w: np.angle(z, deg=True),
    "round decimals": lambda a, b, z, w: np.round(a + 1e-10, 2),  # off the ties, where one rounding decides
    "where": lambda a, b, z, w: np.where(a > b, z, b),
    "where conditions": lambda a, b, z, w: np.where(a > b, a > 0, b < 0),
    "clip": lambda a, b, z, w: np.clip(a, -abs(b), 3) + np.clip(b, 0, None) + np.clip(a, a_min=None, a_max=1),
    "interp": lambda a, b, z, w: np.interp(a, *TABLE) + np.interp(b / 200, *map(np.array, TABLE)),
    "polyval": lambda a, b, z, w: np.polyval([0.5, -2, 3], a),
    "bitwise_and": lambda a, b, z, w: (a > 0) & (b > 0) & np.True_,
    "bitwise_or": lambda a, b, z, w: np.False_ | (a > 0) | (b > 0),
    "bitwise_xor": lambda a, b, z, w: (a > 0) ^ (b > 0),
    "invert": lambda a, b, z, w: ~(a > b),
    "condition as a number": lambda a, b, z, w: (a > 0) * z + 2 * (b < 0),
    "matrix": lambda a, b, z, w: (np.array([[1, a], [b, 2]]) @ np.array([z, w]) * b)[1],
    "array function": lambda a, b, z, w: np.sin(np.array([a, b])).sum() + np.maximum(a, np.array([1.0, 2.0]))[1],
}
# Python's own branches.
CASES |= {
    "if": lambda a, b, z, w: z if a > b else (w if 0 < a < 5 or not b else 1),
    "min and max": lambda a, b, z, w: max(min(a, b, 3), -2) + round(a),
}


def traced_parts(result):
    result = lift(result)
    return (result.real, result.imag) if isinstance(result, Complex) else (real(result), lift(0.0))


@cache
def compiled():
    with graph.tracing():
        a, b, c, d = map(variable, "abcd")
        results = {name: traced_parts(call(case, a, b, a + 1j * c, b + 1j * d)) for name, case in CASES.items()}
        nodes = {f"{name}/{k}": part.node for name, parts in results.items() for k, part in enumerate(parts)}
    return Elementwise(nodes, "abcd")


def expected(a, b, c, d):
    numbers = np.float64(a), np.float64(b), np.complex128(a, c), np.complex128(b, d)
    return {name: complex(case(*numbers)) for name, case in CASES.items()}


# Adding 0.0 removes -0.0, whose sign the traced angle does not look at.
NUMBERS = (st.floats(-1000, 1000).map(lambda x: round(x, 9)) | st.integers(-8, 8).map(lambda k: k / 2)).map(
    lambda x: x + 0.0
)


def test_every_function_has_a_case():
    assert set(FUNCTIONS) <= {name.split()[0] for name in CASES}


@given(st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS, NUMBERS), min_size=9, max_size=20))
@example([(0.0, 0.0, 0.0, 0.0), (-1.0, -1.0, 0.0, 0.0), (0.5, 2.5, 0.5, 0.5), (1000.0, -1000.0, 1.0, 1.0)])
def test_compiled_functions_match_numpy(rows):
    results = compiled().table(np.array(rows)).view(np.complex128)
    for row, result in zip(rows, results, strict=True):
        assert dict(zip(CASES, result, strict=True)) == pytest.approx(expected(*row), rel=1e-11, abs=1e-11), row


@given(NUMBERS, NUMBERS, NUMBERS, NUMBERS)
def test_constants_fold_to_the_same_values(a, b, c, d):
    with graph.tracing():
        arguments = lift(a), lift(b), lift(complex(a, c)), lift(complex(b, d))
        folded = {
            name: complex(*(part.node.value for part in traced_parts(case(*arguments)))) for name, case in CASES.items()
        }
    assert folded == pytest.approx(expected(a, b, c, d), rel=1e-11, abs=1e-11)


def test_trigonometry_holds_over_a_dense_grid_and_at_large_angles():
    angle = np.concatenate([np.linspace(-7, 7, 20_001), np.linspace(1e5, 1e5 + 7, 1001)])
    results = compiled()({"a": angle, "b": np.cos(angle), "c": np.sin(angle), "d": 0}, len(angle))
    np.testing.assert_allclose(results["sin/0"], np.sin(angle), rtol=0, atol=1e-14)
    np.testing.assert_allclose(results["cos/0"], np.cos(angle), rtol=0, atol=1e-14)
    np.testing.assert_allclose(results["arctan2/0"], np.arctan2(angle, np.cos(angle)), rtol=0, atol=1e-13)


def test_values_that_are_not_finite():
    results = compiled()({"a": [np.nan, np.inf, -np.inf], "b": 1, "c": 0, "d": 0}, 3)
    assert results["isfinite/0"].tolist() == [0, 0, 0]
    assert results["isnan/0"].tolist() == [1, 0, 0]
    assert results["tanh/0"][1:].tolist() == [1, -1]
    assert results["minimum/0"][0] == 1
