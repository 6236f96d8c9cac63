"""The motor in closed loop. Sliding loops are chaotic, so these are bounds on statistics."""

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
import csmc_gym
from csmc_baselines.making.kind import names
from csmc_baselines.reproductions import im
from csmc_gym import motor
from csmc_gym.plants.im import IM

# Torque ripple in N·m from an independent implementation, by (delay, hysteresis), for the policies of im.METHODS.
RIPPLE = {
    (0, 0.1): (0.105, 0.094, 0.074, 0.064),
    (0, 0.0): (0.052, 0.021, 0.012, 0.006),
    (1, 0.1): (0.170, 0.137, 0.100, 0.102),
    (1, 0.0): (0.143, 0.137, 0.100, 0.063),
}
MOTORS = [
    motor.from_inverse_gamma(Rs=3.7, Rr=2.1, Ll=0.021, Lm=0.224) | {"J": 0.015, "V_bus": 540, "Ts": 1e-4},
    motor.from_t(Rs=0.03, Rr=0.02, Lls=3e-4, Llr=4e-4, Lm=0.012) | {"J": 0.4, "V_bus": 650, "Ts": 1e-4, "i_trip": 600},
    motor.from_gamma(Rs=0.3, Rr=0.25, Ll=1e-3, Lm=8e-3) | {"pole_pairs": 1, "J": 2e-4, "V_bus": 48, "Ts": 5e-5},
]


def play(policy, **keywords):
    """Each signal at the samples of `paper`, with a column for each of the policy's d0 or the keywords' arrays."""
    name, options = policy
    count = len(options.get("d0", keywords["mismatch"]["Rr"]))
    envs = gym.make_vec("IM-zCSA-v0", count, scenario="paper", **keywords)
    controller, (observation, _) = csmc_baselines.make(name, envs, **options), envs.reset(seed=0)
    kept = []
    for step in range(24_999):
        observation, _, tripped, _, _ = envs.step(controller.predict(observation)[0])
        assert not tripped.any()
        if step % 7 == 0 or step < 1000:
            kept.append({"t": (step + 1) * 20e-6, **envs.unwrapped.signals})
    return {name: np.array([signals[name] for signals in kept]) for name in kept[0]}


@pytest.mark.parametrize("tuning", ["paper", "robust"])
@pytest.mark.parametrize("method", im.METHODS)
def test_the_papers_test(method, tuning):
    trace = im.run(im.METHODS[method], tuning)
    steady = trace.window(0.4, 0.5)
    assert abs(steady["speed"] - 100).max() < 0.3
    assert trace.metrics(0, 0.25)["settling_time"] < 0.18
    assert 0.8 < 100 - trace.window(0.25)["speed"].min() < 1.6
    assert abs(im.average(steady, steady["torque"] - steady["torque_ref"])) < 0.05
    assert 0.07 < abs(steady["psi"]).min() < abs(steady["psi"]).max() < 0.10
    assert steady.metrics()["flux_error"] < 0.001
    if tuning == "paper":
        assert 145 < trace["speed"].max() < 170
    else:
        assert trace["speed"].max() < 130
        assert abs(trace["i"]).max() < 17


@pytest.mark.extended
@pytest.mark.parametrize("delay", [0, 1])
def test_ripple_with_the_papers_tuning(delay):
    keywords = {"scenario": "paper", "tuning": "paper", "delay": delay, "start": 0.4}
    bands = {"hysteresis": np.array([0.1, 0.0])}
    result = csmc_baselines.evaluate("IM", list(im.METHODS.values()), episodes=2, params=bands, **keywords)
    ripple = np.transpose([values["torque_ripple"] for values in result.episodes.values()])
    ratio = ripple / [RIPPLE[delay, 0.1], RIPPLE[delay, 0.0]]
    assert np.all((ratio > 1 / 1.4) & (ratio < 1.4)), ratio


@pytest.mark.extended
@pytest.mark.parametrize(("name", "d0"), [("sbi", None), ("zcsa", (0, 0.25, 0.5))])
def test_the_robust_tuning_bears_a_wrong_rotor_resistance(name, d0):
    options = {"d0": np.repeat(d0, 2)} if d0 else {}
    s = play((name, options), mismatch={"Rr": np.tile([0.7, 1.3], len(d0 or [0]))})
    steady = s["t"] > 0.4
    assert s["speed"].max() < 130
    assert abs(s["i"]).max() < 17
    assert abs(s["speed"][steady] - 100).max() < 0.3
    assert (abs(s["psi_hat"] - s["psi"])[steady] / abs(s["psi"])[steady]).mean(axis=0).max() < 0.025


@pytest.mark.extended
@pytest.mark.parametrize(("speed", "tuning"), [(0, "paper"), (50, "paper"), (-100, "paper"), (100, "robust")])
def test_the_observer_decays_by_the_formula(speed, tuning):
    predicted, measured = im.observer_decay(speed, tuning)
    assert measured == pytest.approx(predicted, rel=0.05)


@pytest.mark.extended
def test_the_sliding_observer_converges_only_at_short_periods():
    def late(periods, Ts):
        return im.later_half(im.running(periods, "sliding", Ts=Ts, psi_hat_offset=0.01))

    short = late(20_000, 1e-7)
    assert abs(im.average(short, short["psi_hat"] - short["psi"])) < 0.002
    assert abs(short["i_hat"] - short["i"]).max() < 0.07
    assert late(1000, 20e-6).metrics()["flux_error"] > 1


@pytest.mark.extended
@pytest.mark.parametrize(
    ("tuning", "speed", "works"), [("paper", 80, True), ("paper", 95, False), ("robust", 150, True)]
)
def test_the_saturated_observer_has_its_stated_limit(tuning, speed, works):
    trace = im.running(5000, "saturated", tuning, speed_ref=speed, psi_hat_offset=0.01)
    assert (im.later_half(trace).metrics()["flux_error"] < 0.05) == works


def test_the_flux_rule_follows_its_reference():
    events = [{"t": 0.05, "psi_ref": 0.2}]
    scenario = {"base": "random", "duration": 0.3, "events": events, "params": {"speed_ref": 50, "T_load": 0.2}}
    trace = im.run("predictive", "robust", scenario=scenario, flux_rule="constant")
    squared = 0.2**2 + (0.1**2 - 0.2**2) * np.exp(-2 * 0.5 / 0.1093 * np.maximum(trace.t - 0.05, 0))
    np.testing.assert_allclose(trace["flux"], np.sqrt(squared), rtol=0.01)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:With .*, THD and distortion from .* to 600 ms include a transient")
def test_every_baseline_reverses_within_the_current_limit():
    result = csmc_baselines.compare("IM", scenario="reversal", start=0.5, params={"Ts": 40e-6})
    assert {"sbi", "csa", "zcsa", "d0-rule", "foc", "dtc", "mpc"} <= set(result)
    for name, trace in result.traces.items():
        assert result[name]["speed_error"] < 0.5, name
        assert trace.window(0.25, 0.3)["torque"].min() < -2.9, name
        assert abs(trace["i"]).max() < 18, name


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:The machines that run together would each get other values of T_load")
def test_every_baseline_runs_other_motors_untuned():
    motors = [{"pole_pairs": 2, "i_trip": 100} | each for each in MOTORS]
    params = {name: np.array([each[name] for each in motors]) for name in motors[0]}
    result = csmc_baselines.evaluate("IM", episodes=3, scenario="paper", params=params, start=0.4)
    for name, values in result.episodes.items():
        assert values["speed_error"].max() < 0.5, name


def test_the_field_is_weakened_where_the_bus_runs_out():
    params = MOTORS[0] | {"pole_pairs": 2, "speed_ref": 200, "T_load": 8}
    env = gym.make("IM-Duty-v0", scenario={"duration": 0.9}, params=params)
    end = csmc_gym.simulate(env, csmc_baselines.make("foc", env), 0).window(0.8)
    assert abs(end["speed_error"]).max() < 0.1
    voltage = abs(270 * csmc_gym.space_vector(*end.samples()["action"].T)).mean()
    assert voltage == pytest.approx(0.95 * 540 / np.sqrt(3), rel=0.015)


@pytest.mark.parametrize(
    "keywords", [{}, pytest.param({"hardware": True}, marks=pytest.mark.extended)], ids=["ideal", "hardware"]
)
def test_every_baseline_holds_the_speed_on_random_episodes(keywords):
    result = csmc_baselines.evaluate("IM", episodes=32, **keywords)
    for name in names(IM):
        assert result.worst[name]["speed_error"][0] < 3, name
    assert 0.6 < result["sbi"]["reward"] < result["csa"]["reward"] < 0.73
    ripple = [result[name]["torque_ripple"] for name in ("foc", "d0-rule", "dtc", "zcsa", "sbi")]
    assert ripple == sorted(ripple)


@pytest.mark.extended
def test_reproduce_gives_claims_errata_and_figures(cli, tmp_path):
    claims, modulators, errata = cli("reproduce", "IM", "--json", "--report", tmp_path).json()["tables"]
    least = next(row for row in claims["rows"] if row["claim"].startswith("Least current"))
    assert float(least["measured"].split()[0]) == pytest.approx(float(least["paper"].split()[0]), rel=0.03)
    assert len(modulators["rows"]) == 8
    assert any("-7.9 rad/s" in row["problem"] for row in errata["rows"])
    assert {path.stem for path in tmp_path.glob("*.png")} == {"response", "sigma", "observer"}
