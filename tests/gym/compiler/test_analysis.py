import numpy as np
import pytest

from csmc_gym.compiler import graph
from csmc_gym.compiler.analysis import is_affine, slow_results
from csmc_gym.compiler.values import variable


@pytest.mark.parametrize(
    ("expression", "affine"),
    [
        (lambda x, y, p: (p - 3 * x - y / p) * np.sqrt(p), True),
        (lambda x, y, p: np.where(p > 0, x, -y), True),
        (lambda x, y, p: x * y, False),
        (lambda x, y, p: p * x * x + y, False),
        (lambda x, y, p: p / x, False),
        (lambda x, y, p: np.maximum(x, 0), False),
        (lambda x, y, p: np.where(x > 0, p, 0), False),
        (lambda x, y, p: abs(y), False),
    ],
)
def test_only_sums_of_multiples_are_affine(expression, affine):
    with graph.tracing():
        x, y, p = map(variable, "xyp")
        assert is_affine([expression(x, y, p).node], [x.node, y.node], []) == affine


def test_only_the_last_slow_values_are_kept():
    with graph.tracing():
        x, p, q = map(variable, "xpq")
        root, ratio = np.sqrt(p * q), p / q
        result = np.where(ratio > 1, x * root, x * q)
        kept = slow_results(graph.needed([result.node]), lambda name: name != "x")
        assert set(kept) == {root.node, ratio.node}
