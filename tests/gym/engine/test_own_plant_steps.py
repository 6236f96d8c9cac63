"""A plant without `fastest_rate` gets its step size from an estimate. Matrix exponentials say whether that suffices."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from csmc_gym import Parameter, Plant, register_plant
from csmc_gym.model.registry import unregister_plant

TS, VDC = 50e-6, 300
VECTORS = np.array([0, *(4 / 3 * np.exp(1j * np.pi / 3 * np.arange(6))), 0])


class Filter(Plant):
    parameters = {
        "L1": Parameter(1e-3),
        "L2": Parameter(1e-3),
        "C": Parameter(10e-6),
        "Rd": Parameter(0, low=0),
        "R": Parameter(0, low=0),
        "V_bus": Parameter(2 * VDC),
        "Ts": Parameter(TS, kind="setting"),
        "i_trip": Parameter(1e9, kind="setting"),
    }
    states = {"i": complex, "v": complex, "j": complex}
    actions, delay = ("Vector",), 0

    def derivative(self, x, u, p):
        v = x.v + p.Rd * (x.i - x.j)
        return {"i": (p.Vdc * u - v) / p.L1, "v": (x.i - x.j) / p.C, "j": (v - p.R * x.j) / p.L2}

    def error(self, x, p):
        return x.j

    def observe(self, s, m):
        return {"i": s.i}


def saturating_slope(i, u):
    return (VDC * u - 20 * i) / (1e-4 + 5e-3 / (1 + (i.real**2 + i.imag**2) / 25))


class Saturating(Filter):
    states = {"i": complex}

    def derivative(self, x, u, p):
        return {"i": saturating_slope(x.i, u)}

    def error(self, x, p):
        return x.i


@pytest.fixture(scope="module", autouse=True)
def registered():
    yield [register_plant(plant) for plant in (Filter, Saturating)]
    unregister_plant("Filter")
    unregister_plant("Saturating")


def play(env, vectors, names):
    env.reset(seed=0)
    samples = []
    for vector in vectors:
        env.step(vector)
        samples.append([env.unwrapped.signals[name] for name in names])
    return np.array(samples)


@pytest.mark.parametrize(
    ("params", "tolerance"),
    [
        pytest.param({}, 1e-3, id="undamped at 2 kHz"),
        pytest.param({"C": 1e-7}, 5e-3, id="undamped at 22 kHz, above the sampling rate"),
        pytest.param({"C": 1e-8, "Rd": 20}, 1e-3, id="lightly damped at 71 kHz"),
        pytest.param({"L2": 1e-5, "R": 20}, 1e-4, id="a decay 100 times faster than a period"),
        pytest.param({"L1": 1, "L2": 1, "C": 1e-9, "Rd": 1e3}, 1e-3, id="states of very different sizes"),
        pytest.param({"L1": 1e-7, "L2": 1e-7, "C": 1e-2, "R": 1e-3}, 1e-3, id="the other way round"),
    ],
)
def test_linear_plants_follow_the_matrix_exponential(params, tolerance):
    L1, L2, C, Rd, R = (params.get(name, Filter.parameters[name].default) for name in ("L1", "L2", "C", "Rd", "R"))
    system = [[-Rd / L1, -1 / L1, Rd / L1, VDC / L1], [1 / C, 0, -1 / C, 0], [Rd / L2, 1 / L2, -(Rd + R) / L2, 0]]
    period = expm(np.array([*system, [0] * 4]) * TS)[:3]
    vectors = np.random.default_rng(0).integers(8, size=200)
    exact = [np.zeros(3)]
    for vector in vectors:
        exact.append(period @ [*exact[-1], VECTORS[vector]])
    error = play(gym.make("Filter-Vector-v0", params=params), vectors, "ivj") - exact[1:]
    assert np.all(np.abs(error).max(0) < tolerance * np.abs(exact).max(0))


def test_a_plant_that_stiffens_with_its_state():
    vectors = np.repeat(np.random.default_rng(0).integers(8, size=20), 5)
    exact = [0j]
    for u in VECTORS[vectors]:
        exact.append(solve_ivp(lambda t, i, u=u: saturating_slope(i, u), (0, TS), exact[-1:], rtol=1e-9).y[0, -1])
    assert np.abs(exact).max() > 19  # the inductance has fallen more than tenfold
    np.testing.assert_allclose(play(gym.make("Saturating-Vector-v0"), vectors, "i")[:, 0], exact[1:], atol=0.02)


def test_a_plant_too_stiff_to_integrate_is_refused():
    with pytest.raises(ValueError, match=r"too stiff .*C=1e-12"):
        gym.make("Filter-Vector-v0", params={"C": 1e-12})
