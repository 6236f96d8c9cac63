"""Single precision: close to double on one episode, and without drift over the longest."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import csmc_gym
from csmc_baselines import evaluate, sweep
from csmc_gym import Parameter, phases, simulate
from csmc_gym.engine.kernels.precision import Roles
from csmc_gym.engine.runtime.batch import VECTOR_LANES
from csmc_gym.model.registry import PLANTS, unregister_plant
from csmc_gym.plants.vsi import VSI
from csmc_gym.policies import measure

pytestmark = pytest.mark.extended

SINGLE = {"precision": "float32"}
EFFECTS = {"dead_time": 1e-6, "min_pulse": 1e-6, "delay": 0.5, "sensors": {"i": {"noise": 0.05, "resolution": 0.02}}}
LATE = 99_000_000


def set_row(env, name, value):
    batch = env.unwrapped._batch
    batch.blocks[:, batch.program.rows[name]] = value


def test_it_replays_the_ngspice_circuit(data):
    reference = np.loadtxt(data / "vsi-ngspice.csv", delimiter=",", skiprows=1)
    env = gym.make("VSI-Duty-v0", scenario={"duration": 0.01}, params={"R_load": 10}, delay=0, **SINGLE)
    env.reset(seed=0)
    for row in reference:
        env.step(row[:3])
        assert_allclose(phases(env.unwrapped.signals["i"]), row[3:6], atol=2e-3, rtol=0)


def test_a_vector_has_twice_the_lanes_and_computes_in_floats():
    batch = gym.make_vec("VSI-cSMC-v0", 3, precision=np.float32)._batch
    ir = batch.program.ir("advance", batch.lanes)
    assert batch.lanes == 2 * VECTOR_LANES
    assert ir.count("x float> @llvm.fmuladd") > 10 * ir.count("x double> @llvm.fmuladd")
    assert batch.program.roles == Roles(free=("state/phase.re", "state/phase.im"), slow=("state/v.re", "state/v.im"))


def test_a_member_equals_a_single_environment_also_after_a_snapshot_or_a_pickle():
    envs, env = gym.make_vec("VSI-cSMC-v0", 11, **EFFECTS, **SINGLE), gym.make("VSI-cSMC-v0", **EFFECTS, **SINGLE)
    envs.reset(seed=0)
    env.reset(seed=9)
    for k, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (600, 11, 1)).astype(np.float32)):
        if k == 200:
            env.unwrapped.set_state(envs.get_state()[9])
            envs = pickle.loads(pickle.dumps(envs))
        for many, one in zip(envs.step(actions)[:2], env.step(actions[9])[:2], strict=True):
            assert_array_equal(many[9], one)
    with pytest.raises(ValueError, match="made differently"):
        gym.make("VSI-cSMC-v0", **EFFECTS).unwrapped.set_state(env.unwrapped.get_state())


def test_rounding_adds_no_edges_and_a_trace_agrees_with_the_meter():
    # Pulses that end where a delay of half a period splits them, or last exactly the minimum, invite slivers.
    choices = np.float32([-1, -0.9, -0.5, 0, 0.3, 0.5, 0.9, 1])
    actions = np.random.default_rng(0).choice(choices, (100, 3))

    class Replay:
        def predict(self, observation, state=None, deterministic=True):
            return np.broadcast_to(actions[state or 0], (*observation.shape[:-1], 3)), (state or 0) + 1

    keywords = {"duration": 2e-3, "params": {"i_trip": 1e3}, **EFFECTS}
    double, single = (measure(gym.make_vec("VSI-Duty-v0", 1, **keywords, **p), Replay(), [1]) for p in ({}, SINGLE))
    trace = simulate(gym.make("VSI-Duty-v0", **keywords, **SINGLE), Replay(), seed=1)
    assert_allclose(single["switching_frequency"], double["switching_frequency"], rtol=1e-9)
    assert_allclose([single["rmse"][0], trace.metrics(0)["rmse"]], double["rmse"][0], rtol=1e-4)
    assert (np.diff(trace.t) > 0).all()
    assert trace.info["conditions"]["precision"] == "float32"


def test_the_step_count_an_event_and_the_phase_are_exact_late_in_the_longest_episode():
    Ts = 20e-6
    scenario = {"duration": (LATE + 3000) * Ts, "events": [{"t": (LATE + 1001) * Ts, "I_ref": 7}]}
    env = gym.make("VSI-cSMC-v0", scenario=scenario, **SINGLE)
    env.reset(seed=0)
    set_row(env, "step", LATE)
    references, ends = [], []
    for _ in range(3000):
        ends.append(env.step(np.float32([0.3]))[3])
        references.append(env.unwrapped.signals["ref"])
    k = np.arange(1, 3001)
    assert_allclose(references, np.where(k < 1001, 25, 7) * np.exp(2j * np.pi * 50 * Ts * k), rtol=1e-9)
    assert np.flatnonzero(ends).tolist() == [2999]


@pytest.fixture(scope="module")
def drifting():
    class Drifting(VSI):
        """A source that follows the time, a slow state, an integral in memory, and a small ripple on a large value."""

        parameters = {**VSI.parameters, "tau": Parameter(2000, "s", "a slow time constant")}
        states = {**VSI.states, "clock": float, "heat": float}
        memory = {"total": float}
        statistics = {"ripple": ("link", "std")}

        def initial(self, p):
            return {"phase": 1.0, "clock": 1900.0, "heat": 80.0, "total": 1e4}

        def derivative(self, x, u, p):
            slopes = {"clock": 1.0, "heat": (100 + 1e-9 * x.i.real - x.heat) / p.tau}
            return {**super().derivative(x, u + 0.1 * np.sin(3000 * x.clock), p), **slopes}

        def update(self, s, m):
            return {"total": s.total + m.Ts}

        def signals(self, x, p):
            return {**super().signals(x, p), "heat": x.heat, "total": x.total, "link": 600 + 0.01 * x.i.real}

    csmc_gym.register_plant(Drifting)
    yield "Drifting-Duty-v0"
    unregister_plant("Drifting")


def test_a_users_clock_slow_state_memory_and_deviation_keep_their_digits(drifting):
    found = []
    for keywords in ({}, SINGLE):
        envs = gym.make_vec(drifting, 1, scenario={"duration": 0.01}, **keywords)
        envs.reset(seed=0)
        for _ in range(400):
            envs.step(np.float32([[0.2, -0.1, -0.1]]))
        found.append(envs.signals | measure(envs, lambda _: np.float32([0.2, -0.1, -0.1]), [0]))
    double, single = found
    assert_allclose(single["heat"] - 80, 20 * -np.expm1(-400 * 20e-6 / 2000), rtol=1e-5)
    assert_allclose(single["total"], double["total"], rtol=1e-15)
    assert_allclose(single["i"], double["i"], atol=1e-4)
    assert_allclose(single["ripple"], double["ripple"], rtol=1e-3)


def test_it_is_an_option_of_a_study_and_an_axis_of_a_sweep():
    study = {"duration": 2e-3, "options": SINGLE}
    assert evaluate("VSI", ["zcsa"], episodes=1, scenario=study).conditions["precision"] == "float32"
    found = sweep("VSI", ["d0-rule"], grid={"precision": ["float64", "float32"]}, scenario={"duration": 2e-3})
    double, single = found["rmse"]
    assert 0 < abs(single / double - 1) < 0.02
    with pytest.raises(ValueError, match="unknown precision 'float16'"):
        gym.make("VSI-cSMC-v0", precision="float16")


@pytest.mark.parametrize("plant", [name for name, p in PLANTS.items() if p.__module__.startswith("csmc_gym.plants")])
def test_every_baseline_keeps_its_mean_error(plant):
    double, single = (evaluate(plant, episodes=64, **keywords) for keywords in ({}, SINGLE))
    for label, metrics in double.items():
        assert single[label]["rmse"] == pytest.approx(metrics["rmse"], rel=0.02), label
