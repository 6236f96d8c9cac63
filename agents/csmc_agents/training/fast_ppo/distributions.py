"""How the actor's outputs become random actions. Every array has one column for each sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_agents.training.shaping import BOUND, BOUND_STIFFNESS

Floats = NDArray[np.float32]


class Gaussian:
    """Continuous actions: the outputs are the means, and each entry has a learned log standard deviation."""

    def __init__(self, means: Floats, log_std: Floats, actions: Floats) -> None:
        self.means, self.precision = means, np.exp(-log_std)[:, None]
        self.scores = (actions - means) * self.precision
        self.squares = self.scores * self.scores
        self.log_probability = -0.5 * self.squares.sum(axis=0) - log_std.sum()

    @staticmethod
    def noise(rng: np.random.Generator, log_std: Floats, steps: int, members: int) -> Floats:
        return rng.standard_normal((steps, len(log_std), members), np.float32) * np.exp(log_std)[:, None]

    @staticmethod
    def sample(means: Floats, noise: Floats) -> Floats:
        return means + noise

    def slopes(self, by_log_probability: Floats, entropy_weight: float) -> tuple[Floats, Any]:
        """The slopes of the loss at the outputs and at the log standard deviations."""
        pull = (self.means - self.means.clip(-BOUND, BOUND)) * (BOUND_STIFFNESS / len(by_log_probability))
        at_log_std = (by_log_probability * (self.squares - 1)).sum(axis=1) - entropy_weight
        return by_log_probability * self.scores * self.precision + pull, at_log_std


class Categorical:
    """Discrete actions: the outputs are the logits, and there is no standard deviation."""

    def __init__(self, logits: Floats, log_std: Floats, actions: Floats) -> None:
        logits = logits - logits.max(axis=0)
        odds = np.exp(logits)
        total = odds.sum(axis=0)
        self.probabilities, self.logs = odds / total, logits - np.log(total)
        self.chosen = (np.arange(len(logits), dtype=np.float32)[:, None] == actions).astype(np.float32)
        self.log_probability = (self.logs * self.chosen).sum(axis=0)

    @staticmethod
    def noise(rng: np.random.Generator, log_std: Floats, steps: int, members: int) -> Floats:
        return rng.random((steps, members), np.float32)

    @staticmethod
    def sample(logits: Floats, noise: Floats) -> Floats:
        below = np.exp(logits - logits.max(axis=0))
        for k in range(1, len(below)):  # cumsum would run along the short axis, many times slower
            below[k] += below[k - 1]
        return (below[:-1] <= noise * below[-1]).sum(axis=0, dtype=np.float32)

    def slopes(self, by_log_probability: Floats, entropy_weight: float) -> tuple[Floats, Any]:
        """The slopes of the loss at the outputs and at the log standard deviations."""
        surprise = self.logs - (self.probabilities * self.logs).sum(axis=0)
        by_entropy = self.probabilities * surprise * (entropy_weight / len(by_log_probability))
        return by_log_probability * (self.chosen - self.probabilities) + by_entropy, 0.0
