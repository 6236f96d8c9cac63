"""What every trainer does to its episodes, rewards and actions. None of it changes what an agent sees."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_agents.training.recipe import Recipe
from csmc_gym.envs import ConverterVectorEnv, config_of

LONGEST_WARM_UP = 5000
# Beyond the Box every sample clips to the same action, so PPO pulls a mean back from there.
BOUND, BOUND_STIFFNESS = 1.1, 0.1


def staggered(envs: ConverterVectorEnv, step: Callable[[], Any]) -> Iterator[slice]:
    """Calls `step` for an episode's length, and on the way yields the groups of members that the caller must reset.

    In step with each other, the members would all show start-up, or all a load step, to the same update.
    """
    periods = min(config_of(envs).longest_episode(), LONGEST_WARM_UP)
    groups = min(envs.num_envs, periods, 32)
    for group in range(1, groups):
        for _ in range(periods // groups):
            step()
        yield slice(group, None, groups)


class RewardShaper:
    """Applies `error_power`, and centres and scales the reward.

    Good and poor controllers differ by a few hundredths of the reward, which a critic resolves badly beside its mean.
    A trip is charged the mean that it forgoes, so centring does not change which policy is best.

    Attributes:
        moments: The running mean of the reward and of its square.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.power, self.gamma = recipe.error_power, recipe.sb3["gamma"]
        # A replay buffer holds old rewards, so their scale must change slowly.
        self.memory = recipe.sb3.get("buffer_size", 50_000)
        self.moments: NDArray[np.float64] | None = None

    def __call__(self, rewards: NDArray[Any], tripped: NDArray[np.bool_]) -> NDArray[np.float32]:
        if self.power != 1:
            rewards = 1 / (1 + np.maximum(1 / np.maximum(rewards, 1e-6) - 1, 0) ** self.power)
        now = np.array([rewards.mean(dtype=np.float64), np.square(rewards, dtype=np.float64).mean()])
        rate = min(1.0, rewards.size / self.memory)
        self.moments = now if self.moments is None else self.moments + rate * (now - self.moments)
        mean, square = self.moments
        centred = rewards - mean
        centred[tripped] -= mean * self.gamma / (1 - self.gamma)
        spread = max(np.sqrt(max(square - mean**2, 0)), 0.02 * abs(mean), 1e-9)
        return (centred / spread * np.sqrt(1 - self.gamma)).astype(np.float32)
