import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csmc_gym.compiler import Dense

SHAPES = [
    Dense(9, (7, 0, 3, 4, 8), (13, 7, 2)),
    Dense(3, (2, 1), (5, 8), "tanh"),
    Dense(4, (1,), (1,)),
]


def in_float64(network, weights, table):
    x = table[:, network.columns].T.astype(float)
    for number, (matrix, biases) in enumerate(network.layers(weights.astype(float))):
        if number:
            x = np.tanh(x) if network.activation == "tanh" else np.maximum(x, 0)
        x = matrix @ x + biases[:, None]
    return x


def drawn(network, count, seed):
    rng = np.random.default_rng(seed)
    shapes = network.weight_count, (count, network.width), (network.sizes[-1], count)
    return [rng.standard_normal(shape, np.float32) / 2 for shape in shapes]


@pytest.mark.parametrize("network", SHAPES)
@given(count=st.integers(0, 70), seed=st.integers(0, 2**32))
def test_outputs_are_those_of_float64_and_the_same_alone_as_in_a_batch(network, count, seed):
    weights, table, _ = drawn(network, count, seed)
    outputs = network.forward(weights, table)
    np.testing.assert_allclose(outputs, in_float64(network, weights, table), atol=1e-5)
    np.testing.assert_array_equal(network.forward(weights, table, network.tape(count)), outputs)
    for k in range(count):
        np.testing.assert_array_equal(network.forward(weights, table[k : k + 1])[:, 0], outputs[:, k])


@pytest.mark.parametrize("network", SHAPES)
@pytest.mark.parametrize("count", [1, 16, 37, 600])
def test_the_gradient_is_that_of_finite_differences(network, count):
    weights, table, slopes = drawn(network, count, count)
    tape, gradient = network.tape(count), np.ones_like(weights)
    network.forward(weights, table, tape)
    network.backward(weights, tape, slopes, gradient)
    differences = [
        np.sum(slopes * (in_float64(network, weights + step, table) - in_float64(network, weights - step, table)))
        for step in 1e-7 * np.eye(len(weights))
    ]
    np.testing.assert_allclose(gradient - 1, np.array(differences) / 2e-7, rtol=1e-4, atol=1e-4)


def test_tanh_is_exact_to_a_few_roundings_and_never_leaves_its_range():
    x = np.geomspace(1e-20, 1e3, 20_000)
    x = np.float32([*x, *-x, 0, np.inf, -np.inf, np.nan])
    [y] = Dense(1, (0,), (1,), squash=True).forward(np.float32([1, 0]), x[:, None])
    np.testing.assert_allclose(y, np.tanh(x.astype(float)), rtol=5e-7)
    assert np.nanmax(abs(y)) == 1


def test_arrays_that_do_not_fit_never_reach_the_kernel():
    network = SHAPES[0]
    weights, table, _ = drawn(network, 40, 0)
    for arguments in [
        (weights[1:], table),
        (weights, table.astype(float)),
        (weights, table[::2]),
        (weights, table[:, 1:].copy()),
        (weights, table, network.tape(32)),
    ]:
        with pytest.raises(ValueError, match=r"float32|too short"):
            network.forward(*arguments)


def test_a_copy_holds_no_address():
    assert SHAPES[0].forward_address
    assert "forward_address" not in vars(pickle.loads(pickle.dumps(SHAPES[0])))
