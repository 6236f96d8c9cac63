"""Adam, which steps as if the networks' inputs were standardised."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_agents.training.fast_ppo.distributions import Floats
from csmc_gym.compiler import Dense

DECAYS, EPSILON = (0.9, 0.99), 1e-5
# How fast the statistics follow the observations.
FOLLOWING = 0.1
# As shares of an input's unit: the deviation below which it is constant, and the least that is magnified fully.
CONSTANT, SMALLEST_DEVIATION = 1e-4, 0.05


class Adam:
    """Adam for one array of weights, which `parts` splits into those of each network and the rest.

    Inputs that vary little, or far from zero, slow learning down. So each first layer's step is taken for the inputs
    `(x - mean) / deviation`, and then written for `x` itself. The networks never see the statistics.

    Attributes:
        moments: The running means of the gradient and of its square.
    """

    def __init__(self, networks: Sequence[Dense], parts: Callable[[Floats], Sequence[Floats]], size: int) -> None:
        self.networks, self.moments, self.updates = networks, np.zeros((2, size), np.float32), 0
        self.work = np.zeros(size, np.float32)
        self.first_layers = [network.layers(part)[0] for network, part in zip(networks, parts(self.work), strict=False)]
        self.statistics: Floats | None = None

    def observe(self, observations: Floats, scaled: NDArray[np.bool_]) -> None:
        """Brings the statistics up to date. The unit of a `scaled` entry is 1, and of one in SI units its own size."""
        now = np.array([observations.mean(axis=0), observations.var(axis=0)])
        self.statistics = now if self.statistics is None else self.statistics + FOLLOWING * (now - self.statistics)
        mean, deviation = self.statistics[0], np.sqrt(self.statistics[1])
        size = np.hypot(mean, deviation)
        unit = np.where(scaled | (size == 0), 1, size)
        # The weights of a constant input learn nothing, so they must stay small for when it does change.
        gain = 1 / np.where(deviation < CONSTANT * unit, unit, deviation.clip(SMALLEST_DEVIATION * unit, unit))
        self.inputs = [(mean[columns], gain[columns]) for columns in (list(each.columns) for each in self.networks)]

    def unstandardised(self, weights: Floats) -> Floats:
        """Weights, or a step of them, for the inputs as they are. The array is valid until the next call."""
        self.work[:] = weights
        for matrix, biases, mean, gain in self._first_layers():
            matrix *= gain
            biases -= (matrix * mean).sum(axis=1)
        return self.work

    def step(self, gradient: Floats, rate: float, longest: float) -> Floats:
        """What to take from the weights. A gradient that is longer than `longest` is shortened."""
        slope = self.work
        slope[:] = gradient
        for matrix, biases, mean, gain in self._first_layers():
            matrix -= biases[:, None] * mean
            matrix *= gain
        slope *= min(1.0, longest / (float(np.square(slope).sum()) ** 0.5 + 1e-6))
        slope += 1e-15  # a dead unit's moments would decay into subnormal numbers, which are slow
        self.updates += 1
        (first, second), (first_decay, second_decay) = self.moments, DECAYS
        first += (1 - first_decay) * (slope - first)
        second += (1 - second_decay) * (slope * slope - second)
        rate *= (1 - second_decay**self.updates) ** 0.5 / (1 - first_decay**self.updates)
        return self.unstandardised(rate * first / (np.sqrt(second) + EPSILON))

    def _first_layers(self) -> Iterator[tuple[Any, ...]]:
        return ((*layer, *inputs) for layer, inputs in zip(self.first_layers, self.inputs, strict=True))
