"""Every traced function, compiled and exported as C, against NumPy."""

import ctypes
import itertools
import operator
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest

from csmc_agents.exporting.c_runtime import definitions_for
from csmc_gym.compiler import Printer, graph, substituted
from csmc_gym.compiler.functions import LARGEST_ANGLE
from csmc_gym.compiler.tracing import call
from csmc_gym.compiler.values import CHEAP_FUNCTIONS, FUNCTIONS, Complex, lift, real, variable
from csmc_gym.engine.kernels.elementwise import Elementwise

TABLE = [-3, -1, 0.5, 4], [2, 0, 0, 7]
ONE_REAL = """negative positive absolute fabs conjugate real imag angle square reciprocal sqrt exp log log2 log10 cos
sin tan arcsin arccos arctan sinh cosh tanh floor ceil trunc rint round sign isfinite isnan logical_not deg2rad rad2deg
radians degrees"""
TWO_REAL = """add subtract multiply divide floor_divide remainder power hypot arctan2 copysign minimum maximum heaviside
less less_equal greater greater_equal equal not_equal logical_and logical_or logical_xor"""
ONE_COMPLEX = "negative positive absolute conjugate real imag angle square reciprocal sqrt exp log isfinite isnan"
TWO_COMPLEX = "add subtract multiply divide equal not_equal"
OPERATORS = "add sub mul truediv floordiv mod pow lt le gt ge eq ne"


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
CASES |= family("minimum maximum", lambda a, b, z, w: [a, 1.0], "{} of a constant")
CASES |= family("minimum maximum", lambda a, b, z, w: [np.nan, a], "{} of NaN")
CASES |= {f"power {n}": lambda a, b, z, w, n=n: a**n for n in (0, 1, 3, -2, 17, 1.5)}
CASES |= {
    "multiply by zero": lambda a, b, z, w: 0 * a,
    "multiply complex by zero": lambda a, b, z, w: 0 * z,
    "multiply complex by real": lambda a, b, z, w: b * z,
    "divide complex by real": lambda a, b, z, w: z / b,
    "subtract itself": lambda a, b, z, w: a - a,
    "subtract squares": lambda a, b, z, w: a * a - b * b,
    "floor of a quotient": lambda a, b, z, w: np.floor(a / b),
    "floor of log10": lambda a, b, z, w: np.floor(np.log10(a)),
    "angle degrees": lambda a, b, z, w: np.angle(z, deg=True),
    "angle of a product": lambda a, b, z, w: np.angle(-1 * z),
    "round decimals": lambda a, b, z, w: np.round(a, 2),
    "round to tens": lambda a, b, z, w: np.round(a, -1),
    "where NaN": lambda a, b, z, w: np.where(a > b, a, np.nan),
    "where": lambda a, b, z, w: np.where(a > b, z, b),
    "where conditions": lambda a, b, z, w: np.where(a > b, a > 0, b < 0),
    "clip": lambda a, b, z, w: np.clip(a, -abs(b), 3),
    "clip on one side": lambda a, b, z, w: np.clip(b, 0, None) + np.clip(a, a_min=None, a_max=1),
    "interp": lambda a, b, z, w: np.interp(a, *TABLE),
    "interp with a gap": lambda a, b, z, w: np.interp(a, np.array(TABLE[0]), [2, 0, np.nan, 7]),
    "polyval": lambda a, b, z, w: np.polyval(np.float32([0.5, -2, 3]), a),
    "bitwise_and": lambda a, b, z, w: (a > 0) & (b > 0) & np.True_,
    "bitwise_or": lambda a, b, z, w: np.False_ | (a > 0) | (b > 0),
    "bitwise_xor": lambda a, b, z, w: (a > 0) ^ (b > 0),
    "invert": lambda a, b, z, w: ~(a > b),
    "condition as a number": lambda a, b, z, w: (a > 0) * b + 2 * (b < 0),
    "if": lambda a, b, z, w: z if a > b else (w if 0 < a < 5 or not b else 1),
    "min and max": lambda a, b, z, w: max(min(a, b, 3), -2),
}
# Sums and long products, in which an overflow on the way decides the result at the ends of the range.
COMPOSED = {
    **{f"power complex {n}": lambda a, b, z, w, n=n: z**n for n in (2, -1, 0.5, 19)},
    "power complex base": lambda a, b, z, w: (z / 100) ** (w / 1000),
    "power complex exponent": lambda a, b, z, w: np.e ** (1j * a) + (b / 100) ** (z / 1000),
    **family("sinh cosh tanh", lambda a, b, z, w: [z / 2], "{} complex"),
    "matrix": lambda a, b, z, w: (np.array([[1, a], [b, 2]]) @ np.array([z, w]) * b)[1],
    "array function": lambda a, b, z, w: np.sin(np.array([a, b])).sum() + np.maximum(a, np.array([1.0, 2.0]))[1],
    "round by Python": lambda a, b, z, w: round(a),
}
EVERY_CASE = CASES | COMPOSED

# NumPy's own loops differ on the sign of a zero from these.
OPEN_SIGN = ("minimum", "maximum", "clip", "power")
ORDINARY = [0.0, 0.1, 0.5, 1.0, 2.5, 3.0, 49.0, 1000.0]
AWKWARD = [*ORDINARY, 1 + 2**-52, 5e-324, 1e-200, 1e-20, 1e-8, 710.0, 2.0**53, 1e200, 1.7e308, np.inf, np.nan]
SINGLE = [*ORDINARY, 1e-30, 1e-8, 88.5, 1e30, np.inf, np.nan]


def rows_of(sizes):
    """Every pair of the numbers with either sign as a and b, with others as c and d; then seeded ones of any size."""
    rng, numbers = np.random.default_rng(0), [*sizes, *(-size for size in sizes if not np.isnan(size))]
    pairs = np.array(list(itertools.product(numbers, repeat=2)))
    drawn = rng.normal(size=(200, 4)) * 10 ** rng.uniform(-3, 2.4, (200, 4))
    return np.vstack([np.hstack([pairs, rng.choice(numbers, pairs.shape)]), drawn])


def traced(cases, run=call, inputs=None):
    a, b, c, d = inputs or map(variable, "abcd")
    results = {name: lift(run(case, a, b, Complex(a, c), Complex(b, d))) for name, case in cases.items()}
    parts = {name: (z.real, z.imag) if isinstance(z, Complex) else (real(z), lift(0.0)) for name, z in results.items()}
    return {f"{name}/{k}": part.node for name, pair in parts.items() for k, part in enumerate(pair)}


@cache
def compiled():
    with graph.tracing():
        return Elementwise(traced(EVERY_CASE), "abcd")


def disagreements(cases, rows, results, tolerance, *, floor, signed_zeros=True):
    """For each case, the first row at which it differs from NumPy by more than a share and `floor`."""
    numbers = [(a, b, *np.array([a, c, b, d]).view(f"c{2 * rows.itemsize}")) for a, b, c, d in rows]
    found = {}
    for (name, case), got in zip(cases.items(), results.astype(float).view(complex).T, strict=True):
        with np.errstate(all="ignore"):
            wanted = np.array([case(*row) for row in numbers])
            is_complex, wanted = np.iscomplexobj(wanted), wanted.astype(complex)
            size = np.maximum(abs(wanted.real), abs(wanted.imag))
            same = np.isfinite(size) & (abs(got - wanted) <= tolerance * size + floor) | (got == wanted)
            if name == "log complex":  # the logarithm of a rounded length
                same |= abs(got - wanted) < 2e-16
            if name == "power":  # NumPy takes a root in some loops, where -inf gives NaN
                same |= (rows[:, 0] == -np.inf) & (rows[:, 1] == 0.5)
        if is_complex:  # NumPy's own loops differ on which part is infinite and which NaN
            same |= ~np.isfinite(wanted) & ~np.isfinite(got)
        else:
            if signed_zeros and not name.startswith(OPEN_SIGN):
                same &= np.signbit(got.real) == np.signbit(wanted.real)
            same |= np.isnan(wanted) & np.isnan(got)
        if name in ("sin", "cos", "tan", "exp complex"):
            same |= np.isnan(got) & (abs(rows[:, 2 * is_complex]) > LARGEST_ANGLE)
        if not same.all():
            found[name] = f"{rows[same.argmin()].tolist()} gives {got[same.argmin()]}, not {wanted[same.argmin()]}"
    return "\n".join(f"{name}: {text}" for name, text in found.items())


def test_every_function_has_a_case():
    assert set(FUNCTIONS) <= {name.split()[0] for name in CASES}


def test_compiled_functions_match_numpy_on_awkward_values():
    rows = rows_of(AWKWARD)
    results = compiled().table(rows)[:, : 2 * len(CASES)]
    assert not disagreements(CASES, rows, results.copy(), 2e-14, floor=1e-307)


def test_composed_expressions_match_numpy():
    rows = rows_of(ORDINARY)
    results = compiled().table(rows)[:, 2 * len(CASES) :]
    assert not disagreements(COMPOSED, rows, results.copy(), 1e-11, floor=1e-12, signed_zeros=False)


def test_constants_fold_to_the_same_values():
    rows, results = rows_of(AWKWARD)[::101], []
    with graph.tracing():
        nodes = traced(CASES)
        for row in rows:
            with graph.arithmetic(exact=True):
                constants = dict(zip("abcd", map(graph.constant, row), strict=True))
            results.append([node.value for node in substituted(nodes, constants).values()])
    assert not disagreements(CASES, rows, np.array(results), 1e-12, floor=1e-12, signed_zeros=False)


def test_the_packages_cheap_forms_match_numpy_on_ordinary_values():
    cases, rows = {name: CASES[name] for name in CHEAP_FUNCTIONS}, rows_of(ORDINARY)[-200:]
    with graph.tracing():
        cheap = Elementwise(traced(cases, run=lambda case, *args: case(*args)), "abcd")
    assert not disagreements(cases, rows, cheap.table(rows), 1e-11, floor=1e-11, signed_zeros=False)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_exported_c_matches_numpy_in_single_precision(tmp_path):
    # In single precision a large angle has no digits left, and a logarithm may round to either side of a whole number.
    cases = {n: case for n, case in CASES.items() if n not in ("sin", "cos", "tan", "exp complex", "floor of log10")}
    with graph.tracing():
        outputs = list(substituted(traced(cases), {}).values())
    printer = Printer(outputs, {name: f"in[{k}]" for k, name in enumerate("abcd")}, {})
    lines = [*printer.compute(outputs), *(f"out[{k}] = {printer.text(node)};" for k, node in enumerate(outputs))]
    code = "\n".join(["void run(const float *in, float *out) {", *lines, "}"])
    (tmp_path / "all.c").write_text("\n".join(["#include <stdint.h>", *definitions_for(code), code]))
    strict = ["-std=c99", "-Wall", "-Werror", "-Wconversion", "-Wdouble-promotion", "-nostdlib"]
    subprocess.run(["gcc", *strict, "-shared", "-fPIC", "all.c", "-o", "all.so"], cwd=tmp_path, check=True)
    library, rows = ctypes.CDLL(str(tmp_path / "all.so")), rows_of(SINGLE).astype(np.float32)
    results = np.zeros((len(rows), len(outputs)), np.float32)
    for row, result in zip(rows, results, strict=True):
        library.run(row.ctypes, result.ctypes)
    assert not disagreements(cases, rows, results, 3e-5, floor=1e-36)


def test_trigonometry_holds_over_a_dense_grid_and_at_large_angles():
    angle = np.concatenate([np.linspace(-7, 7, 20_001), np.linspace(1e5, 1e5 + 7, 1001)])
    results = compiled()({"a": angle, "b": np.cos(angle), "c": np.sin(angle), "d": 0}, len(angle))
    np.testing.assert_allclose(results["sin/0"], np.sin(angle), rtol=0, atol=1e-14)
    np.testing.assert_allclose(results["cos/0"], np.cos(angle), rtol=0, atol=1e-14)
    np.testing.assert_allclose(results["arctan2/0"], np.arctan2(angle, np.cos(angle)), rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    "limited",
    [
        lambda x: np.maximum(x, 0.0),
        lambda x: np.maximum(0.0, x),
        lambda x: np.minimum(x, x[::-1]),
        lambda x: np.clip(x, -1, 1),
        lambda x: [x.max(), np.min(x)],
        lambda x: np.where(x >= 0, 1.0, 2.0),
    ],
)
def test_nan_passes_through_the_limits_of_an_array(limited):
    rows = np.array([[np.nan, 2], [-3, np.nan], [-3, 2], [0.5, -0.5]])
    with graph.tracing():
        results = call(lambda a, b: limited(np.array([a, b])), variable("a"), variable("b"))
    compiled = Elementwise({str(k): result.node for k, result in enumerate(results)}, "ab")
    np.testing.assert_array_equal(compiled.table(rows), [limited(row) for row in rows])
