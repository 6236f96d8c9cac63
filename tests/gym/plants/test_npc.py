import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

import csmc_baselines
from csmc_gym import phases, simulate
from csmc_gym.base import Note
from csmc_gym.model.sizing import three_level_ripple


def test_replays_the_ngspice_circuit(data):
    env = gym.make("NPC-Duty-v0", scenario={"duration": 0.01}, params={"R_load": 10}, delay=0)
    env.reset(seed=0)
    for row in np.loadtxt(data / "npc-ngspice.csv", delimiter=",", skiprows=1):
        env.step(row[:3])
        signals = env.unwrapped.signals
        assert_allclose(phases(signals["i"]), row[3:6], atol=2e-3, rtol=0)
        assert_allclose([*phases(signals["v"]), signals["v_np"]], row[6:], atol=20e-3, rtol=0)


def exact_period(x, means, L, C, C_link, R, Ts, r=2e-3, Vdc=300):
    """The circuit in phases, with a floating star point. `x` holds three currents, three voltages, v_np and 1."""
    low, widths = np.floor(means), means % 1
    edges, star, one = np.sort([0, 1, *(0.5 - widths / 2), *(0.5 + widths / 2)]), np.eye(3) - 1 / 3, np.eye(3)
    for start, stop in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
        legs, system = low + (abs((start + stop) / 2 - 0.5) < widths / 2), np.zeros((8, 8))
        system[:3] = np.column_stack([-r * one, -one, star @ (legs == 0), Vdc * star @ legs]) / L
        system[3:6, :6] = np.hstack([one, -one / R]) / C
        system[6, :3] = (legs == 0) / (-2 * C_link)
        x = expm(system * (stop - start) * Ts) @ x
    return x


def decades(low, high):
    return st.floats(np.log10(low), np.log10(high)).map(lambda exponent: 10**exponent)


@pytest.mark.filterwarnings("ignore:The operating point .* needs a voltage")
@given(decades(1e-3, 2e-2), decades(1e-6, 2e-4), decades(2e-5, 1e-2), decades(5, 500), decades(1e-5, 1e-4))
def test_other_circuits_match_a_matrix_exponential(L, C, C_link, R, Ts):
    params = {"L": L, "C": C, "C_link": C_link, "R_load": R, "Ts": Ts, "i_trip": 1e9, "v_np_trip": 1}
    env = gym.make("NPC-Duty-v0", scenario={"duration": 20 * Ts}, params=params, delay=0)
    env.reset(seed=0)
    x = np.eye(8)[7]
    for means in np.random.default_rng(0).uniform(-0.95, 0.75, (8, 3)):  # none comes near the upper rail
        env.step(means)
        x = exact_period(x, means, L, C, C_link, R, Ts)
    assert_allclose(phases(env.unwrapped.signals["i"]), x[:3], atol=1e-3 * abs(x[:3]).max())
    assert env.unwrapped.signals["v_np"] == pytest.approx(x[6], rel=1e-2, abs=1e-3)


@pytest.fixture(scope="module")
def on_the_papers_test():
    return csmc_baselines.evaluate("NPC", episodes=1, scenario="paper")


@pytest.mark.parametrize(
    ("name", "rmse", "peak"),
    [
        ("sbi", 2.78, 23),
        ("csa", 2.49, 17),
        ("zcsa", 1.86, 2.2),
        ("d0-rule", 1.19, 3.1),
        ("predictive", 0.669, 2.8),
        ("mpc", 0.445, 1.3),
        ("deadbeat", 0.158, 0.56),
        ("pi", 0.193, 0.56),
    ],
)
def test_baselines_agree_with_an_independent_implementation(on_the_papers_test, name, rmse, peak):
    assert on_the_papers_test[name]["rmse"] == pytest.approx(rmse, rel=0.08)
    assert on_the_papers_test[name]["v_np_peak"] < 2 * peak


class Volts(csmc_baselines.Controller):
    name = "volts"

    def act(self, o, m):
        return {"voltage": o.si.v + 30 * (o.si.I_ref * o.si.phase - o.si.i)}


@pytest.mark.parametrize(
    ("name", "kind"), [("zcsa", "cSMC"), ("d0-rule", "Duty"), ("mpc", "Vector"), ("pi", "Duty"), ("volts", "Duty")]
)
def test_they_bring_the_middle_point_back(name, kind):
    csmc_baselines.register_controller(Volts)
    env = gym.make(f"NPC-{kind}-v0", scenario={"duration": 0.01})
    policy = csmc_baselines.make(name, env)
    env = gym.make(env.spec, observations=policy.observes) if name == "volts" else env
    for start in (30, -30):
        (observation, _), memory = env.reset(seed=0, options={"state": {"v_np": start}}), None
        for _ in range(300):
            action, memory = policy.predict(observation, memory)
            observation = env.step(action)[0]
        assert abs(env.unwrapped.signals["v_np"]) < 3


def test_a_middle_point_that_runs_away_ends_the_episode():
    env = gym.make("NPC-Duty-v0", scenario={"duration": 0.01}, params={"R_load": 10}, delay=0)
    trace = simulate(env, lambda _: [0, -1, -1])
    assert trace.info["tripped"]
    assert trace["v_np"][-1] == pytest.approx(-90, abs=1)


def test_the_link_supplies_the_load_and_the_ripple_is_the_one_that_notes_assume():
    env = gym.make("NPC-Duty-v0", scenario={"duration": 0.03}, params={"R_load": 10}, delay=0)
    trace = simulate(env, csmc_baselines.make("deadbeat", env)).window(0.01)
    power = np.trapezoid(trace["bridge_power"], trace.t) / 0.02
    assert power == pytest.approx(1.5 * np.mean(abs(trace["v"]) ** 2) / 10, rel=2e-3)
    assert three_level_ripple(249.0, {"V_bus": 600, "Ts": 20e-6}) / 2e-3 == pytest.approx(
        trace.metrics()["rmse"], rel=0.2
    )


def test_a_small_link_gets_a_note_and_a_long_rest_is_refused():
    with pytest.warns(Note, match="Raise C_link"):
        csmc_baselines.evaluate("NPC", "pi", episodes=1, scenario={"duration": 1e-3}, params={"C_link": 5e-6})
    with pytest.raises(ValueError, match="t_zero must be at most a quarter of Ts"):
        gym.make("NPC-Duty-v0", params={"t_zero": 6e-6})


def test_the_reward_can_put_a_price_on_the_middle_point():
    costs = []
    for weight in (0, 200):
        env = gym.make(
            "NPC-Duty-v0", scenario={"duration": 0.01}, params={"R_load": 10, "v_np_weight": weight}, delay=0
        )
        env.reset(seed=0, options={"state": {"v_np": 30}})
        costs.append(1 / env.step([0, 0, 0])[1])
    assert costs[1] - costs[0] == pytest.approx(200 * (30 / 300) ** 2)
