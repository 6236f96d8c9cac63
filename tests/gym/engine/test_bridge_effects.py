"""Dead time, minimum pulse and delay, against closed forms and a simulator that counts clock ticks."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csmc_gym import Parameter, Plant, register_plant, simulate
from csmc_gym.model.registry import unregister_plant

TS, VDC, L, TICKS = 20e-6, 300, 2e-3, 200
TICK = TS / TICKS
TURNS = np.exp(2j * np.pi / 3 * np.arange(3))


class Choke(Plant):
    """A bare inductor, whose current is the integral of the voltage."""

    parameters = {
        "L": Parameter(L),
        "V_bus": Parameter(2 * VDC),
        "start": Parameter(np.sqrt(0.5), low=-1e4),
        "Ts": Parameter(TS, kind="setting"),
        "i_trip": Parameter(1e6, kind="setting"),
    }
    states = {"i": complex}

    def initial(self, p):
        return {"i": p.start * np.exp(0.1j)}

    def derivative(self, x, u, p):
        return {"i": p.Vdc * u / p.L}

    def error(self, x, p):
        return x.i

    def observe(self, s, m):
        return {"pending": s.pending, "applied": s.applied}


@pytest.fixture(scope="module", autouse=True)
def registered():
    yield register_plant(Choke)
    unregister_plant("Choke")


def vector(legs):
    return 2 / 3 * np.asarray(legs) @ TURNS


def play(env, actions):
    """The current, `pending` and `applied` after each step."""
    env.reset(seed=0)
    rows = []
    for action in actions:
        observation = env.step(action)[0].astype(float).view(complex)
        rows.append([env.unwrapped.signals["i"], *observation])
    return np.array(rows).T


def commanded_ticks(half_widths, delay, shortest):
    """Each leg's wanted level at each tick: a centred pulse a period, `delay` ticks late."""
    widths = np.where(2 * half_widths < shortest, 0, np.where(TICKS - 2 * half_widths < shortest, TICKS, half_widths))
    from_centre = np.abs(np.arange(TICKS) + 0.5 - TICKS / 2)
    levels = np.where(from_centre[None, :, None] < widths[:, None, :], 1, -1).reshape(-1, 3)
    return np.vstack([np.full((delay, 3), -1), levels])


def currents_by_ticks(commanded, dead, shortest):
    i, gates, diodes, ages = np.sqrt(0.5) * np.exp(0.1j), [-1] * 3, [-1] * 3, [TICKS] * 3
    currents = []
    for wanted in commanded.tolist():
        for leg in range(3):
            ages[leg] += 1
            if wanted[leg] != gates[leg] and ages[leg] >= shortest:
                gates[leg], ages[leg], diodes[leg] = wanted[leg], 0, -np.sign((i / TURNS[leg]).real)
        i += VDC * TICK / L * vector([diodes[leg] if ages[leg] < dead else gates[leg] for leg in range(3)])
        currents.append(i)
    return np.array(currents[TICKS - 1 :: TICKS])


@pytest.mark.parametrize(
    ("delay", "dead", "shortest"),
    [
        *((delay, 0, 0) for delay in (0, 0.005, 0.25, 0.5, 1, 1.3, 1.995, 2)),
        (1, 10, 0),
        (0, 100, 0),
        (1, 0, 21),
        (0.25, 7, 21),
        (1.75, 30, 11),
    ],
)
def test_the_bridge_matches_a_simulator_that_counts_ticks(delay, dead, shortest):
    rng, steps, late = np.random.default_rng(1), 40, round(delay * TICKS)
    # Many pulses are empty, full or nearly so, since those meet the effects and the period's ends.
    half_widths = np.clip(rng.integers(-10, 111, (steps, 3)), 0, 100)
    half_widths[::3] = rng.choice([0, 1, 4, 10, 11, 89, 90, 96, 99, 100], half_widths[::3].shape)
    env = gym.make("Choke-Duty-v0", delay=delay, dead_time=dead * TICK, min_pulse=shortest * TICK)
    currents, pending, applied = play(env, half_widths / 50 - 1)

    commanded = commanded_ticks(half_widths, late, shortest)
    np.testing.assert_allclose(currents, currents_by_ticks(commanded, dead, shortest)[:steps], atol=1e-9)
    ends = TICKS * np.arange(1, steps + 1)
    np.testing.assert_allclose(pending, [vector(commanded[k : k + late].sum(0)) / TICKS for k in ends], atol=1e-6)
    np.testing.assert_allclose(applied, [vector(commanded[k - TICKS : k].mean(0)) for k in ends], atol=1e-6)


@pytest.mark.parametrize("dead_time", [0.25e-6, 0.5e-6, 2e-6])
@pytest.mark.parametrize(("Ts", "V_bus", "start"), [(20e-6, 600, 500), (50e-6, 400, -500)])
def test_dead_time_costs_each_leg_its_share_of_the_bus(dead_time, Ts, V_bus, start):
    means, steps = np.array([0.3, -0.1, -0.25]), 10
    env = gym.make("Choke-Duty-v0", dead_time=dead_time, params={"Ts": Ts, "V_bus": V_bus, "start": start})
    currents = play(env, [means] * (steps + 1))[0]
    lost = vector(means * V_bus / 2) - L * (currents[-1] - currents[0]) / (steps * Ts)
    assert lost == pytest.approx(vector(np.sign(start) * np.array([1, -1, -1]) * V_bus * dead_time / Ts), rel=1e-9)


def test_dead_time_costs_nothing_while_no_leg_switches():
    currents = play(gym.make("Choke-Vector-v0", dead_time=2e-6, delay=0), [1] * 4)[0]
    assert currents[0] - np.sqrt(0.5) * np.exp(0.1j) == pytest.approx(4 / 3 * VDC * (TS - 2e-6) / L)
    np.testing.assert_allclose(np.diff(currents), 4 / 3 * VDC * TS / L)


@given(seed=st.integers(0, 2**32))
@pytest.mark.parametrize("kind", ["zCSA", "Duty"])
def test_no_pulse_is_shorter_than_the_minimum(kind, seed):
    env, rng = (
        gym.make(f"Choke-{kind}-v0", min_pulse=2e-6, delay=0.4, duration=30 * TS),
        np.random.default_rng(seed),
    )
    trace = simulate(env, lambda observation: rng.uniform(-1.05, 1.05, 3), seed=0)
    for levels in trace["u"].T:
        edges = trace.t[1:][np.diff(levels) != 0]
        assert len(edges) > 5
        assert np.diff(edges).min() > 2e-6 * (1 - 1e-6)


@pytest.mark.parametrize("kind", ["zCSA", "Vector"])
def test_other_actions_are_delayed_and_pending_alike(kind):
    rng = np.random.default_rng(2)
    actions = rng.integers(8, size=30) if kind == "Vector" else rng.uniform(-1, 1, (30, 3))
    at_once = play(gym.make(f"Choke-{kind}-v0", delay=0), actions)[0]
    currents, pending, _ = play(gym.make(f"Choke-{kind}-v0", delay=1.6), actions)
    assert np.abs(currents - at_once).max() > 1
    np.testing.assert_allclose(currents + pending * VDC * TS / L, at_once, atol=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"delay": 2.1}, "delay .* from 0 to 2"),
        ({"delay": -0.1}, "delay .* from 0 to 2"),
        ({"dead_time": 1}, "dead_time .* from 0 to 1e-05 s"),
        ({"dead_time": "1 uH"}, "dead_time"),
        ({"min_pulse": -1e-6}, "min_pulse .* from 0 to 1e-05 s"),
    ],
)
def test_impossible_effects_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("Choke-Duty-v0", **keywords)
