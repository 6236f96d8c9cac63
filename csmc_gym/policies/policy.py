"""`Policy`, and `resolve`, through which every spelling of a policy goes."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.files import PathLike
from csmc_gym.base.notes import note
from csmc_gym.base.ownership import is_ours
from csmc_gym.base.plain import digest
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.engine.kernels.sample import OBSERVATIONS
from csmc_gym.engine.runtime.closed_loop import Compiled, CompiledLaw
from csmc_gym.envs.members import AnyEnv, config_of
from csmc_gym.envs.vector_env import ConverterVectorEnv
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.experiment.remarks import differing_values
from csmc_gym.model.plant import Plant
from csmc_gym.model.registry import parse_target
from csmc_gym.policies import sb3_models
from csmc_gym.policies.firmware.policy import Firmware
from csmc_gym.policies.firmware.source import CFile, names_c_file
from csmc_gym.policies.memory import Memory, keeps_state_itself
from csmc_gym.policies.wrappers import HARMLESS, RESCALING, RESHAPING, Wrappers, acting_wrappers, policy_name

# The upper packages add their policies through these, which are imported only when one is given by name or as a class.
KINDS = ("csmc_baselines.making.kind", "csmc_agents.kind")
TRIAL_OBSERVATIONS = 256
Act = Callable[[Any], Any]


class Predicting(Protocol):
    """Stable-Baselines3's interface."""

    def predict(self, observation: Any, *args: Any, **keywords: Any) -> tuple[Any, Any]: ...


class Policy:
    """A policy, before it meets an experiment.

    Attributes:
        name: Its label, unless the user gives one.
        observations: The keyword `observations` that it needs; None if it takes what it is given.
        plant: The name of the plant that it is for, if it says so.
    """

    name: str
    observations: str | tuple[str, ...] | None = None
    plant: str | None = None

    def kind_on(self, plant: type[Plant]) -> str | None:
        """The kind of action that it gives; None if it does not say."""
        raise NotImplementedError

    def made_for(self, config: Config, options: Mapping[str, Any]) -> "Runnable":
        raise NotImplementedError

    def digest(self, experiment: Experiment | None) -> str:
        """What a stored sweep knows it by, so it must not change. `experiment` is one that it can run on."""
        raise NotImplementedError

    def bind(self, experiment: Experiment, env: AnyEnv | None = None, **options: Any) -> "Runnable":
        """The policy for this experiment, or a ValueError if it does not fit. `env` is the one that will run."""
        runnable = self.made_for(experiment.config if env is None else config_of(env), options)
        runnable.check(experiment, env)
        return runnable


# Every spelling: a name or a path, a controller's class, an object, or a function of one observation.
PolicyLike = PathLike | type | Predicting | Act | Policy


@dataclass(frozen=True, eq=False)
class Runnable(Policy):
    """An object with SB3's `predict`, or a function of one observation, with the wrappers that it was built for.

    Attributes:
        model: What an SB3 model shows of its training.
    """

    core: Any
    name: str = ""
    wrappers: Wrappers = field(default_factory=Wrappers)
    model: sb3_models.Training | None = None

    def __post_init__(self) -> None:
        own = self.model.observation_names if self.model else getattr(self.core, "chosen_observations", None)
        plant = str(self.env_id).partition("-")[0] if self.env_id else None
        vars(self).update(name=self.name or policy_name(self.core), observations=own or None, plant=plant)

    @property
    def env_id(self) -> str | None:
        return self.model.env_id if self.model else getattr(self.core, "env_id", None)

    def kind_on(self, plant: type[Plant]) -> str | None:
        if self.env_id:
            own_plant, kind = parse_target(self.env_id)
            if own_plant.name != plant.name or kind is None:
                raise ValueError(f"{self.name} is for {self.env_id}, not for {plant.name}")
            return kind
        space = None if self.wrappers.layers else getattr(self.core, "action_space", None)
        if isinstance(space, gym.spaces.Discrete):
            return "Vector"
        return "cSMC" if space is not None and space.shape == (1,) else None

    def made_for(self, config: Config, options: Mapping[str, Any]) -> "Runnable":
        if options:
            raise ValueError(f"{self.name} takes no options, got {', '.join(options)}")
        return self

    def check(self, experiment: Experiment, env: AnyEnv | None = None) -> None:
        """Raises ValueError unless the policy would see, inside its wrappers, what it was built to see."""
        if not (hasattr(self.core, "predict") or callable(self.core)):
            raise ValueError(
                f"a policy needs a predict method or must be a function of the observation, got {self.core!r}"
            )
        if self.model:
            self.model.check(self.name, self.core, self.wrappers, experiment, env)
        elif hasattr(self.core, "check_env"):
            if env is None and not is_ours(type(self.core)):
                env = ConverterVectorEnv.of(experiment, experiment.members or 1)
            self.core.check_env(experiment if env is None else env)

    def remark_on(self, experiment: Experiment, label: str) -> None:
        """Says where an agent was trained on another converter."""
        keywords = getattr(self.core, "keywords", None)
        if self.env_id and isinstance(keywords, Mapping):
            with suppress(ValueError):  # its study may be gone, or its plant changed
                then = Experiment(experiment.definition, experiment.kind, keywords)
                if differing := differing_values(then.unchecked, experiment.unchecked):
                    note(f"{label} was trained with {', '.join(differing)}, and runs here with other values.")

    def observing(self, config: Config) -> Config:
        """The configuration with the entries that one of our policies lists in `observes`."""
        names = getattr(self.core, "observes", None) if is_ours(type(self.core)) else None
        if names is None or names == (program := program_for(config.structure)).observation_names:
            return config
        if missing := [name for name in names if name not in program.entries]:
            raise ValueError(
                f"{self.name} was made for a {config.id} that has {missing[0]}; make it again for this one"
            )
        return replace(config, structure=config.structure.having(OBSERVATIONS, names))

    def compiled(self, members: int) -> Compiled | None:
        """`predict` in the form that the engine runs by itself. None if it has none, or if `predict` was replaced."""
        core = self.core
        if self.wrappers or not (is_ours(type(core)) and hasattr(core, "compiled")):
            return None
        if "predict" in vars(core) or not is_ours(core.predict) or hasattr(core.predict, "__wrapped__"):
            return None
        form: Compiled = core.compiled()
        return None if isinstance(form, CompiledLaw) and form.constants.shape[:-1] not in ((), (members,)) else form

    def actor(self, *, single: bool = False) -> Act:
        """A function from observations to actions that keeps the policy's `state` over one episode.

        With `single`, each observation is of one environment, whatever its shape.
        """
        act, stages = _acting(self.core, single), [stage.begin() for stage in self.wrappers.stages]

        def act_on_staged(observation: Any) -> Any:
            for stage in stages:
                observation = stage(observation)
            return act(observation)

        return act_on_staged if stages else act

    def memory(self, with_logs: bool = False) -> Memory:
        """Its memory as it is now, with whatever its wrappers keep outside their own attributes."""
        wrappers = [layer.wrapper for layer in self.wrappers.layers]
        inside = [part for wrapper in wrappers for part in (type(wrapper), *vars(wrapper).values())]
        return Memory(self.core, *inside, with_logs=with_logs)

    def digest(self, experiment: Experiment | None) -> str:
        """Pickles differ from run to run, so a policy with no digest of its own is known by its source and actions."""
        core = self.core
        if any(is_ours(base) and "digest" in vars(base) for base in type(core).__mro__):
            return str(core.digest())
        try:
            source = inspect.getsource(core) if inspect.isfunction(core) and not self.wrappers else ""
        except OSError:
            source = ""
        if experiment is None:
            return digest([source, None])
        shape = TRIAL_OBSERVATIONS, len(program_for(experiment.config.structure).observation_names)
        seen = np.random.default_rng(0).normal(size=shape) * np.geomspace(0.03, 3, TRIAL_OBSERVATIONS)[:, None]
        memory = self.memory(with_logs=True)
        try:
            actions = np.asarray(self.actor()(seen.astype(np.float32)), float)
        except Exception:  # it need not accept observations that no episode gives
            actions = None
        memory.restore(generators=True)
        return digest([source, actions])


@dataclass(frozen=True, eq=False)
class CSource(Policy):
    """A user's C file."""

    file: CFile
    observations = "default"

    def __post_init__(self) -> None:
        vars(self).update(name=self.file.name, plant=self.file.plant)

    def kind_on(self, plant: type[Plant]) -> str:
        return "Duty"

    def made_for(self, config: Config, options: Mapping[str, Any]) -> Runnable:
        return Runnable(Firmware(self.file, config, options))

    def digest(self, experiment: Experiment | None) -> str:
        return self.file.digest()


class Kinds(Protocol):
    """What a module of `KINDS` has."""

    def find(self, spelling: PathLike | type, plant: type[Plant] | None) -> Policy | None:
        """None if the spelling is not of its kind."""

    def names(self, plant: type[Plant] | None) -> list[str]:
        """Those of its policies that run on the plant, as a comparison lists them."""


def kinds() -> list[Kinds]:
    return [import_module(name) for name in KINDS]


def resolve(
    spelling: PolicyLike, plant: type[Plant] | None = None, env: AnyEnv | None = None, given: Wrappers | None = None
) -> Policy:
    """The policy that a name, a path, a class or an object stands for.

    Args:
        spelling: Any that docs/policies.md lists. An SB3 model brings the wrappers of the environment that it holds.
        plant: The plant that it is to run on, if that is known.
        env: The environment that it will run in, whose wrappers stay in place.
        given: Wrappers that the user handed over for it. A baseline or an agent runs without them.
    """
    given = given or Wrappers()
    present = [*acting_wrappers(env), *(layer.wrapper for layer in given.layers)]
    if sb3_models.is_model(spelling):
        network, wrappers, training = sb3_models.taken_apart(spelling, present, given)
        return Runnable(network, policy_name(spelling), wrappers, training)
    if isinstance(spelling, Runnable) and not (spelling.model or is_ours(type(spelling.core))):
        return replace(spelling, wrappers=spelling.wrappers or given)
    if isinstance(spelling, Policy):
        policy = spelling
    elif isinstance(spelling, str | os.PathLike | type):
        policy = _named(spelling, plant)
    elif is_ours(type(spelling)) and hasattr(spelling, "check_env"):
        policy = Runnable(spelling)
    else:
        return Runnable(spelling, wrappers=given)
    _check_needs_none(policy.name, present, in_place=env is not None)
    return policy


def _named(spelling: PathLike | type, plant: type[Plant] | None) -> Policy:
    if not isinstance(spelling, type) and names_c_file(spelling) and not Path(spelling).is_dir():
        return CSource(CFile.read(spelling))
    for kind in kinds():
        if found := kind.find(spelling, plant):
            return found
    if isinstance(spelling, type):
        return Runnable(spelling)
    names = dict.fromkeys(name.partition(":")[0] for kind in kinds() for name in kind.names(plant))
    what = f"policy for {plant.name}" if plant else "policy"
    raise ValueError(f"{checks.unknown(what, os.fspath(spelling).partition(':')[0], names)}, a run folder or a .c file")


def _check_needs_none(name: str, present: Sequence[Any], in_place: bool) -> None:
    """Baselines and agents are built for the plain observation and action."""
    for wrapper in present:
        kind = type(wrapper).__name__
        if in_place and kind in (*RESCALING, "FrameStackObservation"):
            raise ValueError(f"{name} is built for the plain environment, not for {kind}; use env.unwrapped")
        if not in_place and kind not in (*RESCALING, *RESHAPING, *HARMLESS):
            raise ValueError(
                f"{name} would run without the wrapper {kind}, and so perhaps under easier conditions. If the wrapper "
                "belongs to one policy, give that policy as the pair (env, policy) and the plant's name as the "
                f"target. To run {name} inside it, use csmc_gym.simulate"
            )
        if kind not in HARMLESS and in_place and isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper):
            note(f"{name} is built for the plain environment, and runs here inside the wrapper {kind}.")


def _acting(policy: Any, single: bool) -> Act:
    if not hasattr(policy, "predict"):
        return policy if single else lambda seen: policy(seen) if seen.ndim == 1 else np.array([*map(policy, seen)])
    state, first = None, True

    def act(observation: Any) -> Any:
        nonlocal state
        action, state = policy.predict(observation, state, deterministic=True)
        return action

    def act_and_flag_the_start(observation: Any) -> Any:
        nonlocal state, first
        starts = np.full(1 if single or observation.ndim == 1 else len(observation), first)
        (action, state), first = policy.predict(observation, state, episode_start=starts, deterministic=True), False
        return action

    # For a known policy, a `state` of None says the same at no cost.
    return act if keeps_state_itself(policy) or not _takes_episode_start(policy.predict) else act_and_flag_the_start


def _takes_episode_start(predict: Any) -> bool:
    try:
        return "episode_start" in inspect.signature(predict).parameters
    except (TypeError, ValueError):  # compiled code may have no signature
        return False
