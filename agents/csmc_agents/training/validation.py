"""The episodes on which agents are selected. Training and `evaluate` use none of them."""

from collections.abc import Mapping
from typing import Any, cast

import gymnasium as gym

from csmc_baselines.comparing.tuning import FIRST_VALIDATION_SEED
from csmc_gym.envs import ConverterVectorEnv, config_of
from csmc_gym.policies import judge, measure


class Validation:
    def __init__(self, env_id: str, episodes: int, keywords: Mapping[str, Any]) -> None:
        self.envs = cast(ConverterVectorEnv, gym.make_vec(env_id, episodes, **keywords))
        self.seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + episodes)
        self.unit = config_of(self.envs).plant.units.get("error", "")

    def __call__(self, policy: Any) -> dict[str, float]:
        """The means over whole episodes, start-up included, and the share of episodes that tripped.

        A trip earns no reward from then on, and its error counts until then.
        """
        metrics = measure(self.envs, policy, self.seeds, watts=False)
        tripped = metrics["tripped"]
        reward = judge(self.envs, policy, self.seeds, watts=False)["reward"] if tripped.any() else metrics["reward"]
        return {"reward": float(reward.mean()), "rmse": float(metrics["rmse"].mean()), "tripped": float(tripped.mean())}
