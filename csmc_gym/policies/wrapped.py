"""A policy together with the wrappers that it was built for."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from csmc_gym.base import note
from csmc_gym.engine.kernels.config import Config
from csmc_gym.envs.env import config_of, single_env
from csmc_gym.policies.memory.search import is_known
from csmc_gym.policies.wrappers import HARMLESS, RESCALING, RESHAPING, FrameStack, Normaliser, Wrappers, acting_wrappers

RELOAD = (
    "Load the model with the environment that it was trained in, as in PPO.load(path, env=VecNormalize.load(file, "
    "envs)), or pass an environment with the same wrappers"
)


def policy_name(policy: Any) -> str:
    return str(getattr(policy, "name", None) or getattr(policy, "__name__", type(policy).__name__))


@dataclass(frozen=True, eq=False)
class Wrapped:
    """`as_built` makes one.

    Attributes:
        env_id: The id that an SB3 model was trained on, if it still holds its environment.
        observation_names: The entries of that environment's observation.
        last_seen: What a reloaded SB3 model saw last in training, if that should be a plain observation.
        lost_normaliser: Whether a reloaded SB3 model had a VecNormalize, be it only for the reward.
    """

    policy: Any
    name: str
    wrappers: Wrappers
    env_id: str | None = None
    observation_names: tuple[str, ...] = ()
    last_seen: Any = None
    lost_normaliser: bool = False

    def check_env(self, env: Any) -> None:
        """Raises ValueError unless the policy would see in `env`, inside its wrappers, what it was built to see."""
        config = config_of(env)
        if self.env_id and self.env_id.split("-")[-2] != config.structure.action.kind:
            raise ValueError(f"{self.name} was trained on {self.env_id}, and cannot run on {config.id}")
        if self.env_id and self.observation_names != _observation_names(env):
            raise ValueError(
                f"{self.name} was trained on other observations than this {config.id} gives, namely "
                f"{', '.join(self.observation_names)}; use the plant and options that it was trained with"
            )
        if _is_sb3(self.policy):
            self._check_spaces(env)
        elif hasattr(self.policy, "check_env"):
            self.policy.check_env(env)
        plain = None if self.last_seen is None else _is_plain(self.last_seen, config)
        if self.lost_normaliser and not plain:
            raise ValueError(
                f"{self.name} was trained under VecNormalize, whose statistics a model's file does not hold. "
                f"{RELOAD}. If only the reward was normalised, use VecNormalize(envs, norm_obs=False)"
            )
        if plain is False:
            raise ValueError(
                f"{self.name} was trained on observations that a wrapper such as VecNormalize had changed, and a "
                f"model's file does not hold its wrappers. {RELOAD}"
            )

    def _check_spaces(self, env: Any) -> None:
        layers = [layer.wrapper for layer in self.wrappers.layers]
        for side in ("observation", "action"):
            expected = getattr(self.policy, f"{side}_space")
            spaces = [getattr(env, f"single_{side}_space", None) or getattr(env, f"{side}_space")]
            space = [*spaces, *(own for layer in layers if (own := getattr(layer, f"_{side}_space")) is not None)][-1]
            shape = list(space.shape or ())
            stacks = [stage for stage in self.wrappers.stages if isinstance(stage, FrameStack)]
            for stack in stacks if side == "observation" and shape else ():
                shape[stack.axis] *= stack.frames
            # Wrappers of one's own often declare loose bounds, so only without any do the bounds tell.
            wrapped = self.wrappers or acting_wrappers(env)
            if list(expected.shape or ()) != shape or not (wrapped or expected == space):
                found = f"the shape {tuple(shape)}" if wrapped else space
                raise ValueError(
                    f"{self.name} was trained with the {side} space {expected}, and this {config_of(env).id} has "
                    f"{found}. Either it is for another id, or it lacks its wrappers. {RELOAD}"
                )


def as_built(policy: Any, env: Any = None, given: Wrappers | None = None) -> Any:
    """The policy, or a `Wrapped` one if it needs anything between itself and the environment.

    Args:
        policy: Any policy. An SB3 model brings the wrappers of the environment that it holds.
        env: The environment that it will run in, whose wrappers stay in place.
        given: Wrappers that the user handed over for it. A baseline or an agent runs without them.
    """
    if isinstance(policy, Wrapped):
        return policy
    given = given or Wrappers()
    present = [*acting_wrappers(env), *(layer.wrapper for layer in given.layers)]
    if _is_sb3(policy):
        return _model(policy, present, given)
    if isinstance(policy, str) or (is_known(policy) and hasattr(policy, "check_env")):
        _check_needs_none(policy, present, in_place=env is not None)
        return policy
    return Wrapped(policy, policy_name(policy), given) if given else policy


def parts_of(policy: Any) -> tuple[Any, Wrappers]:
    return (policy.policy, policy.wrappers) if isinstance(policy, Wrapped) else (policy, Wrappers())


def _is_sb3(policy: Any) -> bool:
    names = {base.__name__ for base in type(policy).__mro__ if base.__module__.startswith("stable_baselines3.")}
    return bool(names & {"BaseAlgorithm", "BasePolicy"})


def _check_needs_none(policy: Any, present: Sequence[Any], in_place: bool) -> None:
    """Baselines and agents are built for the plain observation and action."""
    name = policy if isinstance(policy, str) else policy_name(policy)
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


def _model(model: Any, present: Sequence[Any], given: Wrappers) -> Wrapped:
    name, held = policy_name(model), getattr(model, "env", None)
    acting = acting_wrappers(held)
    layers = [wrapper for wrapper in acting if isinstance(wrapper, gym.Wrapper)]
    own = Wrappers.of([*_missing(name, layers, present), *acting[len(layers) :]])
    wrappers = Wrappers(given.layers + own.layers, own.stages or given.stages)
    # A model holds its environment, buffers and open logs, which no worker can take; its network predicts the same.
    network = getattr(model, "policy", model) if is_known(model) and "predict" not in vars(model) else model
    trained = getattr(model, "num_timesteps", 0) > 0
    for stage in wrappers.stages:
        if trained and isinstance(stage, Normaliser) and not stage.mean.any():
            raise ValueError(f"the VecNormalize of {name} is a new one, without the statistics of training. {RELOAD}")
    env_id, names = _trained_on(held)
    new = [type(w).__name__ for w in present if type(w) not in map(type, layers) and type(w).__name__ not in HARMLESS]
    if env_id and (new := new + [f"a vector's {type(s).__name__}" for s in given.stages if not own.stages]):
        note(f"{name} runs with {new[0]}, which the environment that it holds does not have.")
    if wrappers or present or not trained:
        return Wrapped(network, name, wrappers, env_id, names)
    # An off-policy model keeps `_last_original_obs` with or without a VecNormalize.
    had_normaliser = model._last_original_obs is not None and not hasattr(model, "replay_buffer")
    lost = had_normaliser and model.get_vec_normalize_env() is None
    return Wrapped(network, name, wrappers, env_id, names, None if env_id else model._last_obs, lost)


def _missing(name: str, layers: Sequence[Any], present: Sequence[Any]) -> Sequence[Any]:
    """Those of a model's Gymnasium wrappers that are not in place already."""
    kinds = iter(map(type, present))
    if all(type(layer) in kinds for layer in layers):  # in this order, perhaps with others between them
        for own, other in ((own, other) for own in layers for other in present if type(own) is type(other)):
            if hasattr(own, "obs_rms") and other.obs_rms.count < 1 < own.obs_rms.count:
                raise ValueError(
                    f"this {type(other).__name__} is a new one, without the statistics that {name} was trained "
                    "with; leave the wrappers out, and the model brings its own"
                )
        return ()
    if {*map(type, layers)} & {*map(type, present)}:
        raise ValueError(
            f"{name} was trained inside {', '.join(type(layer).__name__ for layer in layers)}, and this environment "
            "has only some of them, or in another order; give it all of them or none"
        )
    for layer in layers:
        if not (is_known(layer) or isinstance(layer, gym.ObservationWrapper | gym.ActionWrapper)):
            note(
                f"{name} runs inside the wrapper {type(layer).__name__}, as in training. If that changes the "
                "episodes and not the policy, pass model.policy to leave it out."
            )
    return layers


def _trained_on(env: Any) -> tuple[str | None, tuple[str, ...]]:
    if env is not None and not getattr(env.unwrapped, "closed", False):
        with suppress(ValueError):  # it was trained on something else
            return config_of(env).id, _observation_names(env)
    return None, ()


def _observation_names(env: Any) -> tuple[str, ...]:
    inner = env.unwrapped
    return tuple(getattr(inner, "observation_names", None) or inner.get_attr("unwrapped", 0)[0].observation_names)


def _is_plain(observations: Any, config: Config) -> bool | None:
    """Whether the environment could have given these, judged by its unit vectors. None if it has none."""
    env = single_env(config)
    names, plain = env.observation_names, [env.reset(seed=seed)[0] for seed in range(4)]
    env.action_space.seed(0)
    plain.append(env.step(env.action_space.sample())[0])
    stems = [name.removesuffix("_re") for name in names if name.endswith("_re")]
    pairs = [(names.index(f"{stem}_re"), names.index(f"{stem}_im")) for stem in stems if f"{stem}_im" in names]

    def is_unit(rows: Any, pair: tuple[int, int]) -> bool:
        return bool(np.allclose(np.hypot(*np.asarray(rows)[:, pair].T), 1, atol=1e-4))

    units = [pair for pair in pairs if is_unit(plain, pair)]
    return any(is_unit(observations, pair) for pair in units) if units else None
