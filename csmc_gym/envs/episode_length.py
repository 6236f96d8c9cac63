"""`max_episode_steps`, as a keyword and in `env.spec`.

Gymnasium assumes that an environment leaves its time limit to the `TimeLimit` wrapper, which takes a good part of a
step's time. Here the engine ends the episode, so in two places this file has to look at who is calling.
"""

import sys
from dataclasses import fields, replace
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from csmc_gym.base import checks, note
from csmc_gym.engine.kernels.config import Config
from csmc_gym.envs.keywords import MAX_PERIODS
from csmc_gym.model.row_kinds import Kind

NO_LIMIT = -1


class ScenarioSpec(EnvSpec):
    """Its `max_episode_steps` is the episode's length, unless a wrapper states another.

    `gym.make(env.spec)` is not told that length: it would add a wrapper, and cut short a longer scenario.
    """

    length: int | None = None

    @classmethod
    def of(cls, spec: EnvSpec, length: int) -> "ScenarioSpec":
        own = cls.__new__(cls)
        vars(own).update(vars(spec), max_episode_steps=None, length=length)
        return own

    @property
    def max_episode_steps(self) -> int | None:
        stated: int | None = vars(self)["max_episode_steps"]
        remaking = sys._getframe(1).f_code in (gym.make.__code__, gym.make_vec.__code__)
        return self.length if stated is None and not remaking else stated

    @max_episode_steps.setter
    def max_episode_steps(self, value: int | None) -> None:
        vars(self)["max_episode_steps"] = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and all(getattr(self, f.name) == getattr(other, f.name) for f in fields(self))


def limited(config: Config, limit: Any) -> Config:
    """A limit shortens any episode, and prolongs a random one that has no duration."""
    if limit is None or (limit := checks.integer("max_episode_steps", limit, NO_LIMIT, sys.maxsize)) == NO_LIMIT:
        return config
    if not limit:
        raise ValueError("max_episode_steps must be positive, or -1 for the scenario's own length")
    length = config.longest_episode()
    if limit > length and (config.given[Kind.GIVEN("duration")] or limit > MAX_PERIODS):
        note(
            f"max_episode_steps={limit} lies past the scenario's end, so episodes last {length:,} steps. "
            "Give a longer duration, in seconds, to prolong them."
        )
        return config
    return replace(config, given={**config.given, Kind.GIVEN("step_limit"): limit})


def fitted_to_wrapper(config: Config) -> Config:
    """For the constructor of a single environment, to which `gym.make` does not pass `max_episode_steps`."""
    caller = sys._getframe(2)
    if caller.f_code is not gym.make.__code__:
        return config
    limit = caller.f_locals["max_episode_steps"]
    if limit is None and "env_spec" in caller.f_locals:
        limit = vars(caller.f_locals["env_spec"])["max_episode_steps"]
    return limited(config, limit) if isinstance(limit, int) and limit > config.longest_episode() else config
