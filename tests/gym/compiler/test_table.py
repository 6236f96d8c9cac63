"""`Table` on arrays, compiled and in C, against SciPy's interpolator."""

import ctypes
import pickle
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from csmc_agents.exporting.c_network import c_array
from csmc_agents.exporting.c_runtime import definitions_for
from csmc_gym import Table
from csmc_gym.compiler import Printer, graph, variable
from csmc_gym.compiler.transcript import Transcribed
from csmc_gym.compiler.values import real
from csmc_gym.engine.kernels.elementwise import Elementwise

AXES = {
    "even": lambda rng, n: np.linspace(-3, 5, n),
    "uneven": lambda rng, n: np.cumsum(rng.uniform(0.05, 1, n)) - 3,
    "crowded": lambda rng, n: np.geomspace(1e-7, 5, n),
}


def traced(function, names):
    with graph.tracing():
        return real(pickle.loads(pickle.dumps(Transcribed(function))).replay_trace(*map(variable, names))).node


@given(st.lists(st.tuples(st.sampled_from([*AXES]), st.sampled_from([2, 3, 4, 5, 40])), min_size=1, max_size=2))
def test_it_is_linear_between_its_points_and_past_its_ends(shape):
    rng = np.random.default_rng(0)
    axes = [AXES[kind](rng, count) for kind, count in shape]
    values = rng.normal(size=[len(axis) for axis in axes])
    middles = [(axis[1:] + axis[:-1]) / 2 for axis in axes]
    position = [
        rng.choice([*a, *m, *np.nextafter(a, -9), *rng.uniform(-6, 25, 9)], 300)
        for a, m in zip(axes, middles, strict=True)
    ]
    right = RegularGridInterpolator(axes, values, bounds_error=False, fill_value=None)(np.transpose(position))
    table = Table(axes, values)
    compiled = Elementwise({"y": traced(table, "ab"[: len(axes)])})(dict(zip("ab", position, strict=False)), 300)
    for found in (table(*position), compiled["y"]):
        np.testing.assert_allclose(found, right, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("kind", ["even", "uneven"])
def test_its_cost_does_not_grow_with_its_size(kind):
    def operations(count, function):
        rng = np.random.default_rng(0)
        with graph.tracing():
            return len(graph.needed([function(AXES[kind](rng, count), rng.normal(size=count), variable("x")).node]))

    for function in (lambda xp, fp, x: Table(xp, fp)(x), lambda xp, fp, x: np.interp(x, xp, fp)):
        assert operations(1024, function) <= operations(17, function) + 2 < 45


def test_a_long_interp_holds_its_ends_and_passes_nan_as_numpy_does():
    xp, fp, x = np.arange(30.0) ** 2, np.sin(np.arange(30.0)), [np.nan, -np.inf, np.inf, -1, 0, 3, 4, 841, 1e9]
    with graph.tracing(), graph.arithmetic(exact=True):
        compiled = Elementwise({"y": np.interp(variable("x"), xp, fp).node})
    np.testing.assert_allclose(compiled({"x": x}, len(x))["y"], np.interp(x, xp, fp), atol=1e-14)


def test_complex_values_an_axis_of_one_point_and_a_fixed_argument():
    table = Table(([0, 1, 3], [7], [0, 10]), [[[0, 10j]], [[1, 1 + 10j]], [[5, 5 + 10j]]])
    assert table(2, -99, 20) == 3 + 20j
    assert np.isnan(table(np.nan, 0, 0))
    with graph.tracing():
        result = table(variable("x"), 0, 20)
        compiled = Elementwise({"re": result.real.node, "im": (result.imag + 0 * variable("x")).node})
    assert compiled.table(np.array([[2.0]])).tolist() == [[3, 20]]


def test_it_prints_as_c(tmp_path):
    rng = np.random.default_rng(0)
    table = Table((AXES["uneven"](rng, 9), AXES["even"](rng, 5)), rng.normal(size=(9, 5)))
    printer = Printer([node := traced(table, "ab")], {"a": "a", "b": "b"}, {})
    code = f"float f(float a, float b) {{ {' '.join(printer.compute([node]))} return {printer.text(node)}; }}"
    arrays = [c_array(name, values) for name, values in printer.tables.items()]
    (tmp_path / "t.c").write_text("\n".join(["#include <stdint.h>", *definitions_for(code), *arrays, code]))
    subprocess.run(["gcc", "-Wall", "-Werror", "-shared", "-fPIC", "t.c", "-o", "t.so"], cwd=tmp_path, check=True)
    f = ctypes.CDLL(tmp_path / "t.so").f
    f.argtypes, f.restype = [ctypes.c_float] * 2, ctypes.c_float
    points = [*rng.uniform(-5, 7, (50, 2)), (np.nan, 0)]
    np.testing.assert_allclose([f(a, b) for a, b in points], table(*np.transpose(points)), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("axes", "values", "message"),
    [
        (([0, 1, 2], [0, 1]), np.zeros((2, 3)), "transpose"),
        ([0, 2, 1], [0, 0, 0], "must rise"),
        ([0, 1], [0, np.nan], "must be finite"),
        (np.meshgrid([0, 1], [0, 1]), np.zeros((2, 2)), "not a mesh"),
        ([0, 1], [[0], [1, 2]], "rows of equal length"),
    ],
)
def test_a_bad_table_is_refused(axes, values, message):
    with pytest.raises(ValueError, match=message):
        Table(axes, values)
