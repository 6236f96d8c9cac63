"""`PPO` as a run's trainer: its agent, its log and its checkpoint."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from csmc_agents.agent import Agent
from csmc_agents.training.fast_ppo.distributions import Floats
from csmc_agents.training.fast_ppo.ppo import PPO
from csmc_agents.training.learning import History
from csmc_agents.training.recipe import Recipe, agent_for
from csmc_gym.base import Format
from csmc_gym.envs import ConverterVectorEnv

CHECKPOINT = Format("fast-ppo checkpoint", 1)


class FastTrainer:
    """See `learning.Trainer`. Its checkpoint is an archive of plain arrays, which `np.load` opens."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.envs = ConverterVectorEnv.of(recipe.experiment, recipe.num_envs)
        self.ppo = PPO(recipe, self.envs)
        self.board: Any = None

    @property
    def steps(self) -> int:
        return self.ppo.steps

    @contextmanager
    def opened(self, episode_seed: int, tensorboard: Path | None) -> Iterator[None]:
        self.episode_seed = episode_seed
        with ExitStack() as stack:
            stack.callback(self.envs.close)
            if tensorboard:
                from tensorboard.summary.writer.event_file_writer import EventFileWriter

                self.board = EventFileWriter(str(tensorboard))
                stack.callback(self.board.close)
            yield

    def learn(self, before_rollout: Callable[[], None]) -> None:
        self.ppo.learn(self.episode_seed, before_rollout)

    def diverged(self) -> bool:
        return self.ppo.diverged()

    def agent(self, name: str) -> Agent:
        return self._agent(name, self.ppo.weights)

    def _agent(self, name: str, weights: Floats) -> Agent:
        return agent_for(
            self.envs,
            name=name,
            inputs=self.recipe.inputs,
            layers=self.ppo.actor.layers(self.ppo.parts(weights)[0]),
            activation=self.recipe.activation,
            output="argmax" if self.ppo.action.choices else "clip",
        )

    def copy_weights(self) -> Floats:
        return self.ppo.weights.copy()

    def set_weights(self, weights: Floats) -> None:
        self.ppo.weights[:] = weights

    def log(self, scalars: Mapping[str, float]) -> None:
        if self.board:
            from tensorboard.compat.proto.event_pb2 import Event

            values = [{"tag": name, "simple_value": value} for name, value in scalars.items()]
            self.board.add_event(Event(wall_time=time.time(), step=self.steps, summary={"value": values}))

    def save(self, file: BinaryIO, history: History) -> None:
        assert history.best is not None
        ppo, shaped = self.ppo, self.ppo.shaper.moments
        record = {
            **CHECKPOINT.header,
            "steps": ppo.steps,
            "updates": ppo.optimiser.updates,
            "reward_moments": None if shaped is None else shaped.tolist(),
            "starts": history.starts,
            "curve": history.curve,
            "best": {"name": history.best.name, "training": history.best.training},
        }
        text = np.frombuffer(json.dumps(record).encode(), np.uint8)
        moments = ppo.optimiser.moments
        np.savez(file, record=text, weights=ppo.weights, moments=moments, best_weights=history.best_weights)

    def restore(self, checkpoint: Path) -> History:
        ppo = self.ppo
        with checkpoint.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            record = json.loads(stored["record"].tobytes())
            CHECKPOINT.checked(record["version"])
            ppo.weights[:] = stored["weights"].reshape(ppo.weights.shape)
            ppo.optimiser.moments[:] = stored["moments"].reshape(ppo.optimiser.moments.shape)
            best_weights = stored["best_weights"].reshape(ppo.weights.shape)
        ppo.steps, ppo.optimiser.updates = int(record["steps"]), int(record["updates"])
        ppo.shaper.moments = None if record["reward_moments"] is None else np.array(record["reward_moments"])
        ppo.rng = np.random.default_rng([self.recipe.seed, ppo.steps])
        best = replace(self._agent(record["best"]["name"], best_weights), training=record["best"]["training"])
        return History(record["curve"], best, best_weights, int(record["starts"]))
