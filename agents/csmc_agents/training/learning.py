"""What every run does around its trainer: validate, keep the best agent, and write checkpoints."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, Protocol

from csmc_agents.agent import Agent
from csmc_agents.training.recipe import Recipe
from csmc_agents.training.runs import RunFolder, versions
from csmc_baselines.comparing.tuning import FIRST_VALIDATION_SEED
from csmc_gym.base import atomic_path, note
from csmc_gym.policies import judge

FIRST_TRAINING_SEED = 2**48
# Another processor's rounding moves a validation's reward by less than this share.
CHAOS = 0.01


def validated(policy: Agent, recipe: Recipe) -> dict[str, float]:
    """The means over the episodes on which agents are selected, start-up included, and the share that tripped."""
    seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + recipe.validation_episodes)
    metrics = judge(recipe.experiment, policy, seeds, watts=False)
    return {name: float(metrics[name].mean()) for name in ("reward", "rmse", "tripped")}


def first_episode_seed(seed: int, starts: int) -> int:
    """Each training seed, and each start of its run, has 2**16 episode seeds that nothing else uses."""
    return FIRST_TRAINING_SEED + (seed << 30) + (starts % 2**14 << 16)


@dataclass
class History:
    """What a checkpoint holds beside the trainer's own state."""

    curve: list[dict[str, float]] = field(default_factory=list)
    best: Agent | None = None
    best_weights: Any = None
    starts: int = 0
    reward_moments: Any = None

    def collapsed(self, since: int) -> bool:
        """Whether the latest validation has lost half of what training had gained."""
        rewards = [row["reward"] for row in self.curve[since:]]
        return max(rewards) > rewards[0] and rewards[-1] < (rewards[0] + max(rewards)) / 2


class Trainer(Protocol):
    """An algorithm with its environments. Making one checks the recipe's settings and writes nothing."""

    @property
    def steps(self) -> int: ...

    def opened(self, episode_seed: int, tensorboard: Path | None) -> AbstractContextManager[None]:
        """The block within which it may learn and log."""

    def learn(self, before_rollout: Callable[[], None]) -> None:
        """Goes on to the recipe's steps. At each call back, the networks have learned from every step counted."""

    def diverged(self) -> bool: ...
    def agent(self, name: str) -> Agent: ...
    def copy_weights(self) -> Any: ...
    def set_weights(self, weights: Any) -> None: ...
    def log(self, scalars: Mapping[str, float]) -> None: ...
    def save(self, file: BinaryIO, history: History) -> None: ...
    def restore(self, checkpoint: Path) -> History: ...


class Learner:
    """One run. Making it checks everything and writes nothing."""

    def __init__(self, trainer: Trainer, recipe: Recipe, folder: RunFolder | None, notes: dict[str, Any]) -> None:
        self.trainer, self.recipe, self.folder, self.notes = trainer, recipe, folder, notes
        self.progress: Callable[[dict[str, float]], Any] | None = None
        self.history, self.versions = History(), versions()
        self._since = 0  # the first row of the curve that later ones can be compared with

    def resume(self, checkpoint: Path) -> None:
        try:
            self.history = self.trainer.restore(checkpoint)
        except Exception as error:  # unpickling can raise anything
            raise ValueError(
                f"cannot resume from {checkpoint}, which is damaged or from other package versions than those "
                f"in run.json ({error}); the agent so far still loads, and --overwrite starts again"
            ) from None

    def judge_best_again(self) -> None:
        """Where nothing shows that the run's inputs are as they were, no earlier reward may decide what is kept."""
        if (best := self.history.best) is None:
            return
        then, now = best.training["validation"], validated(best, self.recipe)
        if not math.isclose(then["reward"], now["reward"], rel_tol=CHAOS):
            note(
                f"The best agent so far had a validation reward of {then['reward']:.4g}, and has {now['reward']:.4g} "
                "now, so the reward, the plant, a file or csmc-gym has changed. The curve mixes both; --overwrite "
                "starts again."
            )
            self.history.best = replace(best, training={**best.training, "validation": now})
            self._since = len(self.history.curve)

    def learn(self, tensorboard: bool, progress: Callable[[dict[str, float]], Any] | None) -> Agent:
        trainer, history, folder, self.progress = self.trainer, self.history, self.folder, progress
        self._clock = time.process_time() - (history.curve[-1]["cpu_seconds"] if history.curve else 0)
        episode_seed = first_episode_seed(self.recipe.seed, history.starts)
        history.starts += 1
        with trainer.opened(episode_seed, folder.tensorboard if tensorboard and folder else None):
            if trainer.steps < self.recipe.steps:
                trainer.learn(self._before_rollout)
            if not history.curve or history.curve[-1]["steps"] < trainer.steps:
                self._checkpoint()
        best = history.best
        assert best is not None
        best = replace(best, training={**best.training, "recipe": self.recipe.recorded(), "curve": history.curve})
        if folder:
            best.save(folder.agent)
            folder.write_curve(history.curve)
            title = f"{self.recipe.algo.upper()} on {self.recipe.id}"
            unit = self.recipe.experiment.plant.units.get("error", "")
            folder.draw_curve(history.curve, title, unit, best.training["steps"])
        return best

    def _before_rollout(self) -> None:
        curve, steps, every = self.history.curve, self.trainer.steps, self.recipe.checkpoint_every
        if not curve or steps // every > curve[-1]["steps"] // every:
            self._checkpoint()
        elif self.progress:
            self.progress({**curve[-1], "steps": steps, "total": self.recipe.steps})

    def _checkpoint(self) -> None:
        history, trainer, folder = self.history, self.trainer, self.folder
        if trainer.diverged():
            raise ValueError(f"training diverged before step {trainer.steps:,}; lower sb3.learning_rate")
        agent = trainer.agent(folder.path.resolve().name if folder else self.recipe.algo)
        scores = validated(agent, self.recipe)
        row = {"steps": trainer.steps, "cpu_seconds": round(time.process_time() - self._clock, 1), **scores}
        history.curve.append(row)
        if history.best is None or scores["reward"] > history.best.training["validation"]["reward"]:
            made = {"recipe": self.recipe.recorded(), "steps": row["steps"], "validation": scores}
            history.best = replace(agent, training=made | {"versions": self.versions} | self.notes)
            history.best_weights = trainer.copy_weights()
        elif history.collapsed(self._since):
            # Such a policy seldom finds the way back by itself.
            trainer.set_weights(history.best_weights)
        trainer.log({f"validation/{name}": value for name, value in scores.items()})
        if folder:
            # One file holds all that a resumed run needs, so that no kill can leave its parts out of step.
            with atomic_path(folder.checkpoint) as temporary, temporary.open("wb") as file:
                trainer.save(file, history)
            history.best.save(folder.agent)
            folder.write_curve(history.curve)
        if self.progress:
            self.progress({**row, "total": self.recipe.steps})
