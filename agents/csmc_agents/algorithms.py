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

from csmc_agents.recipe import Recipe
from csmc_agents.vec_env import ConverterVecEnv
from csmc_gym.base import checks
from csmc_gym.envs import config_of

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3, "dqn": DQN}
ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}
# Arguments of SB3's classes that train sets itself, or whose networks an Agent cannot hold.
RESERVED = (
    *("policy", "env", "policy_kwargs", "seed", "device", "verbose", "tensorboard_log", "_init_setup_model"),
    *("use_sde", "sde_sample_freq", "use_sde_at_warmup", "optimize_memory_usage", "stats_window_size"),
)
COUNTS = ("n_steps", "n_epochs", "batch_size", "buffer_size", "train_freq", "policy_delay", "target_update_interval")
SHARES = ("gae_lambda", "tau", "exploration_fraction", "exploration_initial_eps", "exploration_final_eps")
LONGEST_WARM_UP = 5000
BOUND_STIFFNESS = 0.1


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
            pull = (mean - mean.clamp(-1.1, 1.1)).detach() * (BOUND_STIFFNESS / len(mean))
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
    """Spreads the members over the episode, and centres and scales the reward.

    Good and poor controllers differ by a few hundredths of the reward, which a critic resolves badly beside its mean.
    A trip is charged the mean that it forgoes, so centring does not change which policy is best.
    """

    venv: ConverterVecEnv

    def __init__(self, venv: ConverterVecEnv, recipe: Recipe) -> None:
        super().__init__(venv)
        self.power, self.gamma = recipe.error_power, recipe.sb3["gamma"]
        self.moments: NDArray[np.float64] | None = None
        # A replay buffer holds old rewards, so their scale must change slowly.
        self.rate = min(1.0, venv.num_envs / recipe.sb3.get("buffer_size", 50_000))

    def reset(self) -> NDArray[np.float32]:
        # In step with each other, the members would all show start-up, or all a load step, to the same update.
        observations, space = self.venv.reset(), self.venv.envs.action_space
        periods = min(config_of(self.venv.envs).longest_episode(), LONGEST_WARM_UP)
        groups = min(self.num_envs, periods, 32)
        space.seed(int(self.venv.envs.np_random.integers(2**32)))
        for group in range(1, groups):
            for _ in range(periods // groups):
                self.venv.step(space.sample())
            observations = self.venv.reset_members(slice(group, None, groups))
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if self.power != 1:
            rewards = 1 / (1 + np.maximum(1 / np.maximum(rewards, 1e-6) - 1, 0) ** self.power)
        now = np.array([rewards.mean(dtype=np.float64), np.square(rewards, dtype=np.float64).mean()])
        self.moments = now if self.moments is None else self.moments + self.rate * (now - self.moments)
        mean, square = self.moments
        rewards = rewards - mean
        for k in np.flatnonzero(dones):
            if not infos[k]["TimeLimit.truncated"]:
                rewards[k] -= mean * self.gamma / (1 - self.gamma)
        spread = max(np.sqrt(max(square - mean**2, 0)), 0.02 * abs(mean), 1e-9)
        return observations, (rewards / spread * np.sqrt(1 - self.gamma)).astype(np.float32), dones, infos


def checked_settings(recipe: Recipe) -> dict[str, Any]:
    """The recipe's `sb3` table, with the mistakes that SB3 would meet late or not at all refused now."""
    defaults = {name: p.default for name, p in inspect.signature(ALGORITHMS[recipe.algo]).parameters.items()}
    defaults |= {"log_std_init": -0.7} if recipe.algo == "ppo" else {}
    valid = [name for name in defaults if name not in RESERVED and "_buffer_" not in name]
    settings = checks.table(f"the recipe's sb3 for {recipe.algo}", recipe.sb3, valid)
    for name, value in settings.items():
        what = f"sb3.{name}"
        if name in COUNTS:
            checks.integer(what, value, 2 if name == "batch_size" else 1, 10**8)
        elif type(defaults[name]) is int:
            checks.integer(what, value, -1 if name == "gradient_steps" else 0, 10**12)
        elif type(defaults[name]) is bool:
            if not isinstance(value, bool):
                raise ValueError(f"{what} must be true or false, got {value!r}")
        elif not (isinstance(defaults[name], str) and str(value).startswith("auto")):
            if isinstance(value, str):
                raise ValueError(f"{what} must be a number, got {value!r}")
            low = -100 if name in ("log_std_init", "target_entropy") else 1e-12 if name == "learning_rate" else 0
            checks.number(what, value, low, 0.99999 if name == "gamma" else 1 if name in SHARES else 100)
    held = settings["n_steps"] * recipe.num_envs if recipe.algo == "ppo" else settings["buffer_size"]
    if not 2 <= held <= 2**25:
        what = "sb3.n_steps times num_envs" if recipe.algo == "ppo" else "sb3.buffer_size"
        raise ValueError(f"{what} must be from 2 to {2**25:,}, got {held:,}")
    if recipe.algo == "ppo":
        settings["batch_size"] = min(settings["batch_size"], held)
    return settings


def new_model(recipe: Recipe, env: TrainingEnv) -> BaseAlgorithm:
    settings = checked_settings(recipe)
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
