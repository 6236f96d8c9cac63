import numpy as np
import pytest

from .pinning import differences

TOLERANCE = {"rel": 1e-6, "abs": 0}
PI, MPC = {"policy": "pi", "rmse": 0.25}, {"policy": "mpc", "rmse": 1.0}


@pytest.mark.parametrize(
    ("then", "now"),
    [
        (PI, PI | {"thd": 0.1}),
        (PI, PI | {"rmse": 0.2500001}),
        ([PI, MPC], [PI, {"policy": "new", "rmse": 1.0}, MPC]),
        (["a", "b"], ["a", "new", "b"]),
    ],
)
def test_additions_and_rounding_pass(then, now):
    assert differences(then, now, TOLERANCE) == []


@pytest.mark.parametrize(
    ("then", "now"),
    [
        (PI, {"policy": "pi"}),
        (PI, PI | {"rmse": 0.25001}),
        (PI, PI | {"rmse": None}),
        ([PI, MPC], [PI]),
        ([PI, MPC], [MPC, PI]),
        ([PI, PI], [PI]),
        ([0.0, 1.0], [0.0, 0.5, 1.0]),
        (2**32, 2**32 + 1),
        (np.zeros(3), np.array([0, 0, np.nan])),
        (np.zeros(3), np.zeros((3, 1))),
    ],
)
def test_what_has_gone_or_moved_is_found(then, now):
    assert differences(then, now, TOLERANCE)
