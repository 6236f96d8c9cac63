"""What stands between an environment and its policy, taken off the one environment so that it fits any other."""

from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from csmc_gym.traces.metrics import Array

# By name, since Stable-Baselines3 need not be installed. These change neither an observation nor an action.
WATCHING = (
    *("Monitor", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection"),
    *("HumanRendering", "DictInfoToList", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "TrainingEnv"),
)
# These can only be part of a policy. Any other wrapper may as well stand for a sensor, an actuator or a disturbance.
RESCALING = ("NormalizeObservation", "RescaleObservation", "RescaleAction")
RESHAPING = ("FrameStackObservation", "FlattenObservation", "ReshapeObservation", "TimeAwareObservation")
HARMLESS = ("ClipAction", "DtypeObservation")


class Normaliser(NamedTuple):
    """`VecNormalize` with its statistics held still."""

    mean: Array
    deviation: Array
    clip: float

    @classmethod
    def of(cls, wrapper: Any) -> "Normaliser":
        statistics = wrapper.obs_rms
        if isinstance(statistics, dict):
            raise ValueError("a VecNormalize of a Dict space cannot be taken along; flatten the observation")
        deviation = np.sqrt(statistics.var + wrapper.epsilon)
        return cls(statistics.mean.copy(), deviation, float(vars(wrapper).get("clip_obs", np.inf)))

    def begin(self) -> Callable[[Array], Array]:
        return lambda seen: np.clip((seen - self.mean) / self.deviation, -self.clip, self.clip).astype(np.float32)


class FrameStack(NamedTuple):
    """`VecFrameStack`: the oldest observation comes first, and those before the episode are zero."""

    frames: int
    axis: int  # counted from the end

    def begin(self) -> Callable[[Array], Array]:
        past: list[Array] = []

        def stack(seen: Array) -> Array:
            past[:] = [*(past[1:] if past else [np.zeros_like(seen)] * (self.frames - 1)), seen]
            return np.concatenate(past, self.axis)

        return stack


class _StandIn(gym.Env[Any, Any]):
    """Marks where a detached wrapper referred to what it wrapped."""


class Layer(NamedTuple):
    """A copy of a Gymnasium wrapper, in the state that it was handed over in."""

    wrapper: Any
    below: Any
    core: Any

    @classmethod
    def of(cls, wrapper: Any) -> "Layer":
        below, core = _StandIn(), _StandIn()
        try:
            return cls(cls(wrapper, wrapper.env, wrapper.unwrapped)._copy(below, core), below, core)
        except Exception as error:  # copying can raise anything
            raise ValueError(
                f"each episode needs its own copy of the wrapper {type(wrapper).__name__}, which cannot be copied "
                f"({error}); run the wrapped environment with csmc_gym.simulate"
            ) from None

    def around(self, env: gym.Env[Any, Any]) -> Any:
        return self._copy(env, env.unwrapped)

    def _copy(self, below: Any, core: object) -> Any:
        copy = deepcopy(self.wrapper, {id(self.below): below, id(self.core): core})
        copy.env, copy._cached_spec = below, None
        return copy


@dataclass(frozen=True)
class Wrappers:
    """From the environment outwards: the wrappers of a single environment, and then those of a vector."""

    layers: tuple[Layer, ...] = ()
    stages: tuple[Normaliser | FrameStack, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.layers or self.stages)

    @classmethod
    def of(cls, wrappers: Iterable[Any]) -> "Wrappers":
        """From what `acting_wrappers` gives. Raises ValueError for one that cannot be taken along."""
        layers, stages = [], list[Normaliser | FrameStack]()
        for wrapper in wrappers:
            name = type(wrapper).__name__
            if isinstance(wrapper, gym.Wrapper):
                layers.append(Layer.of(wrapper))
            elif name in ("VecNormalize", "NormalizeObservation"):
                stages.append(Normaliser.of(wrapper))
            elif name == "VecFrameStack" and wrapper.observation_space.shape:
                stacked = wrapper.stacked_obs
                axis = -len(stacked.stacked_shape) if stacked.channels_first else -1
                stages.append(FrameStack(stacked.n_stack, axis))
            else:
                raise ValueError(
                    f"the policy needs {_needed(wrapper)}, which cannot be taken along. Put a Gymnasium wrapper "
                    "that does the same around gym.make(...), and pass that; for an SB3 model, pass model.policy"
                )
        return cls(tuple(layers), tuple(stages))

    @property
    def names(self) -> list[str]:
        """From the outside in."""
        return [type(each).__name__ for each in (*(layer.wrapper for layer in self.layers), *self.stages)][::-1]

    def around(self, env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
        """`env` inside fresh copies of the layers."""
        for layer in self.layers:
            env = layer.around(env)
        return env


def every_wrapper(env: Any) -> Iterator[Any]:
    """From the outside in, through vectors to their first member. Members in other processes end it."""
    while env is not None:
        own = getattr(env, "__dict__", {})
        if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper) or "venv" in own or _is_remote(env):
            yield env
        members = own.get("envs")
        env = members[0] if isinstance(members, list) else own.get("venv", own.get("env"))


def changes_reward(wrapper: Any) -> bool:
    rewarding = isinstance(wrapper, gym.RewardWrapper | gym.vector.VectorRewardWrapper)
    return rewarding or type(wrapper).__name__ == "NormalizeReward"


def acting_wrappers(env: Any) -> list[Any]:
    """From the inside out, the wrappers that may change what a policy sees or gives."""

    def acts(wrapper: Any) -> bool:
        if _is_remote(wrapper):
            return bool(_remote_wrappers(wrapper))
        if type(wrapper).__name__ == "VecNormalize":
            return bool(wrapper.norm_obs)
        return not (type(wrapper).__name__ in (*WATCHING, "TimeLimit") or changes_reward(wrapper))

    return [wrapper for wrapper in every_wrapper(env) if acts(wrapper)][::-1]


def time_limits(env: Any) -> Iterator[int]:
    """Those of its `TimeLimit` wrappers. Raises ValueError for one whose steps may not be the converter's."""
    for wrapper in every_wrapper(env):
        if isinstance(wrapper, gym.wrappers.TimeLimit):
            if acting_wrappers(wrapper):
                raise ValueError(
                    "the wrapper TimeLimit counts the steps of another wrapper, which a policy may run without; give "
                    "max_episode_steps to gym.make, or run the wrapped environment with csmc_gym.simulate"
                )
            yield wrapper._max_episode_steps
        elif _is_remote(wrapper) and "TimeLimit" in _remote_names(wrapper):
            yield wrapper.get_attr("_max_episode_steps")[0]


def _is_remote(env: Any) -> bool:
    """Whether it is Gymnasium's or SB3's vector of members in other processes."""
    return isinstance(env, gym.vector.AsyncVectorEnv) or "remotes" in getattr(env, "__dict__", {})


def _remote_names(vector: Any) -> list[str]:
    """Of the wrappers of its first member. Only their names are asked for: a failed pickle ends its worker."""
    if vector.closed:
        return []
    call = vector.call if isinstance(vector, gym.vector.AsyncVectorEnv) else vector.env_method
    return [name for name in call("__str__")[0].partition("<ConverterEnv")[0].split("<") if name]


def _remote_wrappers(vector: Any) -> list[str]:
    """Those of them that act."""
    idle = (*WATCHING, "TimeLimit", "NormalizeReward", "TransformReward", "ClipReward")
    return [name for name in _remote_names(vector) if name not in idle]


def _needed(wrapper: Any) -> str:
    if _is_remote(wrapper):
        return f"the wrapper {_remote_wrappers(wrapper)[0]} inside its {type(wrapper).__name__}"
    return f"the vector wrapper {type(wrapper).__name__}"


def policy_name(policy: Any) -> str:
    return str(getattr(policy, "name", None) or getattr(policy, "__name__", type(policy).__name__))


def wrapper_names(env: Any) -> list[str]:
    """From the outside in, without the checkers that `gym.make` adds."""
    names = (type(wrapper).__name__ for wrapper in every_wrapper(env))
    return [name for name in names if name not in ("OrderEnforcing", "PassiveEnvChecker")]
