"""From a trained network, above all an SB3 model, to an agent of plain arrays."""

from typing import Any

from gymnasium.wrappers import FlattenObservation, NormalizeObservation

from csmc_agents.agent import Agent, Layer
from csmc_agents.training.recipe import agent_for
from csmc_agents.training.runs import versions
from csmc_gym.base import checks
from csmc_gym.engine import program_for
from csmc_gym.envs import config_of, experiment_of
from csmc_gym.policies import Normaliser, Runnable, Wrappers, acting_wrappers, resolve


def from_sb3(model: Any, env: Any = None, *, name: str = "agent") -> Agent:
    """The deterministic policy of an SB3 model as an agent, which can be saved, exported and run without torch.

    Args:
        model: A PPO, A2C, SAC, TD3, DDPG or DQN model with an `MlpPolicy` of ReLU or tanh layers.
        env: An environment of the id that it was trained on; by default the model's own. If either has a
            `VecNormalize` or `NormalizeObservation`, the agent takes its statistics along. Other wrappers are refused.
        name: The agent's label in tables.
    """
    checks.require("stable_baselines3", "train")
    from stable_baselines3.common.base_class import BaseAlgorithm

    if not isinstance(model, BaseAlgorithm):
        raise ValueError(f"from_sb3 takes a Stable-Baselines3 model, got {model!r}")
    env = model.get_env() if env is None else env
    if env is None:
        raise ValueError("this model has no environment; pass one of the id that it was trained on")
    built = resolve(model, given=Wrappers.of(acting_wrappers(env)))
    assert isinstance(built, Runnable)
    normaliser = _normaliser(built.wrappers)
    config = config_of(env)
    names = tuple(program_for(config.structure).observation_names)
    if model.observation_space.shape != (len(names),) or model.action_space != config.structure.action.space():
        raise ValueError(f"the model's observations or actions are not those of {config.id}")
    built.check(experiment_of(env), env)
    columns, layers, activation, output = _network(model.policy, len(names))
    return agent_for(
        env,
        name=name,
        inputs=tuple(names[column] for column in columns),
        layers=layers,
        normalisation=_normalisation(normaliser, columns),
        activation=activation,
        output=output,
        training={"steps": int(model.num_timesteps), "versions": versions()},
    )


def _normaliser(wrappers: Wrappers) -> Normaliser | None:
    found: list[Any] = [layer.wrapper for layer in wrappers.layers if type(layer.wrapper) is not FlattenObservation]
    found = [Normaliser.of(each) if type(each) is NormalizeObservation else each for each in found]
    found += wrappers.stages
    if extra := [each for each in found if not isinstance(each, Normaliser)] or found[1:]:
        raise ValueError(
            f"an agent holds a network and one normalisation, and this model also needs {type(extra[0]).__name__}; "
            "simulate, compare, evaluate and sweep take the model itself"
        )
    return found[0] if found else None


def _normalisation(normaliser: Normaliser | None, columns: list[int]) -> dict[str, Any]:
    if normaliser is None:
        return {}
    mean, deviation, clip = normaliser
    return {"mean": mean[columns], "deviation": deviation[columns], "clip": min(clip, 1e30)}


def _network(policy: Any, width: int) -> tuple[list[int], tuple[Layer, ...], str, str]:
    """The columns that the actor reads, its layers, their activation, and what follows the last."""
    from gymnasium.spaces import Discrete
    from stable_baselines3.common.policies import ActorCriticPolicy
    from stable_baselines3.common.torch_layers import FlattenExtractor
    from stable_baselines3.dqn.policies import DQNPolicy
    from stable_baselines3.sac.policies import SACPolicy
    from stable_baselines3.td3.policies import TD3Policy
    from torch import nn

    from csmc_agents.training.sb3.algorithms import ACTIVATIONS, ChosenInputs

    modules: list[Any]
    if isinstance(policy, ActorCriticPolicy) and not hasattr(policy, "lstm_actor"):
        extractor, modules = policy.pi_features_extractor, [*policy.mlp_extractor.policy_net, policy.action_net]
        output = "argmax" if isinstance(policy.action_space, Discrete) else "tanh" if policy.squash_output else "clip"
    elif isinstance(policy, SACPolicy):
        extractor, modules, output = policy.actor.features_extractor, [*policy.actor.latent_pi, policy.actor.mu], "tanh"
    elif isinstance(policy, TD3Policy):
        extractor, modules, output = policy.actor.features_extractor, [*policy.actor.mu][:-1], "tanh"
    elif isinstance(policy, DQNPolicy):
        extractor, modules, output = policy.q_net.features_extractor, [*policy.q_net.q_net], "argmax"
    else:
        raise ValueError(
            f"an agent holds the MlpPolicy of PPO, A2C, SAC, TD3, DDPG or DQN, not {type(policy).__name__}"
        )
    linear, between = modules[::2], {type(module) for module in modules[1::2]} or {nn.ReLU}
    activations = [name for name, kind in ACTIVATIONS.items() if between == {kind}]
    known = type(extractor) in (FlattenExtractor, ChosenInputs) and all(type(layer) is nn.Linear for layer in linear)
    if not (known and activations and len(modules) % 2):
        found = ", ".join(type(module).__name__ for module in (extractor, *modules))
        raise ValueError(f"an agent holds linear layers with ReLU or Tanh between them, and this policy has {found}")
    layers = tuple(Layer(layer.weight.detach().cpu().numpy(), layer.bias.detach().cpu().numpy()) for layer in linear)
    return (
        extractor.columns if isinstance(extractor, ChosenInputs) else list(range(width)),
        layers,
        activations[0],
        output,
    )
