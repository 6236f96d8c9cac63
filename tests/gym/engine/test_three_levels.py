"""A user's plant with three levels, on a bare inductor whose current is the integral of the voltage."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
from csmc_agents.storage import shipped_for
from csmc_baselines.making.registry import controllers_for
from csmc_gym import Parameter, Plant, phases, register_plant, simulate, space_vector
from csmc_gym.base import collected_notes
from csmc_gym.model.registry import PLANTS, unregister_plant
from csmc_gym.plants.npc import NPC

TS, T_ZERO = 20e-6, 1e-6


class Steps(Plant):
    levels, delay = 3, 0
    parameters = {"Ts": Parameter(TS, kind="setting"), "i_trip": Parameter(1e9, kind="setting")}
    states = {"i": complex, "a": float}

    def initial(self, p):
        return {"i": 1e4}  # out of leg a and into the others, throughout

    def derivative(self, x, u, p):
        return {"i": u / p.Ts, "a": u.legs[0] / p.Ts}

    def error(self, x, p):
        return x.i

    def observe(self, s, m):
        return {"last": s.last.legs}


@pytest.fixture(scope="module", autouse=True)
def registered():
    yield register_plant(Steps)
    unregister_plant("Steps")


def played(kind, actions, **keywords):
    env, waiting = gym.make(f"Steps-{kind}-v0", duration=len(actions) * TS, **keywords), iter(actions)
    return simulate(env, lambda _: next(waiting))


def test_vectors_are_numbered_in_base_three_and_the_plant_sees_each_leg():
    env = gym.make("Steps-Vector-v0")
    for a, b, c in np.ndindex(3, 3, 3):
        env.reset(seed=0)
        assert env.step(9 * a + 3 * b + c)[0].tolist() == [a - 1, b - 1, c - 1]
        assert env.unwrapped.signals["i"] - 1e4 == pytest.approx(space_vector(a, b, c), abs=1e-9)
        assert env.unwrapped.signals["a"] == pytest.approx(a - 1)


@pytest.mark.parametrize(
    ("kind", "keywords"),
    [("Vector", {}), ("Vector", {"delay": 1.5}), ("Duty", {"delay": 0.3}), ("Duty", {"min_pulse": 3e-6}), ("zCSA", {})],
    ids=str,
)
def test_a_leg_rests_at_the_middle_between_the_rails(kind, keywords):
    rng = np.random.default_rng(0)
    jumping = rng.choice([-1, -0.97, -0.8, -0.2, -0.01, 0, 0.2, 0.8, 0.93, 1, 1], (600, 3))
    trace = played(kind, rng.integers(27, size=600) if kind == "Vector" else jumping, **keywords)
    for levels in trace["u"].T:
        at_rail = np.flatnonzero(levels)
        crossings = np.flatnonzero(np.diff(levels[at_rail]))
        assert len(crossings) > 50
        assert np.diff(trace.t[at_rail])[crossings].min() > 0.999 * T_ZERO


@pytest.mark.parametrize("dead", [0.4e-6, 2e-6])
@pytest.mark.parametrize("mean", [0.4, -0.4])
def test_dead_time_costs_half_the_link_against_the_current_once_a_pulse(mean, dead):
    trace = played("Duty", [[mean] * 3] * 11, dead_time=dead).window(TS)
    means = np.trapezoid(trace["u"], trace.t, axis=0) / (10 * TS)
    assert means == pytest.approx(mean - np.sign(phases(1)) * dead / TS, abs=1e-6)
    assert trace.metrics()["switching_frequency"] == pytest.approx(1 / TS)


def test_each_pair_of_switches_has_its_own_dead_time():
    """From -1, both turn-ons come within one dead time, and each is late by all of it."""
    trace = played("Vector", [4, 22], dead_time=2e-6).window(TS)
    arrivals = [trace.t[np.argmax(trace["u"][:, 0] == level)] - TS for level in (0, 1)]
    assert arrivals == pytest.approx([2e-6, 2e-6 + T_ZERO])


def test_the_meter_and_the_trace_count_the_same_changes_of_level():
    keywords = {"scenario": {"duration": 10 * TS}, "start": 0}
    policy = "Steps-Duty-v0", lambda _: [0, 0.5, -1]
    results = (
        csmc_baselines.compare("Steps", [policy], **keywords),
        csmc_baselines.evaluate("Steps", [policy], episodes=1, **keywords),
    )
    for result in results:
        assert result[next(iter(result))]["switching_frequency"] == pytest.approx(21 / 6 / (10 * TS))


@pytest.mark.filterwarnings("ignore:The engine ignores the attribute Own.levels")
@pytest.mark.parametrize(
    ("members", "noted"),
    [
        ({"levels": (0.5, 1.0)}, False),
        ({"levels": np.arange(3)}, False),
        ({"levels": lambda self: 3}, False),
        ({"level": 3}, False),
        ({"levels": 4096}, True),
        ({"__init__": lambda self, levels=3: setattr(self, "levels", levels)}, True),
        ({"levels": 3, "more_parameters": {"levels": Parameter(3)}}, False),
    ],
)
def test_a_plant_that_has_the_name_for_something_else_keeps_two_levels(own, members, noted):
    with collected_notes() as notes:
        assert own(**members).action_space.n == 8
    assert any("Own.levels" in text for text in notes) == noted


def test_four_legs_have_81_vectors_and_half_pulses_are_refused(own):
    members = {"derivative": lambda self, x, u, p: {"i": u[3] + 0j, "clock": 1.0}, "legs": 4, "levels": 3}
    env = own(**members, leg_currents=lambda self, x, p: (x.i.real,) * 4)
    env.reset(seed=0)
    env.step(78)
    assert (env.action_space.n, env.unwrapped.signals["i"]) == (81, pytest.approx(-1e-3))
    with pytest.raises(ValueError, match="half_pulses"):
        own(levels=3, half_pulses=True)


def test_a_user_may_take_the_name_of_a_later_plant_and_inherits_nothing():
    mine = type("Mine", (Steps,), {"name": "NPC", "actions": ("Duty", "Vector"), "__module__": __name__})
    try:
        register_plant(mine)
        assert "NPC-cSMC-v0" not in gym.registry
        assert not shipped_for(mine)
        assert not controllers_for(mine)
        spec = pickle.dumps(gym.spec("NPC-Duty-v0"))
        register_plant(NPC)
        pickle.loads(spec)  # as in a worker, which has only the built-in one
        assert PLANTS["NPC"].__name__ == "Mine"
    finally:
        register_plant(NPC)
    with pytest.raises(ValueError, match="taken by csmc-gym"):
        register_plant(type("VSI", (Steps,), {"__module__": __name__}))


def test_a_users_split_link_is_balanced_from_its_measurements():
    class Split(NPC):
        def observe(self, s, m):
            return {name: value for name, value in super().observe(s, m).items() if name != "v_np"}

        def initial(self, p):
            return {**super().initial(p), "v_np": 30.0}

    register_plant(Split)
    try:
        result = csmc_baselines.evaluate("Split", "pi", episodes=1, scenario={"duration": 0.008}, start=0.006)
    finally:
        unregister_plant("Split")
    assert result["pi"]["v_np_peak"] < 3


def test_one_leg_has_three_vectors(own):
    slopes = lambda self, x, u, p: {"i": u[0] + 0j, "clock": 1.0}  # noqa: E731
    env = own(derivative=slopes, leg_currents=lambda self, x, p: (x.i.real,), legs=1, levels=3)
    env.reset(seed=0)
    for vector in (2, 1, 2):
        env.step(vector)
    assert (env.action_space.n, env.unwrapped.signals["i"]) == (3, pytest.approx(2e-3))
