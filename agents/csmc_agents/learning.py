"""The training loop: learn, validate, keep the best agent, and write checkpoints. Importing this file imports SB3."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import set_random_seed

from csmc_agents.agent import Agent
from csmc_agents.algorithms import ALGORITHMS, TrainingEnv, new_model
from csmc_agents.conversion import from_sb3, versions
from csmc_agents.recipe import Recipe
from csmc_agents.runs import RunFolder
from csmc_agents.validation import Validation
from csmc_agents.vec_env import ConverterVecEnv
from csmc_gym.base import atomic_path

FIRST_TRAINING_SEED = 2**48


def first_episode_seed(seed: int, starts: int) -> int:
    """Each training seed, and each start of its run, has 2**16 episode seeds that nothing else uses."""
    return FIRST_TRAINING_SEED + (seed << 30) + (starts % 2**14 << 16)


@dataclass
class History:
    """What a checkpoint holds beside SB3's own state."""

    curve: list[dict[str, float]] = field(default_factory=list)
    best: Agent | None = None
    best_weights: Any = None
    starts: int = 0
    reward_moments: Any = None

    def collapsed(self) -> bool:
        """Whether the latest validation has lost half of what training had gained."""
        rewards = [row["reward"] for row in self.curve]
        return max(rewards) > rewards[0] and rewards[-1] < (rewards[0] + max(rewards)) / 2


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


class Learner(BaseCallback):
    """One run. Making it checks everything and writes nothing."""

    def __init__(
        self, recipe: Recipe, folder: RunFolder | None, reward: Any, notes: dict[str, Any], *, resume: bool
    ) -> None:
        super().__init__()
        self.recipe, self.folder, self.notes = recipe, folder, notes
        self.progress: Callable[[dict[str, float]], Any] | None = None
        self.env = TrainingEnv(ConverterVecEnv(recipe.id, recipe.num_envs, reward=reward, **recipe.env), recipe)
        self.validate = Validation(recipe.id, recipe.validation_episodes, {**recipe.env, "reward": reward})
        if resume and folder and folder.checkpoint.exists():
            self.model, self.history = self._restore(folder)
        else:
            with lean_torch():
                self.model, self.history = new_model(recipe, self.env), History()
        self.env.seed(first_episode_seed(recipe.seed, self.history.starts))
        self.history.starts += 1
        self._clock = time.process_time() - (self.history.curve[-1]["cpu_seconds"] if self.history.curve else 0)

    def _restore(self, folder: RunFolder) -> tuple[Any, History]:
        try:
            model = ALGORITHMS[self.recipe.algo].load(folder.checkpoint, self.env, device="cpu")
            history = vars(model).pop("csmc_history")
        except Exception as error:  # unpickling can raise anything
            raise ValueError(
                f"cannot resume from {folder.checkpoint}, which is damaged or from other package versions than those "
                f"in run.json ({error}); the agent so far still loads, and --overwrite starts again"
            ) from None
        self.env.moments = history.reward_moments
        set_random_seed((self.recipe.seed + model.num_timesteps) % 2**32)
        return model, history

    def learn(self, tensorboard: bool, progress: Callable[[dict[str, float]], Any] | None) -> Agent:
        self.progress = progress
        boards = [TensorBoardOutputFormat(str(self.folder.tensorboard))] if tensorboard and self.folder else []
        self.model.set_logger(logger := Logger(None, list(boards)))
        # Off-policy algorithms count their log's interval in episodes, and PPO in updates.
        interval = 1 if self.recipe.algo == "ppo" else self.recipe.num_envs
        try:
            with lean_torch():
                if (remaining := self.recipe.steps - self.model.num_timesteps) > 0:
                    self.model.learn(remaining, self, interval, reset_num_timesteps=False)
                if not self.history.curve or self.history.curve[-1]["steps"] < self.model.num_timesteps:
                    self._checkpoint()
        finally:
            logger.close()
            self.env.close()
        best = self.history.best
        assert best is not None
        best = replace(best, training={**best.training, "recipe": asdict(self.recipe), "curve": self.history.curve})
        if self.folder:
            best.save(self.folder.agent)
            self.folder.write_curve(self.history.curve)
            title, unit = f"{self.recipe.algo.upper()} on {self.recipe.id}", self.validate.unit
            self.folder.draw_curve(self.history.curve, title, unit, best.training["steps"])
        return best

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        # Here the networks have learned from every step counted so far.
        curve, steps, every = self.history.curve, self.model.num_timesteps, self.recipe.checkpoint_every
        if not curve or steps // every > curve[-1]["steps"] // every:
            self._checkpoint()
        elif self.progress:
            self.progress({**curve[-1], "steps": steps, "total": self.recipe.steps})

    def _checkpoint(self) -> None:
        history, model, folder = self.history, self.model, self.folder
        if not all(np.isfinite(weights.detach().numpy()).all() for weights in model.policy.parameters()):
            raise ValueError(f"training diverged before step {model.num_timesteps:,}; lower sb3.learning_rate")
        agent = from_sb3(model, name=folder.path.resolve().name if folder else self.recipe.algo)
        scores = self.validate(agent)
        row = {"steps": model.num_timesteps, "cpu_seconds": round(time.process_time() - self._clock, 1), **scores}
        history.curve.append(row)
        if history.best is None or scores["reward"] > history.best.training["validation"]["reward"]:
            made = {"recipe": asdict(self.recipe), "steps": row["steps"], "validation": scores, "versions": versions()}
            history.best = replace(agent, training=made | self.notes)
            history.best_weights = deepcopy(model.policy.state_dict())
        elif history.collapsed():
            # Such a policy seldom finds the way back by itself.
            model.policy.load_state_dict(history.best_weights)
        for name, value in scores.items():
            model.logger.record(f"validation/{name}", value)
        model.logger.dump(model.num_timesteps)
        if folder:
            history.reward_moments = self.env.moments
            vars(model)["csmc_history"] = history
            # One file holds all that a resumed run needs, so that no kill can leave its parts out of step.
            with atomic_path(folder.checkpoint) as temporary, temporary.open("wb") as file:
                model.save(file, include=["replay_buffer"])
            history.best.save(folder.agent)
            folder.write_curve(history.curve)
        if self.progress:
            self.progress({**row, "total": self.recipe.steps})
