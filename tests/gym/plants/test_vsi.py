import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

import csmc_baselines
import csmc_gym
from csmc_gym import phases


def test_replays_the_ngspice_circuit(data):
    """The trace is ngspice 39's, of a three-phase circuit with a floating star point; see tests/data/README.md."""
    reference = np.loadtxt(data / "vsi-ngspice.csv", delimiter=",", skiprows=1)
    env = gym.make("VSI-Duty-v0", scenario={"duration": 0.01}, params={"R_load": 10}, delay=0)
    env.reset(seed=0)
    for row in reference:
        env.step(row[:3])
        assert_allclose(phases(env.unwrapped.signals["i"]), row[3:6], atol=2e-3, rtol=0)
        assert_allclose(phases(env.unwrapped.signals["v"]), row[6:9], atol=20e-3, rtol=0)


def exact_period(x, duties, L, C, r, R, Ts, Vdc=300):
    edges = np.sort([0, 1, *(0.5 + sign * (1 + duty) / 4 for duty in duties for sign in (-1, 1))])
    for start, stop in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
        legs = np.where(abs((start + stop) / 2 - 0.5) < (1 + duties) / 4, 1, -1)
        u = 2 / 3 * legs @ np.exp(2j * np.pi / 3 * np.arange(3))
        system = np.array([[-r / L, -1 / L, Vdc * u / L], [1 / C, -1 / (R * C), 0], [0, 0, 0]])
        x = expm(system * (stop - start) * Ts) @ x
    return x


def decades(low, high):
    return st.floats(np.log10(low), np.log10(high)).map(lambda exponent: 10**exponent)


@pytest.mark.filterwarnings("ignore:The operating point .* needs a voltage")
@pytest.mark.filterwarnings("ignore:After the scenario's event that sets R_load .* needs a voltage")
@given(
    decades(2e-4, 2e-2), decades(1e-6, 2e-4), decades(1e-3, 2), decades(1, 500), decades(1, 500), decades(5e-6, 2e-4)
)
@example(2e-3, 2e-6, 2e-3, 50, 1, 1e-4)  # after the event, Ts is fifty times R_load·C
def test_matches_a_matrix_exponential(L, C, r, load, later_load, Ts):
    scenario = {"duration": 20 * Ts, "events": [{"t": 10 * Ts, "R_load": later_load}]}
    params = {"L": L, "C": C, "r": r, "R_load": load, "Ts": Ts, "i_trip": 1e9}
    env = gym.make("VSI-Duty-v0", scenario=scenario, params=params, delay=0)
    env.reset(seed=0)
    x, exact, ours = np.array([0, 0, 1], complex), [], []
    for k, duties in enumerate(np.random.default_rng(0).uniform(-1, 1, (20, 3))):
        env.step(duties)
        x = exact_period(x, duties, L, C, r, load if k < 10 else later_load, Ts)
        exact.append(x[:2])
        ours.append([env.unwrapped.signals[name] for name in "iv"])
    assert np.all(np.abs(np.subtract(ours, exact)).max(axis=0) < 5e-4 * np.abs(exact).max(axis=0))


def test_energy_balances_through_the_papers_test():
    env = gym.make("VSI-cSMC-v0", scenario="paper")
    trace = csmc_gym.simulate(env, csmc_baselines.make("zcsa", env), seed=0)
    i, v = trace["i_leg"], trace.phases("v")
    supplied = np.diff(trace.t) @ (300 * trace["u"][:-1] * (i[:-1] + i[1:]) / 2).sum(axis=1)
    lost = np.trapezoid((2e-3 * i**2).sum(axis=1) + (v**2).sum(axis=1) / trace["R_load"], trace.t)
    stored = (2e-3 * i[-1] ** 2 + 20e-6 * v[-1] ** 2).sum() / 2
    assert supplied == pytest.approx(lost + stored, rel=1e-4)


def random_courses(count=30, **params):
    env = gym.make("VSI-Vector-v0", params=params)
    for seed in range(count):
        trace = csmc_gym.simulate(env, lambda _: 0, seed=seed)
        yield [trace[n] if n in trace else np.array([trace.info["parameters"][n]]) for n in ("R_load", "I_ref")]


def test_random_episodes_step_within_their_ranges():
    for load, current in random_courses():
        assert len(set(load)) == len(set(current)) == 2
        assert np.all((load >= 3) & (load <= 12) & (current >= 5) & (current <= 30) & (load * current <= 280 + 1e-9))


def test_a_parameter_pins_what_random_would_draw_and_the_rest_stays_feasible():
    for load, current in random_courses(10, I_ref=29):
        assert set(current) == {29}
        assert np.all(load * 29 <= 280 + 1e-9)


def test_random_ranges_scale_with_the_inverter():
    courses = list(random_courses(10, V_bus=60, i_trip=12))
    assert max((load * current).max() for load, current in courses) <= 28 + 1e-9
    assert 3 < max(current.max() for _, current in courses) <= 6
