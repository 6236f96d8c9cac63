import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import csmc_agents
import csmc_baselines

SHORT = {"duration": 6e-4, "params": {"i_trip": 12, "I_ref": 8}}


def both(env_id, count, **keywords):
    dummy = DummyVecEnv([lambda: Monitor(gym.make(env_id, **keywords))] * count)
    return csmc_agents.make_vec_env(env_id, count, **keywords), dummy


@pytest.mark.parametrize("kind", ["cSMC", "zCSA", "Duty", "Vector"])
def test_it_matches_dummy_vec_env(kind):
    ours, dummy = both(f"VSI-{kind}-v0", 5, **SHORT)
    assert ours.seed(7) == dummy.seed(7)
    assert (ours.observation_space, ours.action_space) == (dummy.observation_space, dummy.action_space)
    ours.action_space.seed(0)
    endings = set()
    for _ in range(2):  # a second reset goes on to the next episodes
        np.testing.assert_allclose(ours.reset(), dummy.reset(), atol=1e-6)
        for _ in range(100):
            actions = np.array([ours.action_space.sample() for _ in range(5)])
            (*got, got_infos), (*expected, expected_infos) = ours.step(actions), dummy.step(actions)
            for a, b in zip(got, expected, strict=True):
                assert a.dtype == b.dtype
                np.testing.assert_allclose(a, b, atol=1e-5)
            for a, b in zip(got_infos, expected_infos, strict=True):
                assert a.keys() == b.keys()
                assert a["TimeLimit.truncated"] is b["TimeLimit.truncated"]
                if "episode" in b:
                    endings.add(b["TimeLimit.truncated"])
                    np.testing.assert_allclose(a["terminal_observation"], b["terminal_observation"], atol=1e-5)
                    assert (a["episode"]["r"], a["episode"]["l"]) == pytest.approx(
                        (b["episode"]["r"], b["episode"]["l"])
                    )
    assert endings == {True, False}


def test_numeric_infos_are_those_of_dummy_vec_env():
    results = []
    for envs in both("VSI-Vector-v0", 3, info="numeric", **SHORT):
        envs.seed(0)
        envs.reset()
        told = [(envs.step(np.array([0, 1, 1 + k % 6]))[3], [*envs.reset_infos]) for k in range(40)]
        for info in (info for infos, _ in told for info in infos):
            info.pop("episode", None)
        results.append(told)
    np.testing.assert_equal(*results)
    assert {(info["end"], info["cost"]) for infos, _ in results[0] for info in infos} >= {(0, 0), (1, 0), (2, 1)}


def test_members_answer_as_single_environments_do():
    ours, dummy = both("VSI-cSMC-v0", 3)
    for envs in (ours, dummy):
        envs.seed(1)
        envs.reset()
        envs.set_attr("tag", 5, indices=[1])
    for name in ("observation_names", "action_space", "observation_space", "render_mode"):
        assert ours.get_attr(name, [0, 2]) == dummy.get_attr(name, [0, 2])
    assert ours.get_attr("signals", 2)[0]["ref"] == pytest.approx(dummy.get_attr("signals", 2)[0]["ref"])
    assert ours.get_attr("tag", 1) == [5]
    assert not ours.has_attr("tag")
    restarted = [envs.env_method("reset", seed=9, indices=1)[0][0] for envs in (ours, dummy)]
    np.testing.assert_allclose(*restarted, atol=1e-6)
    with pytest.raises(IndexError):
        ours.get_attr("render_mode", 3)
    with pytest.raises(ValueError, match="keywords"):
        ours.set_attr("L", 1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["pi", "vsi-duty"])
def test_evaluate_policy_takes_baselines_and_agents(name):
    results = []
    for envs in both("VSI-Duty-v0", 2, duration=2e-3):
        envs.seed(0)
        policy = csmc_agents.load(name) if name == "vsi-duty" else csmc_baselines.make(name, envs)
        results.append(evaluate_policy(policy, envs, n_eval_episodes=4))
    assert results[0] == pytest.approx(results[1], rel=1e-4)
    assert 85 < results[0][0] < 100


def test_it_is_recognised_under_sb3_wrappers():
    envs = VecNormalize(csmc_agents.make_vec_env("VSI-cSMC-v0", num_envs=2, seed=0), norm_obs=False)
    csmc_agents.load("vsi-d0").check_env(envs)
    assert csmc_baselines.make("d0-rule", envs).predict(envs.reset())[0].shape == (2, 1)


def test_it_renders():
    envs = csmc_agents.make_vec_env("VSI-cSMC-v0", 2, render_mode="rgb_array")
    envs.reset()
    assert envs.render().std() > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"env_id": "VSI"}, "VSI-cSMC-v0"),
        ({"env_id": "CartPole-v1"}, "unknown"),
        ({"n_envs": 0}, "n_envs"),
        ({"seed": -1}, "seed"),
        ({"autoreset_mode": "Disabled"}, "same step"),
        ({"dealy": 1}, "delay"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        csmc_agents.make_vec_env(**{"env_id": "VSI-cSMC-v0", **arguments})
