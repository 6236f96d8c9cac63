import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
from csmc_gym import simulate
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.experiment.feasibility import shortfalls
from csmc_gym.plants.pmsm import PMSM


def steady(**params):
    """The mean torque, the bridge's voltage over its limit, and the mean current."""
    env = gym.make("PMSM-Duty-v0", control="torque", scenario={"duration": 0.04}, params=params)
    trace = simulate(env, csmc_baselines.make("pi", env), seed=0)
    part = trace.window(0.03)
    assert not trace.info["tripped"]
    i_d, i_q, torque = (np.trapezoid(part[name], part.t) / 0.01 for name in ("i_d", "i_q", "torque"))
    u = part["u"] @ np.exp(2j * np.pi / 3 * np.arange(3)) * 2 / 3
    voltage = np.diff(part.t) @ (u[:-1] * (part["rotor"][:-1] + part["rotor"][1:]).conjugate() / 2) / 0.01
    return torque, abs(voltage) * 3**0.5 / 2, complex(i_d, i_q)


@pytest.mark.parametrize("torque", [40, -40])
@pytest.mark.parametrize("speed", [800, -800])
def test_the_field_is_weakened_in_all_four_quadrants(torque, speed):
    made, voltage, _ = steady(T_ref=torque, speed=speed)
    assert made == pytest.approx(torque, rel=0.02) and 0.93 < voltage < 0.97


def test_a_torque_beyond_the_current_limit_gives_the_most_that_it_can_and_a_note():
    with pytest.warns(UserWarning, match="T_ref = 200 .* Raise I_max"):
        made, _, current = steady(T_ref=200, I_max=100)
    i = 100 * np.exp(1j * np.linspace(0, np.pi, 1000))
    assert made == pytest.approx((4.5 * (0.066 - 0.83e-3 * i.real) * i.imag).max(), rel=0.01)
    assert abs(current) == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize("preset", [None, "gimbal-2804", "traction-ipmsm", "synrm-7kw"])
def test_the_built_in_scenarios_ask_for_torques_that_can_be_had(preset):
    for scenario in ("random", "steps"):
        assert not shortfalls(
            Experiment(PMSM, "Duty", {"control": "torque", "preset": preset, "scenario": scenario}).unchecked
        )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"params": {"T_ref": 1}}, "only with the keyword control='torque'"),
        ({"control": "torque", "params": {"Iq_ref": 1}}, "only with the keyword control='current'"),
        ({"control": "speed"}, "'current' or 'torque'"),
        ({"control": "torque", "scenario": {"duration": 1}, "params": {"I_max": 400}}, "below i_trip"),
        ({"control": "torque", "scenario": {"duration": 1}, "params": {"psi_f": 0, "Ld": 1.2e-3}}, "makes no torque"),
    ],
)
def test_what_cannot_work_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("PMSM-Duty-v0", **keywords)


def test_a_subclass_from_before_the_keyword_still_works():
    class Mine(PMSM):
        def __init__(self, control=3):
            self.control = control

    assert Experiment(Mine, "Duty", {"control": 5, "scenario": "steps"}).unchecked.nominal()["Iq_ref"] == 80
