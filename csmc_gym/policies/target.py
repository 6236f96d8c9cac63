"""The first argument of `compare`, `evaluate`, `tune` and `sweep`: what the policies are to run on."""

import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from csmc_gym.base.files import PathLike
from csmc_gym.base.notes import note
from csmc_gym.engine.kernels.config import same_values
from csmc_gym.envs.members import GYMNASIUMS, AnyEnv, config_of, experiment_of, members_of
from csmc_gym.experiment.experiment import Experiment, read_keywords
from csmc_gym.experiment.study import study_target
from csmc_gym.model.registry import parse_target
from csmc_gym.policies.wrappers import Wrappers, acting_wrappers, changes_reward, every_wrapper, time_limits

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
        first, *others = members_of(env)
    except ValueError:
        raise ValueError(f"expected a plant's name, an id or a csmc-gym environment, got {env!r}") from None
    experiment = experiment_of(first)
    if not all(same_values(config_of(first), config_of(other)) for other in others):
        note("The members of this vector differ, and these episodes are those of the first.")
    if (limit := min(time_limits(env), default=math.inf)) < experiment.unchecked.longest_episode():
        experiment = experiment.replace(max_episode_steps=limit)
    for wrapper in filter(changes_reward, every_wrapper(env)):
        note(f"The reward in these figures is the environment's own, without the wrapper {type(wrapper).__name__}.")
    return experiment
