"""From a recipe to an SB3 model. Importing this file imports SB3."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.distributions import DiagGaussianDistribution, Distribution
from stable_baselines3.common.noise import VectorizedActionNoise
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from csmc_agents.training.recipe import Recipe
from csmc_agents.training.sb3.vec_env import ConverterVecEnv
from csmc_agents.training.settings import checked_settings
from csmc_agents.training.shaping import BOUND, BOUND_STIFFNESS, RewardShaper, staggered

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3, "dqn": DQN}
ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}
# Arguments of SB3's classes that train sets itself, or whose networks an Agent cannot hold.
RESERVED = (
    *("policy", "env", "policy_kwargs", "seed", "device", "verbose", "tensorboard_log", "_init_setup_model"),
    *("use_sde", "sde_sample_freq", "use_sde_at_warmup", "optimize_memory_usage", "stats_window_size"),
)


class ChosenInputs(BaseFeaturesExtractor):
    """Passes on some entries of the observation."""

    def __init__(self, observation_space: spaces.Box, columns: list[int]) -> None:
        super().__init__(observation_space, len(columns))
        self.columns = columns
        self.index: torch.Tensor
        self.register_buffer("index", torch.tensor(columns), persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations.index_select(1, self.index)


class BoundedPolicy(ActorCriticPolicy):
    """PPO's policy, with a pull on mean actions that lie beyond the Box.

    Out there every sample clips to the same action, so nothing tells the policy that it is wrong. A d0 agent that
    drifts there for large errors lets the current collapse, and never learns to recover.
    """

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        distribution = super()._get_action_dist_from_latent(latent_pi)
        if isinstance(distribution, DiagGaussianDistribution) and (mean := distribution.mode()).requires_grad:
            pull = (mean - mean.clamp(-BOUND, BOUND)).detach() * (BOUND_STIFFNESS / len(mean))
            mean.register_hook(lambda gradient: gradient + pull)
        return distribution


@dataclass(frozen=True)
class Falling:
    """A learning rate that falls in a line to a fiftieth, so that the last updates polish."""

    first: float

    def __call__(self, remaining: float) -> float:
        return self.first * max(remaining, 0.02)


class BatchNoise(VectorizedActionNoise):
    """Gaussian noise for all members in one call; SB3 would loop over them."""

    def __init__(self, deviation: float, shape: tuple[int, ...]) -> None:
        self.deviation, self.shape = deviation, shape

    def __call__(self) -> NDArray[np.float64]:
        return np.random.normal(0.0, self.deviation, self.shape)

    def reset(self, indices: Any = None) -> None:
        pass

    def __repr__(self) -> str:
        return f"BatchNoise({self.deviation})"


class TrainingEnv(VecEnvWrapper):
    """Spreads the members over the episode, and shapes the reward."""

    venv: ConverterVecEnv

    def __init__(self, venv: ConverterVecEnv, recipe: Recipe) -> None:
        super().__init__(venv)
        self.shaper = RewardShaper(recipe)

    def reset(self) -> NDArray[np.float32]:
        observations, space = self.venv.reset(), self.venv.envs.action_space
        space.seed(int(self.venv.envs.np_random.integers(2**32)))
        for group in staggered(self.venv.envs, lambda: self.venv.step(space.sample())):
            observations = self.venv.reset_members(group)
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        tripped = dones.copy()
        tripped[dones] = [not infos[k]["TimeLimit.truncated"] for k in np.flatnonzero(dones)]
        return observations, self.shaper(rewards, tripped), dones, infos


def _defaults(algo: str) -> dict[str, Any]:
    """The arguments of SB3's class that a recipe may set."""
    arguments = inspect.signature(ALGORITHMS[algo]).parameters
    defaults = {name: p.default for name, p in arguments.items() if name not in RESERVED and "_buffer_" not in name}
    return defaults | ({"log_std_init": -0.7} if algo == "ppo" else {})


def new_model(recipe: Recipe, env: TrainingEnv) -> BaseAlgorithm:
    settings = checked_settings(recipe, _defaults(recipe.algo))
    critic = {"vf" if recipe.algo == "ppo" else "qf": recipe.critic}
    policy = {
        "net_arch": recipe.hidden if recipe.algo == "dqn" else {"pi": recipe.hidden, **critic},
        "activation_fn": ACTIVATIONS[recipe.activation],
        "features_extractor_class": ChosenInputs,
        "features_extractor_kwargs": {"columns": [env.venv.observation_names.index(name) for name in recipe.inputs]},
        # Networks this small spend their time in Python, and the fused optimiser has least of it.
        "optimizer_kwargs": {"fused": True, "eps": 1e-5},
    }
    if recipe.algo == "ppo":
        policy["log_std_init"] = settings.pop("log_std_init", -0.7)
    deviation = settings.pop("action_noise", None)
    settings["learning_rate"] = Falling(settings["learning_rate"])
    model: Any = ALGORITHMS[recipe.algo](
        BoundedPolicy if recipe.algo == "ppo" else "MlpPolicy",
        env,
        policy_kwargs=policy,
        seed=recipe.seed,
        device="cpu",
        **settings,
    )
    if deviation:
        model.action_noise = BatchNoise(deviation, (env.num_envs, *(env.action_space.shape or ())))
    return model
