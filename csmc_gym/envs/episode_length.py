"""`max_episode_steps`, as a keyword and in `env.spec`.

Gymnasium assumes that an environment leaves its time limit to the `TimeLimit` wrapper, which takes a good part of a
step's time. Here the engine ends the episode, so in two places this file has to look at who is calling.
"""

import sys
from dataclasses import fields

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from csmc_gym.experiment.experiment import Experiment


class _Length(int):
    """An episode's own length, which stays no limit when `dataclasses.replace` hands it to another spec."""


class ScenarioSpec(EnvSpec):
    """Its `max_episode_steps` is the episode's length, unless a wrapper states another.

    `gym.make(env.spec)` is not told that length: it would add a wrapper, and cut short a longer scenario.
    """

    length: _Length | None = None

    @classmethod
    def of(cls, spec: EnvSpec, length: int) -> "ScenarioSpec":
        own = cls.__new__(cls)
        vars(own).update(vars(spec), max_episode_steps=None, length=_Length(length))
        return own

    @property
    def max_episode_steps(self) -> int | None:
        stated: int | None = vars(self)["max_episode_steps"]
        remaking = sys._getframe(1).f_code in (gym.make.__code__, gym.make_vec.__code__)
        return self.length if stated is None and not remaking else stated

    @max_episode_steps.setter
    def max_episode_steps(self, value: int | None) -> None:
        if isinstance(value, _Length) and self.length in (None, value):
            self.length, value = value, None
        vars(self)["max_episode_steps"] = value

    def to_json(self) -> str:
        """It states a limit only if there is one."""
        return EnvSpec(**{each.name: vars(self)[each.name] for each in fields(self) if each.init}).to_json()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, EnvSpec):
            return False
        same_limit = other.max_episode_steps in (self.max_episode_steps, vars(self)["max_episode_steps"])
        others = [each.name for each in fields(self) if each.name != "max_episode_steps"]
        return same_limit and all(getattr(self, name) == getattr(other, name) for name in others)


def prolonging_limit(experiment: Experiment) -> int | None:
    """For the constructor of a single environment, to which `gym.make` does not pass `max_episode_steps`."""
    caller = sys._getframe(2)
    if caller.f_code is not gym.make.__code__:
        return None
    limit = caller.f_locals["max_episode_steps"]
    if limit is None and "env_spec" in caller.f_locals:
        limit = vars(caller.f_locals["env_spec"])["max_episode_steps"]
    return limit if isinstance(limit, int) and limit > experiment.unchecked.longest_episode() else None
