"""The share of PPO's time that the environment and its VecEnv take, and the speed of an agent in closed loop."""

import time
from typing import Any

import gymnasium as gym

import csmc_agents
from csmc_agents.algorithms import TrainingEnv, new_model
from csmc_agents.learning import lean_torch
from csmc_agents.recipe import complete

recipe = complete({"id": "VSI-cSMC-v0"})
envs = csmc_agents.make_vec_env(recipe.id, recipe.num_envs)
step, stepping = envs.step_wait, []


def timed_step() -> Any:
    began = time.process_time()
    result = step()
    stepping.append(time.process_time() - began)
    return result


with lean_torch():
    model = new_model(recipe, TrainingEnv(envs, recipe)).learn(1)
    vars(envs)["step_wait"] = timed_step
    start = time.process_time()
    model.learn(16 * 2**14, reset_num_timesteps=False)
    total = time.process_time() - start
print(f"PPO: {16 * 2**14 / total:,.0f} steps/s, of which the VecEnv and the plant take {sum(stepping) / total:.1%}")

agent, vector = csmc_agents.load("vsi-d0"), gym.make_vec(recipe.id, 1024)
seen = vector.step(agent.predict(vector.reset(seed=0)[0])[0])[0]
start = time.process_time()
for _ in range(2000):
    seen = vector.step(agent.predict(seen)[0])[0]
print(f"vsi-d0 in closed loop on 1,024 environments: {2000 * 1024 / (time.process_time() - start):,.0f} periods/s")
