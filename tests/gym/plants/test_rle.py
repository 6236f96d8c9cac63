import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csmc_baselines
from csmc_gym import simulate


def run(name, **keywords):
    env = gym.make("RLE-Duty-v0", **keywords)
    return simulate(env, csmc_baselines.make(name, env), seed=0)


@pytest.mark.filterwarnings("ignore:From 5 ms the scenario sets E itself")
def test_open_loop_agrees_with_ngspice(data):
    table = np.loadtxt(data / "rle-ngspice.csv", delimiter=",", skiprows=2)
    scenario = {"duration": 0.01, "events": [{"t": 5e-3, "E": 60}]}
    env = gym.make("RLE-Duty-v0", scenario=scenario, params={"E": 40, "E_angle": 0.5, "f_ref": 50})
    means = iter(table[:, 1:4])
    samples = simulate(env, lambda _: next(means)).samples()
    assert np.abs(table[:, 4:7]).max() > 1.5
    np.testing.assert_allclose(samples.phases("i")[1:], table[:, 4:7], atol=2e-5, rtol=0)


@pytest.mark.filterwarnings("ignore:The operating point .* needs a voltage")
@given(st.integers(0, 7), st.floats(0, 100), st.floats(-3, 3), st.floats(0, 400), st.floats(1e-3, 0.2))
def test_a_held_vector_follows_the_exact_solution(vector, E, angle, frequency, L):
    params = {"E": E, "E_angle": angle, "f_ref": frequency, "L": L, "i_trip": 100}
    samples = simulate(
        gym.make("RLE-Vector-v0", scenario={"duration": 1e-3}, params=params), lambda _: vector
    ).samples()
    t, w = samples.t, 2 * np.pi * frequency
    voltage = 400 / 3 * np.exp(1j * np.pi / 3 * (vector - 1)) if vector % 7 else 0
    forced = voltage / 10 - E * np.exp(1j * (w * t + angle)) / (10 + 1j * w * L)
    np.testing.assert_allclose(samples["i"], forced - forced[0] * np.exp(-10 * t / L), atol=1e-3)


@pytest.mark.parametrize(("scenario", "lead"), [("paper", 0), ("paper-45", 45)])
def test_the_scenarios_need_50_volts_at_their_lead(scenario, lead):
    trace = run("deadbeat", scenario=scenario, duration=0.02).window(0.01)
    legs = 100 * trace["u"] @ np.exp(2j * np.pi / 3 * np.arange(3)) * 2 / 3
    voltage = np.average((legs * trace["ref"].conjugate())[:-1], weights=np.diff(trace.t))
    assert voltage == pytest.approx(50 * np.exp(1j * np.radians(lead)), abs=0.1)


@pytest.mark.parametrize("delay", [0, 1, 1.5, 2])
def test_the_estimate_finds_the_back_emf_in_one_period(delay):
    samples = run("smc-vc", scenario="paper-45", delay=delay, duration=0.005).samples()
    assert samples["emf_estimate"][0] == 0
    assert np.abs(samples["emf_estimate"] - samples["emf"])[1:].max() < 0.05


@pytest.mark.parametrize(
    ("keywords", "volts"), [({"mismatch": {"L": 1 / 1.1}}, 2.0), ({"hardware": True}, 2.5)], ids=["L", "hardware"]
)
def test_the_estimate_survives_a_wrong_model_and_real_sensors(keywords, volts):
    trace = run("smc-table", scenario="paper", duration=0.03, **keywords).window(0.01)
    assert 0.1 < np.abs(trace["emf_estimate"] - trace["emf"]).max() < volts


def test_the_observation_does_not_show_the_load():
    envs = [gym.make("RLE-cSMC-v0", scenario="paper", params={"E": E, "E_angle": E / 50}) for E in (10, 70)]
    np.testing.assert_array_equal(*(env.reset(seed=0)[0] for env in envs))


@pytest.mark.filterwarnings("ignore:Every random episode has the (E|I_ref|f_ref) that you set")
@pytest.mark.parametrize("params", [{}, {"E": 80}, {"I_ref": 2}, {"f_ref": 50}, {"V_bus": 60}, {"L": 0.5}])
def test_random_episodes_stay_within_the_bridge_s_reach(params):
    result = csmc_baselines.evaluate("RLE", ["deadbeat"], episodes=64, params=params, start=0.19, duration=0.2)
    assert result.episodes["deadbeat"]["rmse"].max() < 0.005
