"""Plants with one or two legs, through all that the others have."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import expm

import csmc_agents
import csmc_baselines
from csmc_gym import Parameter, Plant, load_trace, register_plant, simulate
from csmc_gym.model.registry import unregister_plant

TS, V, R = 1e-5, 48, 2
# The legs, and the share of the link that lies across the coil.
CIRCUITS = {
    "Chopper": (1, lambda u: (1 + u[0]) / 2),
    "HalfBridge": (1, lambda u: u[0] / 2),
    "HBridge": (2, lambda u: (u[0] - u[1]) / 2),
}


class Coil(Plant):
    parameters = {
        "L": Parameter(2e-4, "H"),
        "V_bus": Parameter(V, "V"),
        "Ts": Parameter(TS, "s", kind="setting"),
        "i_trip": Parameter(60, "A", kind="setting"),
    }
    states, statistics = {"i": float}, {"current": ("i", "mean"), "rms": ("i", "rms")}
    scenarios = {"hold": {"duration": 2e-3}}

    def derivative(self, x, u, p):
        return {"i": (p.V_bus * CIRCUITS[self.name][1](u) - R * x.i) / p.L}

    def leg_currents(self, x, p):
        return (x.i, -x.i)[: self.legs]

    def error(self, x, p):
        return x.i - 5

    def observe(self, s, m):
        return {"i": s.i / 10}


class Volts(csmc_baselines.Controller):
    name, options = "volts", {"v": Parameter(12, "V", high=20)}

    def act(self, o, m):
        return {"voltage": m.v + 0 * o.si.i}


@pytest.fixture(scope="module", params=CIRCUITS)
def name(request):
    register_plant(type(request.param, (Coil,), {"__module__": __name__, "legs": CIRCUITS[request.param][0]}))
    yield request.param
    unregister_plant(request.param)


def run(name, policy="volts", **keywords):
    csmc_baselines.register_controller(Volts)
    env = gym.make(f"{name}-Duty-v0", scenario="hold", **keywords)
    return simulate(env, csmc_baselines.make(policy, env), seed=0)


def test_a_voltage_lies_across_the_load_and_the_link_gives_its_power(name, tmp_path):
    trace = run(name)
    metrics, end = trace.metrics(1.5e-3), trace.window(1.5e-3)
    assert (metrics["current"], metrics["switching_frequency"]) == pytest.approx((12 / R, 1 / TS), rel=1e-4)
    assert np.trapezoid(end["bridge_power"], end.t) / 5e-4 == pytest.approx(R * metrics["rms"] ** 2, rel=1e-3)
    for suffix in ("npz", "csv", "mat"):
        trace.save(tmp_path / f"a.{suffix}")
        assert load_trace(tmp_path / f"a.{suffix}").metrics(1.5e-3) == pytest.approx(metrics, rel=1e-5)


@pytest.mark.extended
def test_dead_time_takes_its_share_from_each_leg(name):
    lost = CIRCUITS[name][0] * V * 0.02
    assert run(name, dead_time=0.02 * TS).metrics(1.5e-3)["current"] == pytest.approx((12 - lost) / R, rel=1e-4)


@pytest.mark.extended
def test_efficiency_is_that_of_the_power_in_the_load(name):
    keywords = {"device": "2MBI100XAA120-50", "cooling": {"T_junction": 125}}
    traced = run(name, **keywords).metrics(1.5e-3)
    summed = csmc_baselines.evaluate(name, ["volts"], episodes=1, scenario="hold", start=1.5e-3, **keywords)["volts"]
    for metrics in (traced, summed):
        load, lost = R * metrics["rms"] ** 2, metrics["conduction_power"] + metrics["switching_power"]
        assert metrics["efficiency"] == pytest.approx(load / (load + lost), rel=1e-3)


@pytest.mark.extended
def test_exported_c_drives_the_legs(name, tmp_path):
    csmc_baselines.register_controller(Volts)
    csmc_agents.export("volts", tmp_path / "firmware.c", plant=name)
    assert run(name, str(tmp_path / "firmware.c")).metrics(1.5e-3)["current"] == pytest.approx(12 / R, rel=3e-3)


def test_a_boost_resonates_at_the_level_that_closes_its_circuit(own):
    """Its link is a state, and one step a period would be far too long."""

    def derivative(self, x, u, p):
        off = (1 - u[0]) / 2
        return {"i": 2e4 * (1 - off * x.v), "v": 2e4 * off * x.i}

    members = {"legs": 1, "states": {"i": float, "v": float}, "leg_currents": lambda _, x, p: (x.i,)}
    env = own({"scenario": {"duration": 1e-3}}, derivative=derivative, **members)
    trace = simulate(env, lambda _: 0, seed=0)
    exact = expm(20 * np.array([[0, -1, 1], [1, 0, 0], [0, 0, 0]])) @ [0, 0, 1]
    assert (trace["i"][-1], trace["v"][-1]) == pytest.approx(exact[:2], abs=1e-3)
    np.testing.assert_allclose(trace["bridge_power"], -trace["v"] * trace["i"])
