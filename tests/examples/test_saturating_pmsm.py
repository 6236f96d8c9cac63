"""The example of a motor with flux maps, against its analytic map in other states and with another solver."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import csmc_baselines
from csmc_gym import simulate
from csmc_gym.model.registry import unregister_plant

pytestmark = pytest.mark.extended
ID, W = "SaturatingPMSM-Vector-v0", 450


@pytest.fixture(scope="module")
def flux():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "saturating_pmsm.py"))
    yield example["flux_map"]
    unregister_plant("SaturatingPMSM")


def test_it_follows_the_equations_in_currents_and_incremental_inductances(flux):
    def slope(t, i, v):
        columns = np.array([flux(*(i + step)) - flux(*(i - step)) for step in 1e-3 * np.eye(2)]) / 2e-3
        across = v * np.exp(-1j * W * t) - 18e-3 * complex(*i) - 1j * W * flux(*i)
        return np.linalg.solve([columns.real, columns.imag], [across.real, across.imag])

    env, i = gym.make(ID, scenario="overload", delay=0), np.zeros(2)
    env.reset(seed=0)
    for k, vector in enumerate([3, 3, 2] * 8):
        env.step(vector)
        v = 200 * np.exp(1j * np.pi / 3 * (vector - 1))
        i = solve_ivp(slope, 50e-6 * np.array([k, k + 1]), i, args=(v,), rtol=1e-9).y[:, -1]
        assert [env.unwrapped.signals[name] for name in ("i_d", "i_q")] == pytest.approx(i, abs=0.3)
    assert flux(*i).imag < 0.8 * 1.2e-3 * i[1]  # well into saturation


def test_a_shared_baseline_holds_the_torque_of_the_map(flux):
    env = gym.make("SaturatingPMSM-Duty-v0", scenario="overload")
    end = simulate(env, csmc_baselines.make("pi", env), seed=0).window(0.035)
    torque = 4.5 * (flux(-120, 220).conjugate() * (-120 + 220j)).imag
    assert np.trapezoid(end["torque"], end.t) / np.ptp(end.t) == pytest.approx(torque, rel=0.005)
