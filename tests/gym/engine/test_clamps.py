"""States that `constrain` clamps, against closed forms."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import brentq

import csmc_baselines
from csmc_gym import Parameter, Plant, register_plant, simulate
from csmc_gym.compiler import graph
from csmc_gym.engine import rows
from csmc_gym.engine.kernels.clamps import Clamps, unlocated
from csmc_gym.engine.kernels.definition import Definition
from csmc_gym.model.registry import PLANTS, unregister_plant
from csmc_gym.plants.pmsm import PMSM

L, TS, V = 20e-6, 10e-6, 48


class Chopper(Plant):
    parameters = {
        "C": Parameter(100e-6, "F"),
        "R": Parameter(20, "Ω", kind="load"),
        "V_bus": Parameter(V, "V"),
        "limit": Parameter(500, "A"),
        "Ts": Parameter(TS, kind="setting"),
        "i_trip": Parameter(600, kind="setting"),
    }
    legs, states, delay = 1, {"i": float, "v": float}, 0
    statistics = {"current": ("i", "mean"), "voltage": ("v", "mean")}

    def constrain(self, x, p):
        return {"i": np.maximum(x.i, 0)}

    def leg_currents(self, x, p):
        return x.i

    def error(self, x, p):
        return x.v

    def observe(self, s, m):
        return {"v": s.v / V}


def buck(self, x, u, p):
    return {"i": (p.V_bus * (1 + u[0]) / 2 - x.v) / L, "v": (x.i - x.v / p.R) / p.C}


def boost(self, x, u, p):
    off = (1 - u[0]) / 2
    return {"i": (p.V_bus - off * x.v) / L, "v": (off * x.i - x.v / p.R) / p.C}


def guarded(circuit, threshold):
    def derivative(self, x, u, p):
        slopes = circuit(self, x, u, p)
        return slopes | {"i": np.where((x.i <= threshold) & (slopes["i"] < 0), 0, slopes["i"])}

    return derivative


def mirrored(self, x, u, p):
    """A buck whose current counts the other way."""
    return {"i": (x.v - p.V_bus * (1 + u[0]) / 2) / L, "v": (-x.i - x.v / p.R) / p.C}


def with_if(self, x, p):
    if x.i < 0:
        return {"i": 0}
    return {"i": x.i}


@pytest.fixture
def chopper():
    def register(**members):
        register_plant(type("Own", (Chopper,), {"__module__": __name__, **members}))
        return "Own-Duty-v0"

    yield register
    if "Own" in PLANTS:
        unregister_plant("Own")


def closed_form(is_boost, duty, R):
    """The output voltage and the inductor's mean current in discontinuous conduction."""
    K = 2 * L / (R * TS)
    v = V * ((1 + np.sqrt(1 + 4 * duty**2 / K)) / 2 if is_boost else 2 / (1 + np.sqrt(1 + 4 * K / duty**2)))
    return v, v / R * (v / V if is_boost else 1)


WAYS = {
    "buck": (False, {"derivative": buck}),
    "guarded buck": (False, {"derivative": guarded(buck, 0), "constrain": with_if}),
    "upper bound": (False, {"derivative": mirrored, "constrain": lambda _, x, p: {"i": np.clip(x.i, -p.limit, 0)}}),
    "boost": (True, {"derivative": boost, "constrain": lambda _, x, p: {"i": np.where(x.i > 0, x.i, 0)}}),
    "guarded boost": (True, {"derivative": guarded(boost, 1e-6)}),
}


@pytest.mark.parametrize("way", WAYS)
def test_discontinuous_conduction_meets_its_closed_form(chopper, way):
    is_boost, members = WAYS[way]
    id = chopper(**members)
    for duty, R in (0.25, 50), (0.03, 200):
        keywords = {"scenario": {"duration": 0.03}, "params": {"R": R, "C": 2e-3 / R}}
        trace = simulate(gym.make(id, **keywords), lambda _, duty=duty: [2 * duty - 1], seed=0)
        metrics = trace.metrics(0.029)
        assert (metrics["voltage"], abs(metrics["current"])) == pytest.approx(closed_form(is_boost, duty, R), rel=2e-3)
        assert np.min(trace["i"] * np.sign(metrics["current"])) == 0


@pytest.mark.extended
@pytest.mark.parametrize("keywords", [{}, {"precision": "float32"}, {"dead_time": 1e-7}])
def test_so_does_an_evaluation(chopper, keywords):
    keywords = keywords | {"scenario": {"duration": 0.02}, "params": {"R": 50, "C": 40e-6}}
    policy = (chopper(derivative=boost), lambda _: [-0.5])
    metrics = csmc_baselines.evaluate("Own", {"a": policy}, episodes=1, start=0.019, **keywords)["a"]
    # At a current of zero the leg follows its gate at once, and at the peak the diode ties it low at once.
    assert (metrics["voltage"], metrics["current"]) == pytest.approx(closed_form(True, 0.25, 50), rel=2e-3)


def test_a_member_of_a_vector_equals_a_single_environment(chopper):
    id, actions = chopper(derivative=buck), np.random.default_rng(0).uniform(-1, 0.2, (200, 5, 1)).astype(np.float32)
    envs, env = gym.make_vec(id, 5), gym.make(id)
    envs.reset(seed=0)
    env.reset(seed=3)
    for action in actions:
        assert envs.step(action)[1][3] == env.step(action[3])[1]
    assert envs.unwrapped.signals["v"][3] == env.unwrapped.signals["v"]


@pytest.mark.parametrize("guard", [False, True])
def test_a_diode_turns_on_again_within_a_period(chopper, guard):
    """A sine charges a battery through an inductor, ten times in each period."""
    w, battery = 2 * np.pi * 10 / TS, 0.8

    def rectifier(self, x, u, p):
        return {"i": w * (np.sin(x.v) - battery), "v": w}

    id = chopper(derivative=guarded(rectifier, 0) if guard else rectifier)
    trace = simulate(gym.make(id, scenario={"duration": 2 * TS}), lambda _: [0], seed=0)
    on = np.arcsin(battery)
    off = brentq(lambda a: np.cos(on) - np.cos(a) - battery * (a - on), np.pi / 2, 2 * np.pi)
    charge = np.cos(on) * (off - on) - np.sin(off) + np.sin(on) - battery * (off - on) ** 2 / 2
    assert trace.metrics()["current"] == pytest.approx(charge / (2 * np.pi), rel=1e-3)


def test_a_bound_may_follow_another_state(chopper):
    """`i` falls until the rising `v` meets it, at 0.3 of a period, and is then carried along."""
    id = chopper(
        initial=lambda _, p: {"i": 0.6},
        derivative=lambda _, x, u, p: {"i": -1 / TS, "v": 1 / TS},
        constrain=lambda _, x, p: {"i": np.maximum(x.i, x.v)},
    )
    trace = simulate(gym.make(id, scenario={"duration": TS}), lambda _: [-1], seed=0)
    assert trace.metrics()["current"] == pytest.approx(0.3 * 0.45 + 0.7 * 0.65, rel=1e-4)


def test_no_step_is_added_where_nothing_clamps(chopper):
    def points(**members):
        id = chopper(derivative=buck, initial=lambda _, p: {"i": 12, "v": 24}, **members)
        return simulate(gym.make(id, scenario={"duration": 50 * TS}, params={"R": 2}), lambda _: [0], seed=0).t

    np.testing.assert_array_equal(points(), points(constrain=Plant.constrain))


def bounds_of(plant_type):
    plant = Definition(plant_type, {}).plant
    with graph.tracing():
        return Clamps(plant, rows.true_parameters(plant)).bounds


@pytest.mark.parametrize(
    ("limited", "sides"),
    [
        (lambda i, p: max(i, 0), [1]),
        (lambda i, p: i * (i > 0), [1]),
        (lambda i, p: (i + abs(i)) / 2, [1]),
        (lambda i, p: np.where(i < 1e-9, 0, i), [1]),
        (lambda i, p: np.minimum(i, p.limit), [-1]),
        (lambda i, p: np.where(abs(i) > 3, 3 * np.sign(i), i), [1, -1]),
        (lambda i, p: i % (2 * np.pi), []),
        (lambda i, p: np.where(i > p.Ts, 0, i), []),
        (lambda i, p: np.where(i > np.pi, i - 2 * np.pi, i), []),
        (lambda i, p: np.tanh(i), []),
        (lambda i, p: 0.0, []),
    ],
)
def test_a_bound_is_known_by_what_it_does(limited, sides):
    plant = type("Own", (Chopper,), {"constrain": lambda _, x, p: {"i": limited(x.i, p)}})
    assert [bound.side for bound in bounds_of(plant)] == sides


def test_a_renormalisation_is_no_bound():
    assert not bounds_of(type("Own", (PMSM,), {"__module__": __name__}))


def test_a_wrapped_angle_gets_no_note():
    members = {
        "derivative": lambda _, x, u, p: {"i": u[0] * np.cos(x.v), "v": 1.0},
        "constrain": lambda _, x, p: {"v": x.v % (2 * np.pi)},
        "leg_currents": lambda _, x, p: x.i * np.cos(x.v),
    }
    assert not unlocated(Definition(type("Own", (Chopper,), members), {}).plant)


def test_a_limit_that_is_no_bound_gets_a_note(chopper):
    def shared(self, x, p):
        excess = np.minimum(x.i + x.v, 0) / 2
        return {"i": x.i - excess, "v": x.v - excess}

    with pytest.warns(match="constrain changes i in another way"):
        gym.make(chopper(derivative=buck, constrain=shared))
