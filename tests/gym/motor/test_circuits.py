import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csmc_gym import motor


def terminal_behaviour(params):
    env = gym.make("IM-Vector-v0", scenario={"duration": 0.01}, params=params | {"i_trip": 1e6})
    env.reset(seed=0)
    for vector in np.repeat([1, 2, 3, 0], 50):
        env.step(vector)
    return [env.unwrapped.signals[name] for name in ("i", "torque", "speed")]


@given(Lls=st.floats(1e-3, 0.03), Llr=st.floats(1e-3, 0.03), Lm=st.floats(0.05, 0.5), Rr=st.floats(0.1, 5))
def test_the_three_circuits_of_one_motor_behave_alike(Lls, Llr, Lm, Rr):
    # Referring the rotor by these ratios moves all the leakage to one side.
    up, down = (Lm + Lls) / Lm, Lm / (Lm + Llr)
    t = motor.from_t(Rs=2, Rr=Rr, Lls=Lls, Llr=Llr, Lm=Lm)
    gamma = motor.from_gamma(Rs=2, Rr=up**2 * Rr, Ll=up * Lls + up**2 * Llr, Lm=up * Lm)
    inverse = motor.from_inverse_gamma(Rs=2, Rr=down**2 * Rr, Ll=Lls + down * Llr, Lm=down * Lm)
    for params in (gamma, inverse):
        np.testing.assert_allclose(terminal_behaviour(params), terminal_behaviour(t), rtol=1e-6)


def test_values_may_have_units():
    params = motor.from_t(Rs="2.7 Ω", Rr=0.5, Lls="9.3 mH", Llr="9300 uH", Lm="100 mH")
    assert params == pytest.approx({"Rs": 2.7, "Rr": 0.5, "Ls": 0.1093, "Lr": 0.1093, "M": 0.1})


@pytest.mark.parametrize(
    ("convert", "values", "message"),
    [
        (motor.from_t, {"Lls": 0, "Llr": 0}, "cannot both be 0"),
        (motor.from_t, {"Lls": -1e-3, "Llr": 0.01}, "Lls must be"),
        (motor.from_gamma, {"Ll": 0}, "Ll must be"),
        (motor.from_inverse_gamma, {"Ll": "3 Ω"}, "Ll is in H"),
    ],
)
def test_impossible_circuits_are_refused(convert, values, message):
    with pytest.raises(ValueError, match=message):
        convert(Rs=1, Rr=1, Lm=0.1, **values)
