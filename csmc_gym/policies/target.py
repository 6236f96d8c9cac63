"""The first argument of `compare`, `evaluate`, `tune` and `sweep`: what the policies are to run on."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym

from csmc_gym.base.files import PathLike
from csmc_gym.base.notes import note
from csmc_gym.envs.members import GYMNASIUMS, AnyEnv, experiment_of
from csmc_gym.experiment.experiment import Experiment, read_keywords
from csmc_gym.experiment.study import study_target
from csmc_gym.model.registry import parse_target
from csmc_gym.policies.wrappers import Wrappers, acting_wrappers, changes_reward, every_wrapper

TargetLike = PathLike | AnyEnv | Experiment
TABLES = ("params", "mismatch", "sensors", "cooling")


class Target(NamedTuple):
    """An experiment to start from, the keywords that go over it, and the wrappers that an environment brought."""

    origin: Experiment
    keywords: dict[str, Any]
    wrappers: Wrappers

    @classmethod
    def of(cls, target: TargetLike, keywords: Mapping[str, Any]) -> "Target":
        """From a plant's name, an id, a study file, an environment or an experiment."""
        given = {n: v for n, v in keywords.items() if n not in GYMNASIUMS and not (v is None and n in TABLES)}
        wrappers = Wrappers()
        if isinstance(target, str | os.PathLike):
            named, study = study_target(target, given.get("scenario"))
            origin, given = Experiment(*parse_target(named)), given | ({} if study is None else {"scenario": study})
        elif isinstance(target, Experiment):
            origin = target
        else:
            origin, wrappers = _experiment_behind(target), Wrappers.of(acting_wrappers(target))
        return cls(origin, read_keywords(origin.plant_type, given), wrappers)

    def experiment(self, members: int | None = None) -> Experiment:
        return self.origin.for_members(members).replace(**self.keywords)


def _experiment_behind(env: AnyEnv) -> Experiment:
    try:
        experiment = experiment_of(env)
    except ValueError:
        raise ValueError(f"expected a plant's name, an id or a csmc-gym environment, got {env!r}") from None
    for wrapper in every_wrapper(env):
        if isinstance(wrapper, gym.wrappers.TimeLimit):
            if acting_wrappers(wrapper):
                raise ValueError(
                    "the wrapper TimeLimit counts the steps of another wrapper, which a policy may run without; give "
                    "max_episode_steps to gym.make, or run the wrapped environment with csmc_gym.simulate"
                )
            if (limit := int(wrapper._max_episode_steps)) < experiment.unchecked.longest_episode():
                experiment = experiment.replace(max_episode_steps=limit)
        if changes_reward(wrapper):
            note(f"The reward in these figures is the environment's own, without the wrapper {type(wrapper).__name__}.")
    return experiment
