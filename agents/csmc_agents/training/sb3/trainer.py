"""A Stable-Baselines3 model as a run's trainer. Importing this file imports SB3."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import set_random_seed

from csmc_agents.agent import Agent
from csmc_agents.training.learning import History
from csmc_agents.training.recipe import Recipe
from csmc_agents.training.sb3.algorithms import ALGORITHMS, TrainingEnv, new_model
from csmc_agents.training.sb3.conversion import from_sb3
from csmc_agents.training.sb3.vec_env import ConverterVecEnv
from csmc_gym.envs import ConverterVectorEnv


@contextmanager
def lean_torch() -> Iterator[None]:
    """One thread is fastest for networks this small, and makes the result independent of the number of cores."""
    threads, validating = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(validating)


class BeforeRollout(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self.call = call

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self.call()


class SB3Trainer:
    """See `learning.Trainer`. Its checkpoint is SB3's own pickle."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        envs = ConverterVectorEnv.of(recipe.experiment, recipe.num_envs, AutoresetMode.SAME_STEP)
        self.env = TrainingEnv(ConverterVecEnv(envs), recipe)
        with lean_torch():
            self.model = new_model(recipe, self.env)

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    @contextmanager
    def opened(self, episode_seed: int, tensorboard: Path | None) -> Iterator[None]:
        self.env.seed(episode_seed)
        self.model.set_logger(Logger(None, [TensorBoardOutputFormat(str(tensorboard))] if tensorboard else []))
        try:
            with lean_torch():
                yield
        finally:
            self.model.logger.close()
            self.env.close()

    def learn(self, before_rollout: Callable[[], None]) -> None:
        # Off-policy algorithms count their log's interval in episodes, and PPO in updates.
        interval = 1 if self.recipe.algo == "ppo" else self.recipe.num_envs
        remaining = self.recipe.steps - self.steps
        self.model.learn(remaining, BeforeRollout(before_rollout), interval, reset_num_timesteps=False)

    def diverged(self) -> bool:
        return not all(np.isfinite(weights.detach().numpy()).all() for weights in self.model.policy.parameters())

    def agent(self, name: str) -> Agent:
        return from_sb3(self.model, name=name)

    def copy_weights(self) -> Any:
        return deepcopy(self.model.policy.state_dict())

    def set_weights(self, weights: Any) -> None:
        self.model.policy.load_state_dict(weights)

    def log(self, scalars: Mapping[str, float]) -> None:
        for name, value in scalars.items():
            self.model.logger.record(name, value)
        self.model.logger.dump(self.steps)

    def save(self, file: BinaryIO, history: History) -> None:
        history.reward_moments = self.env.shaper.moments
        vars(self.model)["csmc_history"] = history
        self.model.save(file, include=["replay_buffer"])  # type: ignore[arg-type]

    def restore(self, checkpoint: Path) -> History:
        self.model = ALGORITHMS[self.recipe.algo].load(checkpoint, self.env, device="cpu")
        history: History = vars(self.model).pop("csmc_history")
        self.env.shaper.moments = history.reward_moments
        set_random_seed((self.recipe.seed + self.steps) % 2**32)
        return history
