"""A policy runs in the wrappers that it was built for, as it does in a loop written by hand, or it is refused."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

import csmc_agents
import csmc_gym
from csmc_baselines import compare, evaluate, make, sweep
from csmc_gym.base import Note

ID, SHORT, FIRST = "VSI-cSMC-v0", {"duration": 1e-3}, 2**32
TINY = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "policy_kwargs": {"net_arch": []}, "seed": 0}


def plain():
    return gym.make(ID, **SHORT)


def trained(env, algorithm=PPO, policy="MlpPolicy", **settings):
    model = algorithm(policy, env, **TINY | settings).learn(32)
    with torch.no_grad():
        model.policy.action_net.weight.normal_(0, 0.05 if algorithm is PPO else 1)
    return model


def mean_reward(trace):
    return trace["reward"][np.unique(trace["step"], return_index=True)[1]][:50].mean()


def by_hand(envs, model, seed):
    """The mean reward of one episode, through SB3's own wrappers."""
    envs.seed(seed)
    seen, state, starts, rewards = envs.reset(), None, np.ones(1, bool), []
    while not rewards or not starts[0]:
        action, state = model.predict(seen, state, starts, deterministic=True)
        seen, reward, starts, _ = envs.step(action)
        rewards.append(reward[0])
    return np.mean(rewards)


def assert_every_way_gives(right, model):
    call = {"start": 0, "scenario": "random", **SHORT}
    assert mean_reward(csmc_gym.simulate(plain(), model, FIRST)) == pytest.approx(right[0], rel=1e-5)
    [trace] = compare("VSI", model, seed=FIRST, **call).traces.values()
    assert mean_reward(trace) == pytest.approx(right[0], rel=1e-5)
    assert evaluate("VSI", {"m": model}, episodes=2, **call).episodes["m"]["reward"] == pytest.approx(right, rel=1e-5)
    assert sweep("VSI", model, episodes=2, workers=1, progress=False, **call)["reward"] == pytest.approx(
        right, rel=1e-5
    )


class Halved(gym.ActionWrapper):
    def action(self, action):
        return action / 2


def frozen(envs):
    envs.training = False
    return envs


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "build",
    [
        lambda: VecNormalize(DummyVecEnv([plain]), norm_reward=False),
        lambda: VecNormalize(VecFrameStack(csmc_agents.make_vec_env(ID, 1, **SHORT), 3), norm_reward=False),
        lambda: DummyVecEnv([lambda: Halved(wrappers.FrameStackObservation(plain(), 2))]),
        lambda: VecFrameStack(DummyVecEnv([lambda: wrappers.TransformObservation(plain(), lambda o: -o, None)]), 2),
    ],
)
def test_a_model_brings_its_wrappers(build):
    model = trained(envs := build())
    assert_every_way_gives([by_hand(frozen(envs), model, FIRST + k) for k in range(2)], model)


@pytest.mark.extended
def test_a_recurrent_model_keeps_its_state():
    contrib = pytest.importorskip("sb3_contrib")
    envs = VecNormalize(DummyVecEnv([plain]), norm_reward=False)
    model = trained(envs, contrib.RecurrentPPO, "MlpLstmPolicy", policy_kwargs={"lstm_hidden_size": 8, "net_arch": []})
    assert_every_way_gives([by_hand(frozen(envs), model, FIRST + k) for k in range(2)], model)


def test_a_function_gets_the_wrappers_of_its_environment_and_a_baseline_does_not():
    def policy(stack):
        assert stack.shape == (3, 22)
        return np.tanh(stack[2, :1] - stack[0, :1])

    env = wrappers.FrameStackObservation(wrappers.NormalizeObservation(plain()), 3)
    right = [mean_reward(csmc_gym.simulate(copy.deepcopy(env), policy, FIRST + k)) for k in range(2)]
    found = evaluate(env, [policy, "zcsa"], episodes=2, start=0)
    assert found.episodes["policy"]["reward"] == pytest.approx(right)
    assert found.conditions["wrappers"] == {"policy": ["FrameStackObservation", "NormalizeObservation"], "zcsa": None}
    assert found["zcsa"] == evaluate(plain(), "zcsa", episodes=2, start=0)["zcsa"]
    pair = wrappers.FrameStackObservation(wrappers.NormalizeObservation(gym.make(ID)), 3), policy
    assert evaluate("VSI", [pair], episodes=2, start=0, **SHORT)["policy"] == found["policy"]


def test_a_baseline_is_not_spared_a_wrapper_that_may_be_a_hardship_nor_given_one_that_rescales():
    with pytest.raises(ValueError, match="without the wrapper DelayObservation"):
        evaluate(wrappers.DelayObservation(plain(), 1), "zcsa")
    with pytest.raises(ValueError, match="plain environment"):
        csmc_gym.simulate(env := wrappers.NormalizeObservation(plain()), make("zcsa", env))


def test_a_wrapper_that_ends_episodes_early_is_refused():
    class Impatient(gym.Wrapper):
        def step(self, action):
            return *self.env.step(action)[:3], True, {}

    with pytest.raises(ValueError, match="ended an episode early"):
        evaluate(Impatient(plain()), lambda o: [0.0], episodes=2)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_reloaded_model_is_refused_until_it_has_its_statistics_again(tmp_path, algorithm):
    envs = VecNormalize(DummyVecEnv([plain]))
    model = trained(envs) if algorithm is PPO else SAC("MlpPolicy", envs, buffer_size=50, seed=0).learn(20)
    model.save(tmp_path / "model")
    envs.save(tmp_path / "statistics")
    bare = algorithm.load(tmp_path / "model")
    for run in (csmc_gym.simulate, evaluate, compare, sweep, lambda env, model: csmc_agents.from_sb3(model, env)):
        with pytest.raises(ValueError, match="VecNormalize"):
            run(plain(), bare)
    with pytest.raises(ValueError, match="is a new one"):
        evaluate(VecNormalize(csmc_agents.make_vec_env(ID, 1, **SHORT)), bare)
    again = VecNormalize.load(tmp_path / "statistics", DummyVecEnv([plain]))
    right = evaluate(ID, {"m": model}, episodes=2, **SHORT)["m"]
    assert evaluate(ID, {"m": algorithm.load(tmp_path / "model", again)}, episodes=2, **SHORT)["m"] == right
    assert evaluate(again, {"m": bare}, episodes=2)["m"] == right


@pytest.mark.parametrize("build", [plain, lambda: VecNormalize(DummyVecEnv([plain]), norm_obs=False)])
def test_a_reloaded_model_of_plain_observations_runs_with_a_note(tmp_path, build):
    (model := trained(build())).save(tmp_path / "model")
    first = csmc_gym.simulate(plain(), model, 0).metrics()
    for held in (None, plain())[: 1 + (build is plain)]:
        with pytest.warns(UserWarning, match="loaded from a file, which cannot show its wrappers"):
            assert csmc_gym.simulate(plain(), PPO.load(tmp_path / "model", env=held), 0).metrics() == first
    assert csmc_gym.simulate(plain(), PPO.load(tmp_path / "model").policy, 0).metrics() == first


def test_from_sb3_takes_a_normalising_wrapper_along_and_refuses_any_other():
    model = trained(env := wrappers.NormalizeObservation(plain()))
    env.update_running_mean, seen = False, plain().reset(seed=1)[0]
    expected = model.predict(env.observation(seen), deterministic=True)[0]
    np.testing.assert_allclose(csmc_agents.from_sb3(model).predict(seen)[0], expected, atol=1e-5)
    with pytest.raises(ValueError, match="also needs Halved"):
        csmc_agents.from_sb3(PPO("MlpPolicy", Halved(plain())))


def test_what_cannot_be_taken_along_or_means_another_action_is_refused():
    class VecMine(VecEnvWrapper):
        reset = step_wait = None

    with pytest.raises(ValueError, match="VecMine"):
        csmc_gym.simulate(plain(), PPO("MlpPolicy", VecMine(DummyVecEnv([plain]))))
    with pytest.raises(ValueError, match="trained on VSI-Duty-v0"):
        csmc_gym.simulate(gym.make("VSI-zCSA-v0"), PPO("MlpPolicy", gym.make("VSI-Duty-v0")))


def test_an_id_on_which_nothing_ran_is_named():
    with pytest.warns(Note, match="Nothing ran on VSI-Vector-v0.*VSI-cSMC-v0"):
        evaluate("VSI-Vector-v0", "zcsa", episodes=1, **SHORT)
