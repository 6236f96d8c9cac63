"""The traces in data/four-leg are ngspice's; scripts/studies/four_leg_ngspice.py writes them and their netlists."""

from itertools import pairwise, product

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import csmc_gym
from csmc_gym.model.plant import Values
from csmc_gym.plants.four_leg import FourLeg
from csmc_gym.plants.four_leg_loads import LOADS

TS = 100e-6


def make(kind="Duty", **keywords):
    return gym.make(f"FourLeg-{kind}-v0", **{"scenario": "paper", **keywords})


def play(actions, kind="Duty", **keywords):
    script = iter(actions)
    return csmc_gym.simulate(make(kind, duration=len(actions) * TS, **keywords), lambda _: next(script), seed=0)


def states(trace):
    samples = trace.samples()
    return np.hstack([samples["i"], samples["v"]])[1:]


def duties(count, reach=1.2):
    """Exact in float32. Beyond a reach of 1, some lie on the rails."""
    return np.round(256 * np.clip(np.random.default_rng(1).uniform(-reach, reach, (count, 4)), -1, 1)) / 256


def edges(trace, leg):
    return trace.t[1:][np.diff(trace["u"][:, leg]) != 0]


@pytest.mark.parametrize(
    ("load", "keywords", "volts"),
    [
        ("resistive", {"params": {"Ln": 2e-3}}, 0.002),
        ("rl", {"scenario": "rl"}, 0.002),
        ("diode", {"scenario": "diode"}, 0.1),
        ("bridge", {"scenario": "bridge"}, 0.01),
    ],
)
def test_open_loop_agrees_with_ngspice(data, load, keywords, volts):
    legs, wanted = (np.loadtxt(data / "four-leg" / f"{n}.csv", delimiter=",", skiprows=1) for n in ("legs", load))
    difference = np.abs(states(play(legs, **keywords)) - wanted)
    assert difference[:, :3].max() < volts / 10
    assert difference[:, 3:].max() < volts


def exact(means, delay, dead_time, Ln):
    """The resistive circuit by matrix exponentials of its mesh equations, with legs from a carrier comparison."""
    meshes = np.linalg.inv(5e-3 * np.eye(3) + Ln)
    system = np.zeros((9, 9))  # currents, voltages, and the legs' voltages over the fourth's
    system[:3, 3:6], system[:3, 6:] = -meshes, meshes
    system[3:6, :3], system[3:6, 3:6] = np.eye(3) / 5e-6, -np.diag([1 / 20, 1 / 15, 1 / 10]) / 5e-6

    def gates(t):
        carrier = 2 * abs((t - delay % 1) % 2 - 1) - 1
        return np.where(means[int(t - delay)] > carrier, 1, -1) if t > delay else np.full(4, -1)

    k = np.arange(len(means))[:, None]
    changes = np.append(k + (1 + np.where((k + int(delay)) % 2, means, -means)) / 2, k) + delay
    times = np.unique(np.round([*range(len(means) + 1), *changes, *(changes + dead_time / TS)], 9))
    x, before, diodes, blanked, result = np.zeros(9), np.full(4, -1), np.zeros(4), np.zeros(4), []
    for start, stop in pairwise(times[times <= len(means)]):
        now, currents = gates((start + stop) / 2), np.append(x[:3], -x[:3].sum())
        diodes = np.where(now != before, np.where(currents == 0, now, -np.sign(currents)), diodes)
        blanked, before = np.where(now != before, start + dead_time / TS, blanked), now
        levels = np.where((start + stop) / 2 < blanked, diodes, now)
        x[6:] = 100 * (levels[:3] - levels[3])
        x = expm(system * (stop - start) * TS) @ x
        if stop % 1 == 0:
            result.append(x[:6].copy())
    return np.array(result)


@pytest.mark.parametrize(("delay", "dead_time"), [(0, 0), (1, 0), (2, 0), (0.4, 0), (0, 3e-6), (1.5, 3e-6)])
def test_delay_and_dead_time_agree_with_an_exact_solution(delay, dead_time):
    means = duties(40)
    trace = play(means, delay=delay, dead_time=dead_time, params={"Ln": 2e-3})
    np.testing.assert_allclose(states(trace), exact(means, delay, dead_time, 2e-3), atol=3e-3)


def test_a_held_duty_is_one_centred_pulse_every_two_steps():
    trace = play(np.tile([0.5, 0, -0.5, 0.25], (4, 1)))
    np.testing.assert_allclose(edges(trace, 0) / TS, [0.25, 1.75, 2.25, 3.75])
    assert trace.metrics()["switching_frequency"] == pytest.approx(5000)


@pytest.mark.parametrize("delay", [0, 1.5])
def test_no_pulse_is_shorter_than_min_pulse(delay):
    ideal, limited = (play(duties(100), delay=delay, min_pulse=width) for width in (0, 20e-6))
    assert min(np.diff(edges(ideal, leg)).min() for leg in range(4)) < 5e-6
    assert min(np.diff(edges(limited, leg)).min() for leg in range(4)) > 20e-6 * (1 - 1e-6)


def test_min_pulse_leaves_longer_pulses_alone():
    means = duties(100, reach=0.79)  # each half is at least 10.5 µs, and each whole pulse twice that
    np.testing.assert_allclose(states(play(means, min_pulse=20e-6)), states(play(means)), atol=1e-3)


def test_the_sixteen_vectors_are_the_corners_of_the_duties():
    three = [(-1, -1, -1), (1, -1, -1), (1, 1, -1), (-1, 1, -1), (-1, 1, 1), (-1, -1, 1), (1, -1, 1), (1, 1, 1)]
    corners = np.array([(*legs, fourth) for fourth, legs in product((-1, 1), three)], float)
    assert make("Vector").action_space == gym.spaces.Discrete(16)
    np.testing.assert_allclose(states(play(range(16), "Vector")), states(play(corners)), atol=1e-9)


@pytest.mark.parametrize("delay", [0, 1, 2])
def test_the_observation_holds_the_carrier_and_the_pending_volt_seconds(delay):
    env, means = make(delay=delay), duties(7)
    env.reset(seed=0)
    for k, action in enumerate(means, 1):
        seen = dict(zip(env.unwrapped.observation_names, env.step(action)[0], strict=True))
        waiting = means[max(k - delay, 0) : k].sum(axis=0)
        assert [seen[f"pending_{leg}"] for leg in "abc"] == pytest.approx(waiting[:3] - waiting[3])
        assert seen["carrier"] == (-1) ** k


def test_the_observation_is_the_documented_one_for_every_load():
    for load in ("resistive", "rl", "diode", "bridge"):
        env = make(scenario="paper" if load == "resistive" else load)
        env.reset(seed=0)
        for action in duties(5):
            observation = env.step(action)[0]
        assert env.unwrapped.observation_names == make().unwrapped.observation_names
        v, i, io = (np.array(env.unwrapped.signals[name]) for name in ("v", "i", "io"))
        angle, root = 100 * np.pi * 5 * TS - 2 * np.pi / 3 * np.arange(3), np.sqrt(5e-3 * 5e-6)
        ref, slope = 100 * np.sin(angle), (i - io) / 5e-6 - 1e4 * np.pi * np.cos(angle)
        groups = [(v - ref) / 25, slope * root / 25, ref / 100, v / 100, i / 30, io / 30, np.zeros(3)]
        np.testing.assert_allclose(observation, [*np.concatenate(groups), 1, 100 * np.pi * root, -1], atol=1e-5)


def test_the_neutral_current_trips_too():
    trace = play(np.tile([1, 1, 1, -1], (100, 1)))
    assert trace.info["tripped"]
    assert np.abs(trace["i"]).max() < 30 < -trace["i_leg_n"][-1]


@given(st.lists(st.floats(-300, 300), min_size=3, max_size=3), st.floats(0, 30), st.floats(0.1, 5))
def test_the_rectifier_obeys_kirchhoff(v, i_dc, r_diode):
    x = Values("state", {"v_a": v[0], "v_b": v[1], "v_c": v[2], "i_dc": i_dc})
    upper, lower = LOADS["bridge"].rails(x, Values("parameter", {"r_diode": r_diode}))
    assert np.maximum(np.array(v) - upper, 0).sum() / r_diode == pytest.approx(i_dc, abs=1e-9)
    assert np.maximum(lower - np.array(v), 0).sum() / r_diode == pytest.approx(i_dc, abs=1e-9)


@pytest.mark.filterwarnings("ignore:The operating point .* needs a (voltage|current)")
def test_a_freewheeling_rectifier_stays_stable():
    # The DC current outlasts the AC voltage, so all six diodes conduct: the stiffest state that there is.
    actions = np.repeat([[0.5, -0.5, 0, 0], [0, 0, 0, 0]], [30, 170], axis=0)
    end = play(actions, scenario="bridge", params={"R_dc": 1, "L_dc": 0.05}).window(0.018)
    assert end["i_dc"].min() > 1
    assert np.abs(end["v"]).max() < 2


def test_metrics_recover_known_sequences_and_harmonics():
    t = np.linspace(0, 0.04, 20001)
    angle, shift = 100 * np.pi * t[:, None], 2 * np.pi / 3 * np.arange(3)
    v = 100 * np.sin(angle - shift) + 4 * np.sin(angle + shift) + 2 * np.sin(angle) + [0, 3, 0] * np.sin(5 * angle)
    trace = csmc_gym.Trace(t, {"v": v, "u": 0 * v, "frequency": 50 + 0 * t}, {"Ts": TS, "tripped": False})
    found = FourLeg().metrics(trace)
    b = abs(100 + 4 * np.exp(2j * shift[1]) + 2 * np.exp(1j * shift[1]))
    wanted = {"negative_sequence": 0.04, "zero_sequence": 0.02, "thd_a": 0, "thd_b": 3 / b, "rms_a": 106 / np.sqrt(2)}
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=1e-4, abs=1e-9)
    assert FourLeg().metrics(trace.window(0, 0.019)) == {}


def test_a_dead_output_has_no_ratios():
    assert FourLeg().metrics(play(np.zeros((200, 4)))) == {"rms_a": 0, "rms_b": 0, "rms_c": 0}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"load": "brige"}, "did you mean 'bridge'"),
        ({"params": {"L_a": 1e-3}}, "L_a has no effect with load='resistive'; it needs load='rl'"),
        ({"scenario": "load-step", "load": "bridge"}, "R_b has no effect|R_c has no effect"),
        ({"scenario": "bridge", "params": {"r_diode": 1e-3}}, "too stiff.*r_diode"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        make(**keywords)
