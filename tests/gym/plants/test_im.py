"""The motor's physics and task.

tests/data/im-motulator*.csv come from motulator 0.18.0: the default motor from rest, without load or delay, and once
with 2 µs of dead time. Row k holds the leg means of period k and the state at its end.
"""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csmc_baselines
import csmc_gym
from csmc_gym.base.vectors import space_vector

OTHER = {"Ls": 0.245, "Lr": 0.268, "M": 0.24, "Rs": 3.7, "Rr": 2.5, "pole_pairs": 2, "J": 0.004, "V_bus": 540}


def run(policy="csa", seed=0, **keywords):
    env = gym.make("IM-zCSA-v0", **keywords)
    return csmc_gym.simulate(env, csmc_baselines.make(policy, env), seed)


def rotating(amplitude, frequency, Ts):
    """Open loop: leg means of a balanced three-phase voltage."""
    periods = iter(range(10**9))
    return lambda _: amplitude * np.cos(2 * np.pi * (frequency * (next(periods) + 0.5) * Ts - np.arange(3) / 3))


@pytest.mark.parametrize(("name", "dead_time"), [("im-motulator", 0), ("im-motulator-dead-time", 2e-6)])
def test_replays_motulator(data, name, dead_time):
    rows = np.loadtxt(data / f"{name}.csv", delimiter=",", skiprows=1)
    env = gym.make("IM-Duty-v0", scenario={"duration": 0.05}, delay=0, dead_time=dead_time)
    commands = iter(rows[:, :3])
    samples = csmc_gym.simulate(env, lambda _: next(commands), 0).samples()
    ours = np.column_stack([samples["i_leg"], samples["speed"], samples["torque"]])[1:]
    np.testing.assert_allclose(ours, rows[:, 3:], rtol=0, atol=1e-5)


def test_power_balance_closes():
    p = OTHER | {"b": 0.01, "T_load": 1.5}
    env = gym.make("IM-Duty-v0", scenario={"duration": 0.1}, params=p, delay=0)
    trace = csmc_gym.simulate(env, rotating(0.6, 30, 20e-6), 0)
    i, psi, speed = trace["i"], trace["psi"], trace["speed"]
    rotor = (psi - p["M"] * i) / p["Lr"]

    def integral(power):
        return np.diff(trace.t) @ (power[:-1] + power[1:]) / 2

    mean_currents = (trace["i_leg"][:-1] + trace["i_leg"][1:]) / 2
    supplied = np.diff(trace.t) @ (p["V_bus"] / 2 * trace["u"][:-1] * mean_currents).sum(axis=1)
    copper = integral(1.5 * (p["Rs"] * abs(i) ** 2 + p["Rr"] * abs(rotor) ** 2))
    magnetic = 0.75 * ((p["Ls"] * i + p["M"] * rotor) * i.conj() + psi * rotor.conj()).real[-1]
    mechanical = p["J"] * speed[-1] ** 2 / 2 + integral((p["b"] * speed + p["T_load"]) * speed)
    assert min(copper, magnetic, mechanical) > 0.005 * supplied
    assert copper + magnetic + mechanical == pytest.approx(supplied, rel=1e-5)
    assert integral(trace["torque"] * speed) == pytest.approx(mechanical, rel=1e-5)


def test_steady_state_is_that_of_the_equivalent_circuit():
    p, w = OTHER | {"b": 0, "T_load": 4, "Ts": 1e-4}, 2 * np.pi * 50
    env = gym.make("IM-Duty-v0", scenario={"duration": 0.8}, params=p, delay=0)
    end = csmc_gym.simulate(env, rotating(0.9, 50, p["Ts"]), 0).window(0.76).samples()
    slip = 1 - p["pole_pairs"] * end["speed"].mean() / w
    rotor, magnetising = p["Rr"] / slip + 1j * w * (p["Lr"] - p["M"]), 1j * w * p["M"]
    current = 0.9 * 270 / (p["Rs"] + 1j * w * (p["Ls"] - p["M"]) + 1 / (1 / rotor + 1 / magnetising))
    gap_power = 1.5 * abs(current * magnetising / (rotor + magnetising)) ** 2 * p["Rr"] / slip
    assert abs(end["i"]).mean() == pytest.approx(abs(current), rel=2e-3)
    assert gap_power * p["pole_pairs"] / w == pytest.approx(p["T_load"], rel=2e-3)


def test_a_light_rotor_is_integrated_as_well_with_long_periods():
    ends = []
    for Ts in (1e-3, 1e-5):
        env = gym.make("IM-Vector-v0", scenario={"duration": 0.004}, params={"J": 1e-6, "Ts": Ts}, delay=0)
        vectors = iter(np.repeat([1, 2, 0, 0], round(1e-3 / Ts)))
        ends.append(csmc_gym.simulate(env, lambda _, vectors=vectors: next(vectors), 0)["speed"][-1])
    assert ends[0] == pytest.approx(ends[1], rel=1e-3)


def test_the_controller_follows_its_equations():
    """The speed loop, flux rule, hysteresis and current limit, written out again, sample by sample."""
    env, kt = gym.make("IM-cSMC-v0", scenario="paper"), 1.5 * 3 * 0.1 / 0.1093
    names, (observation, _) = env.unwrapped.observation_names, env.reset(seed=0)
    integral, direction, branches = 0.0, 1.0, set()
    for _ in range(3000):
        s, seen = env.unwrapped.signals, dict(zip(names, observation, strict=True))
        error = 100 - s["speed"]
        torque = np.clip(0.05 * error + integral, -3, 3)
        integral += 7.5 * error * 20e-6 * (abs(torque) < 3 or torque * error < 0)
        sigma = kt * s["i"] * np.conj(s["psi_hat"]) - max(abs(torque), 0.05) - 1j * torque
        steer = sigma * s["psi_hat"]
        branch = "limit" if abs(s["i"]) > 15 else "steer" if abs(sigma) >= 0.1 and abs(steer) > 1e-12 else "hold"
        direction = {"limit": -s["i"], "steer": -steer, "hold": direction}[branch]
        branches.add(branch)
        assert s["torque_ref"] == pytest.approx(torque, abs=1e-9)
        assert seen["torque_ref"] == pytest.approx(torque, abs=1e-5)
        assert abs(seen["direction_re"] + 1j * seen["direction_im"] - direction / abs(direction)) < 1e-5
        assert abs((seen["psi_hat_re"] + 1j * seen["psi_hat_im"]) * np.sqrt(0.1 / kt) - s["psi_hat"]) < 1e-6
        observation = env.step(np.array([0.0]))[0]
    assert branches == {"limit", "steer", "hold"}


def test_u_eq_predicts_the_next_error():
    env = gym.make("IM-Duty-v0", delay=0, params={"speed_ref": 120, "T_load": 0.4, "speed_kp": 0, "speed_ki": 0})
    names, (observation, _) = env.unwrapped.observation_names, env.reset(seed=3)

    def entry(name):
        return complex(*observation[[names.index(f"{name}_re"), names.index(f"{name}_im")]])

    for legs in np.random.default_rng(0).uniform(-0.1, 0.1, (3, 3)):
        expected, u_eq = entry("sigma") + space_vector(*legs) - entry("u_eq"), entry("u_eq")
        observation = env.step(legs)[0]
        assert abs(entry("sigma") - expected) < 0.05 * abs(u_eq)


def test_the_reward_is_from_the_true_torque_and_flux():
    trace = run(duration=0.002, params={"psi_hat_offset": 0.03})
    part, kt = trace.window(50 * 20e-6, 51 * 20e-6), 1.5 * 3 * 0.1 / 0.1093
    t = np.linspace(part.t[0], part.t[-1], 4001)
    demand = max(abs(part["torque_ref"][0]), 0.05) + 1j * part["torque_ref"][0]
    miss = np.interp(t, part.t, kt * part["i"] * part["psi"].conj()) - demand
    error = np.sqrt(np.mean(miss.imag**2 + (miss.real / 4) ** 2))
    step = kt * np.sqrt(0.1 / kt) * 400 * 20e-6 / (0.1093 - 0.1**2 / 0.1093)
    assert part["reward"][0] == pytest.approx(1 / (1 + error / step), rel=1e-3)


def test_random_episodes_start_magnetised_and_near_speeds_of_both_signs():
    envs = gym.make_vec("IM-cSMC-v0", 256)
    envs.reset(seed=0)
    s = envs.unwrapped.signals
    assert s["speed_ref"].min() < -140 < 140 < s["speed_ref"].max()
    assert abs(s["speed_error"]).max() <= 1
    assert abs(s["torque_error"]).max() <= 0.05
    assert s["flux"].min() > 0.03
    assert len({(np.sign(speed), np.sign(torque)) for speed, torque in zip(s["speed"], s["torque"], strict=True)}) == 4


def test_the_observation_does_not_see_the_true_flux():
    first = [gym.make("IM-cSMC-v0", scenario="paper", params={"psi_hat_offset": o}).reset(seed=0)[0] for o in (0, 0.05)]
    entry = gym.make("IM-cSMC-v0", scenario="paper").unwrapped.observation_names.index("psi_hat_re")
    assert first[0][entry] == 0 < first[1][entry]


def test_dead_time_misleads_only_an_observer_that_is_fed_the_command():
    keywords = {"dead_time": 0.5e-6, "duration": 0.02, "params": {"speed_ref": 100, "T_load": 0.15}}
    assert run("zcsa", **keywords).metrics()["flux_error"] < 0.005
    assert run("zcsa", observer_voltage="commanded", **keywords).metrics()["flux_error"] > 0.1


@pytest.mark.filterwarnings("ignore:From 10 ms the scenario sets speed_ref itself")
def test_step_metrics_follow_the_last_change_of_the_reference():
    events = [{"t": 0.01, "speed_ref": 20}, {"t": 0.2, "speed_ref": 10, "ramp": 0.005}]
    trace = run("predictive", scenario={"duration": 0.42, "events": events}, params={"speed_ref": 0})
    after, metrics = trace.window(0.2), trace.metrics()
    assert metrics["overshoot"] == pytest.approx((10 - after["speed"].min()) / 10, rel=1e-6)
    assert metrics["settling_time"] == pytest.approx(after.t[abs(after["speed"] - 10) > 0.2][-1] - 0.2, abs=1e-4)
    assert "settling_time" not in trace.metrics(0, 0.03)
    assert "overshoot" not in trace.metrics(0, 0.005)
    assert "overshoot" not in trace.metrics(0.4)


def test_holding_still_is_no_step():
    assert "overshoot" not in run(scenario={"duration": 0.02}, params={"speed_ref": 0}).metrics(0.01)


@given(share=st.floats(1, 3), Ls=st.floats(1e-3, 1), Lr=st.floats(1e-3, 1))
def test_a_motor_without_leakage_is_refused(share, Ls, Lr):
    with pytest.raises(ValueError, match=r"M must be below sqrt\(Ls·Lr\)"):
        gym.make("IM-cSMC-v0", params={"Ls": Ls, "Lr": Lr, "M": share * np.sqrt(Ls * Lr)})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mismatch": {"M": (1.0, 1.2)}}, "M must be below"),
        ({"scenario": {"duration": 0.1, "events": [{"t": 0.05, "Ls": 0.05}]}}, "M must be below"),
        ({"params": {"pole_pairs": 2.5}}, "pole_pairs must be a whole number"),
        ({"params": {"Rr": 0}}, "Rr"),
        ({"params": {"I_max": 100}}, "I_max must be below i_trip"),
        ({"params": {"I_max": 10}, "tuning": "paper"}, "I_max needs tuning='robust'"),
        ({"params": {"psi_ref": 0.2}}, "psi_ref needs flux_rule='constant'"),
        ({"tuning": "robst"}, "did you mean 'robust'"),
        ({"observer": "slide"}, "did you mean 'sliding'"),
        ({"flux_rule": "minimum_current"}, "did you mean 'minimum-current'"),
        ({"observer_voltage": "command"}, "did you mean 'commanded'"),
    ],
)
def test_bad_keywords_are_refused_by_name(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("IM-cSMC-v0", **keywords)
