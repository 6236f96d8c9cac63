from functools import partial

import numpy as np
import pytest

from csmc_gym.compiler import graph
from csmc_gym.compiler.tracing import TraceError, call, repeat
from csmc_gym.compiler.values import variable
from csmc_gym.engine.kernels.elementwise import Elementwise


def run(function, inputs):
    with graph.tracing():
        nodes = {name: value.node for name, value in function(variable("x")).items()}
    return Elementwise(nodes)({"x": inputs}, len(inputs))


def test_nested_calls_keep_the_branch_they_are_in():
    def inner(x):
        return -x if x < 0 else x * x

    def outer(x):
        if x < 0:
            return {"y": call(inner, x) + 100, "side": -1}
        return {"side": 1, "y": call(inner, x - 2)}

    result = run(partial(call, outer), [-3.0, 1.0, 5.0])
    assert result["y"].tolist() == [103, 1, 9]
    assert result["side"].tolist() == [-1, 1, 1]


def test_the_side_not_taken_may_be_nan():
    result = run(partial(call, lambda x: {"y": np.sqrt(x) if x >= 0 else 0.0}), [-4.0, 4.0])
    assert result["y"].tolist() == [0, 2]


def test_a_loop_runs_each_lane_to_its_own_end():
    def halvings(x):
        def body(v):
            return {"x": np.where(v["x"] > 1, v["x"] / 2, v["x"]), "count": v["count"] + (v["x"] > 1)}, []

        return repeat({"x": x, "count": 0.0}, lambda v: v["x"] > 1, body)

    inputs = np.arange(1.0, 40)
    assert run(halvings, inputs)["count"].tolist() == np.ceil(np.log2(inputs)).tolist()


@pytest.mark.parametrize(
    "function",
    [lambda x: {"a": x} if x > 0 else {"b": x}, lambda x: (x, x) if x > 0 else (x,), lambda x: x if x > 0 else (x,)],
)
def test_branches_must_agree(function):
    with graph.tracing(), pytest.raises(TraceError, match=r"the lambda at test_tracing\.py, line .*every branch"):
        call(function, variable("x"))


def test_a_closure_that_remembers_is_refused():
    seen = []

    def change(x):
        seen.append(x)
        return sum(seen)

    with graph.tracing(), pytest.raises(TraceError, match=r"change at .* another result each time"):
        call(change, variable("x"))


def test_a_function_may_have_256_paths_and_no_more():
    def floors(x, extra=False):
        return {"y": 0.0 if extra and x > 100 else sum(max(x, k) for k in range(8))}

    assert run(partial(call, floors), [3.5])["y"].tolist() == [4 * 3.5 + 4 + 5 + 6 + 7]
    with graph.tracing(), pytest.raises(TraceError, match="over 256 paths"):
        call(partial(floors, extra=True), variable("x"))


@pytest.mark.parametrize(
    "part", [lambda z: z.real[0], lambda z: np.imag(z).sum(), np.linalg.norm, lambda z: (np.eye(2) @ z).imag[1]]
)
@pytest.mark.parametrize("threshold", [-np.inf, 100])
def test_the_parts_of_a_complex_array_are_right_or_refused(part, threshold):
    def function(x):
        y = part(np.array([x + 2j * x, 1j * x])) if x > threshold else 0.0
        return {"re": y.real, "im": y.imag}

    try:
        result = run(partial(call, function), [200.0])
    except TraceError as error:
        result = str(error)
    assert "of each element" in result or {name: value[0] for name, value in result.items()} == function(200.0)


def test_a_table_must_increase():
    with graph.tracing(), pytest.raises(TraceError, match="must increase"):
        call(lambda x: np.interp(x, [1, 0], [0, 1]), variable("x"))
