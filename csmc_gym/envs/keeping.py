"""Environments that are made from another one's keywords get its plant and reward as they were traced."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from csmc_gym.engine.kernels.definition import keeping
from csmc_gym.envs.env import config_of

F = TypeVar("F", bound=Callable[..., Any])


def keeps_definition(function: F) -> F:
    """For a function whose `target` may be an environment, and whose keywords may replace that one's reward."""

    @wraps(function)
    def within(target: Any, *args: Any, **keywords: Any) -> Any:
        try:
            structure = config_of(target).structure
        except ValueError:  # a name, or something that the function will refuse
            structure = None
        if structure is None:
            return function(target, *args, **keywords)
        with keeping(structure.definition, None if "reward" in keywords else cast("Any", structure.reward)):
            return function(target, *args, **keywords)

    return cast("F", within)
