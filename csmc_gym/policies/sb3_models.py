"""What a Stable-Baselines3 model shows of its training, and the wrappers that it therefore needs."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from csmc_gym.base.notes import note
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.envs.env import ConverterEnv
from csmc_gym.envs.members import config_of
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.policies.memory import keeps_state_itself
from csmc_gym.policies.wrappers import HARMLESS, FrameStack, Normaliser, Wrappers, acting_wrappers, policy_name

RELOAD = (
    "Load the model with the environment that it was trained in, as in PPO.load(path, env=VecNormalize.load(file, "
    "envs)), or pass an environment with the same wrappers"
)


def is_model(policy: Any) -> bool:
    names = {base.__name__ for base in type(policy).__mro__ if base.__module__.startswith("stable_baselines3.")}
    return bool(names & {"BaseAlgorithm", "BasePolicy"})


class Training(NamedTuple):
    """What is known of a model's training.

    Attributes:
        env_id: The id that it was trained on, if it still holds its environment.
        observation_names: The entries of that environment's observation.
        last_seen: What a reloaded model saw last in training, if that should be a plain observation.
        lost_normaliser: Whether a reloaded model had a VecNormalize, be it only for the reward.
        unwrapped_file: Whether it was loaded from a file, and nobody has said which wrappers it had.
    """

    env_id: str | None = None
    observation_names: tuple[str, ...] = ()
    last_seen: Any = None
    lost_normaliser: bool = False
    unwrapped_file: bool = False

    def check(self, name: str, network: Any, wrappers: Wrappers, experiment: Experiment, env: Any) -> None:
        config = config_of(experiment if env is None else env)
        if self.env_id and self.env_id.split("-")[-2] != config.structure.kind:
            raise ValueError(f"{name} was trained on {self.env_id}, and cannot run on {config.id}")
        if self.env_id and self.observation_names != program_for(config.structure).observation_names:
            raise ValueError(
                f"{name} was trained on other observations than this {config.id} gives, namely "
                f"{', '.join(self.observation_names)}; use the plant and options that it was trained with"
            )
        _check_spaces(name, network, wrappers, config, env)
        plain = None if self.last_seen is None else _is_plain(self.last_seen, experiment)
        if self.lost_normaliser and not plain:
            raise ValueError(
                f"{name} was trained under VecNormalize, whose statistics a model's file does not hold. "
                f"{RELOAD}. If only the reward was normalised, use VecNormalize(envs, norm_obs=False)"
            )
        if plain is False:
            raise ValueError(
                f"{name} was trained on observations that a wrapper such as VecNormalize had changed, and a "
                f"model's file does not hold its wrappers. {RELOAD}"
            )
        if self.unwrapped_file:
            note(
                f"{name} was loaded from a file, which cannot show its wrappers, and runs without any. If it was "
                "trained inside some, pass an environment that has them. If not, all is well; running model.policy "
                "gives no such note."
            )


def _check_spaces(name: str, network: Any, wrappers: Wrappers, config: Config, env: Any) -> None:
    layers = [layer.wrapper for layer in wrappers.layers]
    plain = {
        "observation": program_for(config.structure).observation_space(),
        "action": config.structure.action.space(),
    }
    for side, space in plain.items():
        expected = getattr(network, f"{side}_space")
        if env is not None:
            space = getattr(env, f"single_{side}_space", None) or getattr(env, f"{side}_space")
        space = [space, *(own for layer in layers if (own := getattr(layer, f"_{side}_space")) is not None)][-1]
        shape = list(space.shape or ())
        stacks = [stage for stage in wrappers.stages if isinstance(stage, FrameStack)]
        for stack in stacks if side == "observation" and shape else ():
            shape[stack.axis] *= stack.frames
        # Wrappers of one's own often declare loose bounds, so only without any do the bounds tell.
        wrapped = wrappers or acting_wrappers(env)
        if list(expected.shape or ()) != shape or not (wrapped or expected == space):
            found = f"the shape {tuple(shape)}" if wrapped else space
            raise ValueError(
                f"{name} was trained with the {side} space {expected}, and this {config.id} has {found}. Either it is "
                f"for another id, or it lacks its wrappers. {RELOAD}"
            )


def taken_apart(model: Any, present: Sequence[Any], given: Wrappers) -> tuple[Any, Wrappers, Training]:
    """Its network, the wrappers to put around its environment, and its training. `present` are those in place."""
    name, held = policy_name(model), getattr(model, "env", None)
    acting = acting_wrappers(held)
    layers = [wrapper for wrapper in acting if isinstance(wrapper, gym.Wrapper)]
    own = Wrappers.of([*_missing(name, layers, present), *acting[len(layers) :]])
    wrappers = Wrappers(given.layers + own.layers, own.stages or given.stages)
    # A model holds its environment, buffers and open logs, which no worker can take; its network predicts the same.
    network = getattr(model, "policy", model) if keeps_state_itself(model) and "predict" not in vars(model) else model
    trained = getattr(model, "num_timesteps", 0) > 0
    for stage in wrappers.stages:
        if trained and isinstance(stage, Normaliser) and not stage.mean.any():
            raise ValueError(f"the VecNormalize of {name} is a new one, without the statistics of training. {RELOAD}")
    env_id, names = _trained_on(held)
    new = [type(w).__name__ for w in present if type(w) not in map(type, layers) and type(w).__name__ not in HARMLESS]
    if env_id and (new := new + [f"a vector's {type(s).__name__}" for s in given.stages if not own.stages]):
        note(f"{name} runs with {new[0]}, which the environment that it holds does not have.")
    if wrappers or present or not trained:
        return network, wrappers, Training(env_id, names)
    # An off-policy model keeps `_last_original_obs` with or without a VecNormalize.
    had_normaliser = model._last_original_obs is not None and not hasattr(model, "replay_buffer")
    lost = had_normaliser and model.get_vec_normalize_env() is None
    # Loading a model with an environment clears its last observation.
    from_file = held is None or model._last_obs is None
    told = model.get_vec_normalize_env() is not None
    return network, wrappers, Training(env_id, names, None if env_id else model._last_obs, lost, from_file and not told)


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
        if not (keeps_state_itself(layer) or isinstance(layer, gym.ObservationWrapper | gym.ActionWrapper)):
            note(
                f"{name} runs inside the wrapper {type(layer).__name__}, as in training. If that changes the "
                "episodes and not the policy, pass model.policy to leave it out."
            )
    return layers


def _trained_on(env: Any) -> tuple[str | None, tuple[str, ...]]:
    if env is not None and not getattr(env.unwrapped, "closed", False):
        with suppress(ValueError):  # it was trained on something else
            config = config_of(env)
            return config.id, program_for(config.structure).observation_names
    return None, ()


def _is_plain(observations: Any, experiment: Experiment) -> bool | None:
    """Whether the environment could have given these, judged by its unit vectors. None if it has none."""
    env = ConverterEnv.of(experiment, config=experiment.config.of_member(0))
    names, plain = env.observation_names, [env.reset(seed=seed)[0] for seed in range(4)]
    env.action_space.seed(0)
    plain.append(env.step(env.action_space.sample())[0])
    stems = [name.removesuffix("_re") for name in names if name.endswith("_re")]
    pairs = [(names.index(f"{stem}_re"), names.index(f"{stem}_im")) for stem in stems if f"{stem}_im" in names]

    def is_unit(rows: Any, pair: tuple[int, int]) -> bool:
        return bool(np.allclose(np.hypot(*np.asarray(rows)[:, pair].T), 1, atol=1e-4))

    units = [pair for pair in pairs if is_unit(plain, pair)]
    return any(is_unit(observations, pair) for pair in units) if units else None
