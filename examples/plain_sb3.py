"""PPO in plain Stable-Baselines3: it learns the inverter's d0 within a minute."""

from stable_baselines3 import PPO

import csmc_agents
import csmc_baselines

envs = csmc_agents.make_vec_env("VSI-cSMC-v0", n_envs=128, mismatch={"L": (0.8, 1.2)})
settings = {"n_steps": 32, "batch_size": 1024, "n_epochs": 4, "gamma": 0.9, "gae_lambda": 0.8, "learning_rate": 2e-3}
model = PPO("MlpPolicy", envs, policy_kwargs={"net_arch": [32, 32], "log_std_init": -0.7}, seed=0, **settings)
model.learn(500_000)

print(csmc_baselines.compare("VSI", ["zcsa", "d0-rule", model]))
csmc_agents.from_sb3(model, name="plain").save("plain.npz")  # for --policy and export; loads without torch
