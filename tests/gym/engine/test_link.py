"""What the link gives must be what the circuit burns, stores and passes on."""

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
from csmc_gym import Parameter, Plant, register_plant, simulate
from csmc_gym.model.registry import unregister_plant


def run(env_id, policy="pi", **keywords):
    env = gym.make(env_id, **{"scenario": {"duration": 4e-3}} | keywords)
    return simulate(env, csmc_baselines.make(policy, env), seed=0)


def integral(trace, values):
    return np.trapezoid(values, trace.t)


@pytest.mark.parametrize("effects", [{}, {"dead_time": 1e-6, "mismatch": {"V_bus": 0.8}}])
def test_an_inverters_energy_is_conserved(effects):
    trace = run("VSI-Duty-v0", **effects)
    i, v = abs(trace["i"]) ** 2, abs(trace["v"]) ** 2
    used = 1.5 * integral(trace, 2e-3 * i + v / 5) + 0.75 * (2e-3 * i[-1] + 20e-6 * v[-1])
    assert integral(trace, trace["bridge_power"]) == pytest.approx(used, rel=1e-4)
    assert trace["bridge_power"] == pytest.approx(trace.info["parameters"]["V_bus"] * trace["link_current"])
    assert (trace.info["units"]["bridge_power"], trace.info["units"]["link_current"]) == ("W", "A")


def test_a_braking_motor_feeds_the_link():
    trace = run("PMSM-Duty-v0", params={"Iq_ref": -80})
    stored = 0.75 * (0.37e-3 * trace["i_d"][-1] ** 2 + 1.2e-3 * trace["i_q"][-1] ** 2)
    used = integral(trace, 150 * trace["torque"] + 1.5 * 18e-3 * abs(trace["i"]) ** 2) + stored
    assert used < 0 and integral(trace, trace["bridge_power"]) == pytest.approx(used, rel=1e-3)


def test_four_legs_conserve_energy():
    trace = run("FourLeg-Duty-v0", "pr")
    stored = (5e-3 * trace["i"][-1] ** 2 + 5e-6 * trace["v"][-1] ** 2).sum() / 2
    used = integral(trace, (trace["v"] * trace["io"]).sum(1)) + stored
    assert integral(trace, trace["bridge_power"]) == pytest.approx(used, rel=2e-3)


def test_a_link_that_moves_keeps_its_charge_and_energy():
    trace = run("Grid-Duty-v0", params={"P_in": 3000})
    v = trace["v_C"]
    assert integral(trace, 3000 / v - trace["link_current"]) == pytest.approx(300e-6 * (v[-1] - v[0]), abs=1e-5)
    assert integral(trace, 3000 - trace["bridge_power"]) == pytest.approx(150e-6 * (v[-1] ** 2 - v[0] ** 2), abs=5e-3)


class Coil(Plant):
    parameters = {
        "V_bus": Parameter(100, "V", kind="setting"),
        "Ts": Parameter(1e-4, "s", kind="setting"),
        "i_trip": Parameter(1000, "A", kind="setting"),
    }
    states = {"i": complex, "half": float}
    actions = ("Vector",)

    def __init__(self, link="stiff"):
        self.link = link

    def initial(self, p):
        return {"half": p.Vdc}

    def derivative(self, x, u, p):
        volts = {"stiff": p.Vdc, "state": x.half, "soft": p.Vdc - abs(x.i)}[self.link]
        return {"i": volts * u / 0.01, "half": -1e4}

    def error(self, x, p):
        return x.i

    def observe(self, s, m):
        return {"i": s.i}

    def signals(self, x, p):
        return {"i": x.i, "half": x.half, "link_current": 7.0}


def test_a_users_plant_keeps_its_names_and_gets_no_power_that_could_be_wrong():
    register_plant(Coil)
    try:
        stiff, state, soft = (
            simulate(gym.make("Coil-Vector-v0", scenario={"duration": 2e-3}, link=link), lambda _: 1)
            for link in ("stiff", "state", "soft")
        )
    finally:
        unregister_plant("Coil")
    for trace in (stiff, state):
        assert integral(trace, trace["bridge_power"]) == pytest.approx(0.0075 * abs(trace["i"][-1]) ** 2, rel=1e-3)
    assert "bridge_power" not in soft and np.all(soft["link_current"] == 7)
    assert soft["link_current_2"] == pytest.approx(soft["i_a"])
