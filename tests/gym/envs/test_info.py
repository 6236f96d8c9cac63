"""`info="numeric"`, `safe_current`, and the default info as tensors."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import csmc_baselines
import csmc_gym
from csmc_gym.model.registry import unregister_plant
from csmc_gym.plants.vsi import VSI

ID, TS = "VSI-Duty-v0", 20e-6
NUMERIC = {"info": "numeric", "duration": 20 * TS}
# With these actions and parameters, the first member trips, and the second runs out of time.
UNEVEN = np.float32([[1, -1, -1], [0.2, 0, -0.2], [0.6, -0.3, -0.3]])
TRIPPING = {"params": {"i_trip": 30, "R_load": 3, "I_ref": 5}}
KEYS = ["cost", "peak_current", "rms_error", "edges", "guarded", "end"]


def episode(env, actions, seed=0):
    """Each key as an array, from the reset to the end."""
    infos = [env.reset(seed=seed)[1]]
    for action in actions:
        infos.append(env.step(action)[4])
        if infos[-1]["end"]:
            break
    assert all(list(info) == KEYS and [*map(type, info.values())] == [float] * 5 + [int] for info in infos)
    return {key: np.array([info[key] for info in infos]) for key in KEYS}


@pytest.mark.parametrize("keywords", [{}, {"dead_time": 1e-6, "delay": 0.5}])
def test_the_numbers_are_those_of_the_trace_of_an_environment_without_them(keywords):
    actions = np.random.default_rng(0).uniform(-1, 1, (20, 3)).astype(np.float32)
    told = episode(gym.make(ID, safe_current=3, **NUMERIC, **keywords), actions)
    waiting = list(actions)[::-1]
    trace = csmc_gym.simulate(gym.make(ID, duration=20 * TS, **keywords), lambda _: waiting.pop(), seed=0)
    periods = [trace.window(k * TS, (k + 1) * TS) for k in range(20)]
    peaks = np.array([abs(period["i_leg"]).max() for period in periods])
    assert [values[0] for values in told.values()] == [0] * 6
    assert_allclose(told["peak_current"][1:], peaks, rtol=1e-3, atol=1e-9)
    assert_array_equal(told["cost"][1:], peaks > 3)
    assert 0 < told["cost"].sum() < 19
    assert_allclose(told["rms_error"][1:], [period.metrics(period.t[0])["rmse"] for period in periods], rtol=1e-3)
    assert told["edges"].sum() == pytest.approx(trace.metrics(0)["switching_frequency"] * 20 * TS * 3 * 2)
    assert (told["end"].tolist(), told["guarded"].any()) == ([0] * 20 + [1], False)


def test_the_cost_begins_at_85_percent_of_the_trip():
    told = episode(gym.make(ID, info="numeric", params={"L": 10e-3, "R_load": 1}), [UNEVEN[0]] * 200)
    assert_array_equal(told["cost"], told["peak_current"] > 0.85 * 60)
    assert told["end"][-1] == 2 and told["cost"].sum() > 5


def test_a_trip_at_a_safe_current_has_a_cost_and_a_plant_keeps_its_own_names():
    @csmc_gym.register_plant
    class Touchy(VSI):
        def __init__(self, safe_current=1.0):
            self._limit = safe_current

        def tripped(self, x, p):
            return abs(x.i) > self._limit

    try:
        told = episode(gym.make("Touchy-Duty-v0", safe_current=8, **NUMERIC), [UNEVEN[0]] * 20)
        envs = gym.make_vec("Touchy-Duty-v0", 3, safe_current=8, **NUMERIC)
    finally:
        unregister_plant("Touchy")
    assert (told["cost"].tolist(), told["end"][-1]) == ([0, 0, 0, 0, 1], 3)
    envs.reset(seed=0)
    assert [envs.step(UNEVEN)[4]["cost"][0] for _ in range(5)] == [0, 0, 0, 1, 0]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_native_vector_tells_what_a_sync_vector_does(mode):
    mode, results = gym.vector.AutoresetMode(mode), []
    for keywords in {"autoreset_mode": mode}, {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}:
        envs = gym.make_vec(ID, 3, safe_current=20, **keywords, **NUMERIC, **TRIPPING)
        seen = [envs.reset(seed=0)[1]]
        for _ in range(45):
            *_, terminated, truncated, info = envs.step(UNEVEN)
            seen.append(info)
            if mode.value == "Disabled" and (ended := terminated | truncated).any():
                seen.append(envs.reset(options={"reset_mask": ended})[1])
        for info in seen:
            info["final_obs"] = list(info.get("final_obs", ()))
        results.append(seen)
    assert_equal(*results)
    assert {end for info in results[0] for end in info.get("final_info", info)["end"]} == {0, 1, 2}


def test_neither_keyword_changes_an_episode():
    results = []
    for keywords in {}, {"info": "numeric", "safe_current": (5, 30)}:
        envs = gym.make_vec(ID, 3, duration=20 * TS, mismatch={"L": (0.8, 1.2)}, **keywords)
        results.append([envs.reset(seed=0)[0], *(envs.step(UNEVEN)[:4] for _ in range(45))])
    assert_equal(*results)


def test_some_members_can_get_a_safe_current_later_and_a_pickle_goes_on():
    envs = gym.make_vec(ID, 3, **NUMERIC)
    envs.configure(safe_current="2 A", mask=np.array([False, True, False]))
    envs.reset(seed=0)
    envs = pickle.loads(pickle.dumps(envs))
    assert [envs.step(UNEVEN[[0, 0, 0]])[4]["cost"].tolist() for _ in range(2)] == [[0, 0, 0], [0, 1, 0]]


def test_the_default_info_keeps_its_text_and_gives_numbers_through_dlpack():
    envs = gym.make_vec(ID, 3, autoreset_mode="SameStep", **TRIPPING)
    envs.reset(seed=0)
    info = next(info for _ in range(50) if (info := envs.step(UNEVEN)[4]))
    reasons, finals = info["final_info"]["end_reason"], info["final_obs"]
    assert reasons.tolist() == ["overcurrent", None, None] and type(reasons == "time") is np.ndarray
    assert np.from_dlpack(reasons).tolist() == np.from_dlpack(pickle.loads(pickle.dumps(reasons))).tolist() == [2, 0, 0]
    assert np.from_dlpack(reasons[::-1]).tolist() == [0, 0, 2]
    assert_array_equal(np.from_dlpack(finals), [finals[0], 0 * finals[0], 0 * finals[0]])


def test_users_keep_the_new_names_for_attributes_and_options():
    env = gym.make(ID).unwrapped
    env.info = env.safe_current = 1

    @csmc_baselines.register_controller
    class Careful(csmc_baselines.Controller):
        name, kind, options = "careful", "cSMC", {"safe_current": csmc_gym.Parameter(0.5)}

        def act(self, o, m):
            return {"d0": m.safe_current}

    grid = {"safe_current": [0.2, 0.4]}
    swept = csmc_baselines.sweep("VSI", "careful", grid=grid, duration=20 * TS, workers=1, progress=False)
    assert swept["rmse"][0] != swept["rmse"][1]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"info": "numerical"}, "did you mean 'numeric'"),
        ({"info": True}, "unknown info"),
        ({"safe_current": 0}, "above 0 and at most i_trip"),
        ({"safe_current": (10, 61)}, "i_trip, which is 60 A; got 61 A"),
        ({"safe_current": "3 V"}, "is in A"),
    ],
)
def test_bad_input_is_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(ID, **keywords)
