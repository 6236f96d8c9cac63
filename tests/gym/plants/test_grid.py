import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csmc_baselines
from csmc_baselines import make
from csmc_gym import load_trace, simulate

MAINS = 220 * np.sqrt(2)


def run(name="energy-smc", seed=0, **keywords):
    env = gym.make("Grid-Duty-v0", **keywords)
    return simulate(env, csmc_baselines.make(name, env), seed)


def imbalance(trace, L=5e-3, C=300e-6, R=0.1):
    """The joules that are unaccounted for, and those that passed, from the three phases."""
    i, v = trace.phases("i"), trace.phases("v")
    stored = C * trace["v_C"] ** 2 / 2 + L * (i**2).sum(1) / 2
    flows = np.stack([trace["P_in"], -(v * i).sum(1), -R * (i**2).sum(1)])
    return abs(np.trapezoid(flows.sum(0), trace.t) - stored[-1] + stored[0]), np.trapezoid(abs(flows[1]), trace.t)


@pytest.mark.filterwarnings("ignore:From 2 ms the scenario sets P_in itself")
def test_open_loop_agrees_with_ngspice(data):
    table = np.loadtxt(data / "grid-ngspice.csv", delimiter=",", skiprows=2)
    events = [{"t": 2e-3, "P_in": 3000}, {"t": 4e-3, "f_grid": 52.5}, {"t": 7e-3, "V_grid": 0.8 * MAINS}]
    env = gym.make("Grid-Duty-v0", delay=0, scenario={"duration": 0.01, "events": events}, params={"P_in": 500})
    means = iter(table[:, 1:4])
    samples = simulate(env, lambda _: next(means)).samples()
    assert np.abs(table[:, 4:7]).max() > 10
    assert np.ptp(table[:, 7]) > 20
    np.testing.assert_allclose(samples.phases("i")[1:], table[:, 4:7], atol=1e-3, rtol=0)
    np.testing.assert_allclose(samples["v_C"][1:], table[:, 7], atol=2e-3, rtol=0)


def test_the_energy_balance_closes_over_the_paper_s_test():
    missing, passed = imbalance(run(scenario="paper"))
    assert passed > 700
    assert missing < 1e-5 * passed


@given(st.integers(0, 2**31), st.floats(0.5, 1.5), st.floats(0.5, 1.5), st.sampled_from([0, 2e-6]))
def test_the_energy_balance_closes_under_any_switching(seed, L, C, dead_time):
    env = gym.make("Grid-Vector-v0", mismatch={"L": L, "C": C}, dead_time=dead_time, duration=2e-3)
    env.action_space.seed(seed)
    missing, passed = imbalance(simulate(env, lambda _: env.action_space.sample(), seed), 5e-3 * L, 300e-6 * C)
    assert missing < 1e-3 * passed


def test_positive_reactive_power_is_a_lagging_current():
    trace = run(scenario={"duration": 0.02}, params={"Q_ref": 1500}).window(0.015)
    (va, vb, vc), (ia, ib, ic) = trace.phases("v").T, trace.phases("i").T
    np.testing.assert_allclose(trace["Q"], ((vb - vc) * ia + (vc - va) * ib + (va - vb) * ic) / np.sqrt(3), atol=1e-6)
    assert np.angle(np.mean(trace["i"] / trace["v"]), deg=True) == pytest.approx(-90, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_the_pending_command_holds_the_starting_current(seed):
    samples = run(seed=seed, duration=1e-3).samples()
    assert abs(samples["i"][1] - samples["i"][0]) < 0.15
    assert samples["P"][0] == pytest.approx(samples["P_in"][0])


def test_the_observation_does_not_show_the_input_power():
    envs = [gym.make("Grid-Duty-v0", scenario="paper", params={"P_in": power}) for power in (0, 2000)]
    np.testing.assert_array_equal(*(env.reset(seed=0)[0] for env in envs))


@pytest.mark.filterwarnings("ignore:V_grid is 0, so P_in = -?30 kW has nowhere to go")
@pytest.mark.parametrize(("power", "limit"), [(30e3, 900), (-30e3, 400)])
def test_the_link_s_limits_end_the_episode(power, limit):
    env = gym.make("Grid-Vector-v0", scenario={"duration": 0.01}, params={"P_in": power, "V_grid": 0})
    trace = simulate(env, lambda _: 0)
    assert trace.info["tripped"]
    assert trace.t[-1] == pytest.approx(300e-6 * (limit**2 - 650**2) / 2 / power, abs=50e-6)


@pytest.mark.parametrize(
    "keywords", [{"params": {"V_bus": 300}}, {"scenario": {"duration": 0.1, "events": [{"t": 0.05, "V_bus": 950}]}}]
)
def test_a_reference_beyond_the_limits_is_refused(keywords):
    with pytest.raises(ValueError, match="V_bus must lie between v_min and v_max, 400 and 900 V"):
        gym.make("Grid-Duty-v0", **keywords)


def test_the_metrics_separate_the_two_errors(tmp_path):
    trace = run(duration=0.02, params={"v_scale": 2, "Q_scale": 50})
    metrics = trace.metrics()
    assert metrics["v_max_error"] == np.abs(trace["v_C"] - trace["V_bus"]).max()
    assert metrics["Q_max_error"] == np.abs(trace["Q"] - trace["Q_ref"]).max()
    assert metrics["rmse"] == pytest.approx(np.hypot(metrics["v_rmse"] / 2, metrics["Q_rmse"] / 50) / np.sqrt(2))
    trace.save(tmp_path / "run.csv")
    assert load_trace(tmp_path / "run.csv").metrics() == pytest.approx(metrics, rel=1e-4)


def test_the_papers_grid_faults_follow_another_grid():
    env = gym.make("Grid-Duty-v0", scenario="paper", params={"f_grid": 60, "V_grid": 170})
    trace = simulate(env, make("pi", env))
    assert (trace["f_grid"].min(), trace["f_grid"].max()) == pytest.approx((60, 63))
    assert (trace["V_grid"].min(), trace["V_grid"].max()) == pytest.approx((136, 170))


def test_a_minimum_pulse_leaves_the_first_command_of_the_first_episode_alone():
    def first_step(env):
        env.reset(seed=0)
        return env.step(np.zeros(3))[0]

    limited = gym.make("Grid-Duty-v0", min_pulse=0.5e-6)
    for _ in range(2):
        np.testing.assert_allclose(first_step(limited), first_step(gym.make("Grid-Duty-v0")), atol=1e-6)
