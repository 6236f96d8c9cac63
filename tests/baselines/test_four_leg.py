from functools import cache
from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csmc_baselines
import csmc_gym
from csmc_baselines.controllers.four_leg import svpwm_3d
from csmc_baselines.reproductions import four_leg as paper
from csmc_gym.policies.measurement import measure

POLICIES = ("feedback-smc", "pr")
OPEN = {"R_a": 1e6, "R_b": 1e6, "R_c": 1e6}
episode = cache(paper.episode)


def rms(metrics):
    return [metrics[f"rms_{k}"] for k in "abc"]


def tetrahedron_duties(w):
    """3D SVPWM by search: the tetrahedron whose three active vectors give w, with the zero vectors sharing the rest."""
    for order in permutations(range(4)):
        switches = np.array([[leg in order[:count] for leg in range(4)] for count in (1, 2, 3)], float)
        times = np.linalg.solve((switches[:, :3] - switches[:, 3:]).T, w)
        if times.min() >= -1e-15:
            times /= max(times.sum(), 1)
            return times @ switches + (1 - times.sum()) / 2, order
    raise AssertionError("the 24 tetrahedra leave a gap")


def test_svpwm_equals_the_24_tetrahedra_inside_and_beyond_them():
    visited = set()
    for w in np.random.default_rng(0).uniform(-0.8, 0.8, (400, 3)):
        duties, order = tetrahedron_duties(w)
        visited.add(order)
        np.testing.assert_allclose(svpwm_3d(200 * w, 200), 2 * duties - 1, atol=1e-14, rtol=0)
    assert len(visited) == 24


@given(st.lists(st.floats(-1e4, 1e4), min_size=3, max_size=3), st.floats(1, 1000))
def test_svpwm_stays_between_the_rails_and_keeps_the_direction(w, bus):
    legs = np.array(svpwm_3d(w, bus))
    assert np.abs(legs).max() <= 1 + 1e-12
    np.testing.assert_allclose((legs[:3] - legs[3]) / 2 * max(bus, np.ptp([*w, 0])), w, atol=1e-9)


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize(
    ("scenario", "thd"), [("paper", (1.5, 1.5)), ("rl", (1, 1)), ("diode", (2.2, 6.5)), ("bridge", (6, 16))]
)
def test_feedback_smc_holds_balanced_voltages(scenario, thd, delay):
    found = episode(scenario, "feedback-smc", delay).metrics(0.16, 0.2)
    assert 100 * found["thd"] < thd[delay]
    assert rms(found) == pytest.approx([70.71] * 3, rel=(0.01, 0.035)[delay])
    assert max(found["negative_sequence"], found["zero_sequence"]) < 0.006


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize(
    ("scenario", "volts", "seconds"),
    [("reference-step", (30, 30), 3e-3), ("load-step", (45, 45), 5e-3), ("bus-step", (8, 14), 3e-3)],
)
def test_feedback_smc_recovers_from_steps(scenario, volts, seconds, delay):
    peak, recovery = paper.transient(episode(scenario, "feedback-smc", delay), scenario)
    assert volts[delay] / 2 < peak < volts[delay]
    assert recovery < seconds


def test_the_printed_gains_do_not_track():
    assert rms(episode("paper", paper.PRINTED, 0).metrics(0.16, 0.2)) == pytest.approx([6.2, 3.1, 1.3], abs=0.1)


def test_the_printed_load_term_suits_only_resistors():
    resistive, rl = (episode(name, "feedback-smc:load_term=printed", 0).metrics(0.16, 0.2) for name in ("paper", "rl"))
    assert resistive["thd"] < 0.01 < 0.3 < rl["thd"]


def test_given_gains_win_and_those_of_delay_0_are_unstable_at_delay_1():
    trace = episode("rl", "feedback-smc:lambda0=8e7,lambda1=8000,Delta=1.6e6,beta=0.5", 1)
    assert trace.info["tripped"] or trace.metrics(0.16, 0.2)["rmse"] > 20


@pytest.mark.parametrize("scenario", paper.LOADS)
def test_pr_leaves_no_error_at_the_fundamental(scenario):
    found = episode(scenario, "pr", 1).metrics(0.16, 0.2)
    assert found["fundamental_error"] < 0.01
    assert max(found["negative_sequence"], found["zero_sequence"]) < 0.001


@pytest.mark.parametrize("policy", POLICIES)
def test_a_dropped_load_stays_inside_the_observation_and_the_loop_recovers(policy):
    scenario = {"base": "diode", "duration": 0.1, "events": [{"t": 0.045, **OPEN}]}
    env = gym.make("FourLeg-Duty-v0", scenario=scenario, delay=1)
    trace = csmc_gym.simulate(env, csmc_baselines.make(policy, env), seed=0)
    assert 300 < np.abs(trace["v"]).max() < 1000
    assert trace.metrics(0.08)["rmse"] < 5


def batch(policy, count, start=0.0, **keywords):
    envs = gym.make_vec("FourLeg-Duty-v0", num_envs=count, **keywords)
    return measure(envs, csmc_baselines.make(policy, envs), range(count), start)


@pytest.mark.extended
@pytest.mark.parametrize("load", ["resistive", "rl", "diode", "bridge"])
def test_feedback_smc_scores_about_two_thirds_on_random(load):
    found = batch("feedback-smc", 64, load=load)
    assert not found["tripped"].any()
    assert found["reward"].mean() == pytest.approx(2 / 3, abs=0.07)


@pytest.mark.extended
@pytest.mark.parametrize("delay", [0, 0.5, 2])
def test_the_gains_are_stable_at_any_delay_with_light_and_inductive_loads(delay):
    resistances = {name: np.array([10, 10, 40, 40, 200, 200, 1000, 1000]) for name in OPEN}
    for policy in POLICIES:
        assert batch(policy, 8, 0.08, scenario="rl", params=resistances, delay=delay)["rmse"].max() < 5


def test_the_baselines_bear_realistic_hardware():
    for policy in POLICIES:
        assert batch(policy, 16, hardware=True)["rmse"].max() < 6


@pytest.mark.extended
def test_reproduce_says_which_claims_hold(monkeypatch):
    monkeypatch.setattr(paper, "episode", episode)
    report = paper.reproduce()
    claims = report.tables[0].rows
    assert all(row["printed gains"].startswith("no") for row in claims)
    assert [row["claim"] for row in claims if row["our gains"].startswith("no")] == [
        "A load step disturbs little (Fig. 14)"
    ]
    assert [len(picture.draw().axes) for picture in report.pictures] == [10, 6]
