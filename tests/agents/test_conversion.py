import numpy as np
import onnxruntime
import pytest
import torch
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

import csmc_agents
from csmc_agents.training.sb3.algorithms import ALGORITHMS

pytestmark = pytest.mark.extended

SMALL = {"buffer_size": 100}


def observations(agent):
    envs = csmc_agents.make_vec_env(agent.env_id, 32, seed=3)
    seen = [envs.reset()]
    for _ in range(20):
        seen.append(envs.step(agent.predict(seen[-1])[0])[0])
    return np.concatenate(seen)


def assert_same_actions(agent, model):
    seen = observations(agent)
    expected = model.predict(seen, deterministic=True)[0]
    assert len(np.unique(expected)) > 1
    np.testing.assert_allclose(agent.predict(seen)[0], expected, rtol=0, atol=1e-5, strict=True)


@pytest.mark.parametrize(
    ("algorithm", "kind", "settings"),
    [
        (PPO, "zCSA", {}),
        (PPO, "Vector", {}),
        (PPO, "cSMC", {"policy_kwargs": {"net_arch": []}}),
        (PPO, "Duty", {"use_sde": True, "policy_kwargs": {"squash_output": True}}),
        (A2C, "cSMC", {}),
        (SAC, "Duty", SMALL),
        (TD3, "cSMC", SMALL),
        (DDPG, "Duty", SMALL),
        (DQN, "Vector", SMALL),
    ],
)
def test_a_plain_sb3_model_gives_the_same_actions_as_an_agent(tmp_path, algorithm, kind, settings):
    envs = csmc_agents.make_vec_env(f"VSI-{kind}-v0", 2, params={"L": np.array([1e-3, 3e-3])})
    model = algorithm("MlpPolicy", envs, seed=0, **settings)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights += 0.05 * torch.randn_like(weights)
    csmc_agents.from_sb3(model).save(tmp_path / "agent.npz")
    agent = csmc_agents.load(tmp_path)
    assert_same_actions(agent, model)
    assert agent.keywords == {"params": {"L": [1e-3, 3e-3]}}
    assert agent.parameters["L"] == pytest.approx(2e-3)


@pytest.mark.parametrize(("algo", "kind"), [("ppo", "cSMC"), ("sac", "cSMC"), ("td3", "cSMC"), ("dqn", "Vector")])
def test_a_run_holds_the_actions_of_its_checkpoint(tmp_path, monkeypatch, algo, kind):
    recipe = {"num_envs": 64, "validation_episodes": 4, "checkpoint_every": 10**6}
    recipe["sb3"] = {"batch_size": 256} if algo == "ppo" else {"learning_starts": 512, "buffer_size": 4096}
    # Rising scores make the last checkpoint the one that is kept, however little so short a run learns.
    scores = ({"reward": float(k), "rmse": 1.0, "tripped": 0.0} for k in range(9))
    monkeypatch.setattr("csmc_agents.training.learning.validated", lambda *_: next(scores))
    csmc_agents.train(f"VSI-{kind}-v0", tmp_path, algo=algo, steps=8192, recipe=recipe, duration=2e-3)
    agent, model = csmc_agents.load(tmp_path), ALGORITHMS[algo].load(tmp_path / "checkpoint.zip")
    assert agent.training["steps"] == model.num_timesteps == 8192
    assert_same_actions(agent, model)


def test_normalisation_goes_with_the_agent_into_its_file_and_onnx(tmp_path):
    envs = VecNormalize(csmc_agents.make_vec_env("VSI-cSMC-v0", 16), clip_obs=2.0)
    model = PPO("MlpPolicy", envs, n_steps=64, batch_size=256, learning_rate=3e-3, seed=0).learn(1024)
    csmc_agents.from_sb3(model).save(tmp_path / "agent.npz")
    agent = csmc_agents.load(tmp_path / "agent.npz")
    seen = observations(agent)
    assert np.abs(envs.normalize_obs(seen)).max() == 2
    expected = model.predict(envs.normalize_obs(seen), deterministic=True)[0]
    np.testing.assert_allclose(agent.predict(seen)[0], expected, rtol=0, atol=1e-5)
    [path] = csmc_agents.export(agent, tmp_path / "agent.onnx")
    [exported] = onnxruntime.InferenceSession(path).run(None, {"observation": seen})
    np.testing.assert_allclose(exported, expected, rtol=0, atol=1e-5)


def test_what_an_agent_cannot_hold_is_refused():
    envs = csmc_agents.make_vec_env("VSI-cSMC-v0")
    with pytest.raises(ValueError, match="ELU"):
        csmc_agents.from_sb3(PPO("MlpPolicy", envs, policy_kwargs={"activation_fn": torch.nn.ELU}))
    with pytest.raises(ValueError, match="not those of VSI-Duty-v0"):
        csmc_agents.from_sb3(PPO("MlpPolicy", envs), csmc_agents.make_vec_env("VSI-Duty-v0"))
    with pytest.raises(ValueError, match="Stable-Baselines3 model"):
        csmc_agents.from_sb3("model.zip")
