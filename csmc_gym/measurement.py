"""Running many episodes at once and keeping only their metrics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from csmc_gym.engine import driver, meter
from csmc_gym.engine.batch import VECTOR_LANES, Batch
from csmc_gym.env import as_action, check_seed, refuse_action
from csmc_gym.metrics import Array
from csmc_gym.policies import actor
from csmc_gym.vector_env import ConverterVectorEnv


def measure(
    envs: ConverterVectorEnv, policy: Any, seeds: Sequence[int], start: float = 0.0, stop: float = np.inf
) -> dict[str, Array]:
    """The metrics of one episode a member, over the periods that begin from `start` to before `stop`.

    `envs` only describes the episodes, and is left as it is. Spectral metrics need a trace, so they are absent.
    A member that trips is measured until then.
    """
    config, count = envs._batch.config, envs.num_envs
    given = {**config.given, "given/start": start, "given/stop": stop}
    metered = replace(config, structure=replace(config.structure, metered=True), given=given)
    batch, act = Batch(metered, count, VECTOR_LANES, driver.NO_RESET), actor(policy, envs)
    observations = np.empty((batch.padded, len(envs.observation_names)), np.float32)
    rewards, ends = np.empty(batch.padded), np.zeros((2, batch.padded), np.bool_)
    no_finals = np.empty((0, 0), np.float32)
    batch.seed(slice(count), [check_seed(seed) for seed in seeds])
    batch.reset(np.ones(batch.padded, np.bool_), observations)
    running = count
    while running:
        actions = act(observations[:count])
        flat = as_action(actions, envs.action_space).astype(np.float64, order="C").ravel()
        if not driver.valid(flat, config.structure.action.choices):
            refuse_action(actions, envs.action_space)
        observations = np.empty_like(observations)
        running -= driver.step_many(batch.plans[0].address, flat, observations, rewards, ends, no_finals)
    return meter.readings(config.plant, {name: batch.row(name) for name in meter.at_start(config.plant)})
