"""The search for the numeric options that do best on given episodes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from csmc_baselines.making.kind import NamedBaseline
from csmc_baselines.reports.progress import Progress
from csmc_gym import Parameter
from csmc_gym.base import checks, muted_notes
from csmc_gym.experiment import Experiment
from csmc_gym.model import Metric
from csmc_gym.policies import judge
from csmc_gym.traces import Array

# The population and the generations for one option, for two, and for more.
EFFORT = ((16, 5), (24, 12), (32, 20))
# An option whose bound lies further than FAR times its default is searched up to REACH times its default.
FAR, REACH = 1000, 30
DIGITS = 3

Options = dict[str, float]


class Axis(NamedTuple):
    """An option as the optimiser sees it: linear below its default and logarithmic above, as gains need."""

    option: Parameter
    default: float
    low: float
    high: float

    @classmethod
    def of(cls, option: Parameter, default: float) -> "Axis":
        # A default of zero tells nothing of the option's size, so only its bounds can.
        size = abs(default) or (option.high - option.low < 1e6) * (option.high - option.low)
        low, high = (
            end if abs(end) <= FAR * size else np.sign(end) * REACH * size for end in (option.low, option.high)
        )
        return cls(option, default, min(low, default), max(high, default))

    @property
    def knee(self) -> float:
        return abs(self.default) or (self.high - self.low) / 4

    def position(self, value: float) -> float:
        return float(np.arcsinh(value / self.knee))

    def values(self, positions: Array) -> Array:
        """Rounded as they will be printed, so that the text gives exactly the score."""
        exact = self.knee * np.sinh(positions)
        rounded = np.round(exact) if self.option.whole else [float(f"{value:.{DIGITS}g}") for value in exact]
        return np.clip(rounded, self.option.low, self.option.high)

    def towards(self, value: float, share: float) -> float:
        """What lies this share of the way from the default to `value`."""
        if value == self.default:
            return value
        start, end = self.position(self.default), self.position(value)
        return float(self.values(np.array([start + share * (end - start)]))[0])


class Trials(NamedTuple):
    """Scores many sets of options in one batch, each on the same episodes."""

    baseline: NamedBaseline
    experiment: Experiment
    metric: Metric
    window: tuple[float, float]

    def costs(self, sets: Sequence[Options], seeds: range) -> Array:
        """The metric with a row for each set, as a cost: lower is better, and a trip is infinite."""
        by_member = {name: np.repeat([each[name] for each in sets], len(seeds)) for name in sets[0]}
        with muted_notes():  # they would speak of options that are thrown away
            policy = self.baseline.made_for(self.experiment.config, by_member)
            metrics = judge(self.experiment, policy, [*seeds] * len(sets), *self.window, watts=self.metric.watts)
        values = metrics[checks.choice("metric", self.metric.name, [name for name in metrics if name != "tripped"])]
        costs = np.where(metrics["tripped"] | np.isnan(values), np.inf, self.metric.cost(values))
        return costs.reshape(len(sets), len(seeds))


def ranking(costs: Array) -> Array:
    """A number for each row that puts fewer trips first, and then the lower mean of the other episodes."""
    safe = np.isfinite(costs)
    means = np.where(safe, costs, 0).sum(axis=1) / np.maximum(safe.sum(axis=1), 1)
    return np.arcsinh(means) + 2000 * (~safe).sum(axis=1)


def _latin_hypercube(count: int, dimensions: int) -> Array:
    """Points in the unit cube, one in each of `count` slices of every axis. scipy.stats is slow to import."""
    rng = np.random.default_rng(0)
    within = rng.uniform(size=(count, dimensions))
    return (np.array([rng.permutation(count) + 1 for _ in range(dimensions)]).T - within) / count


def search(trials: Trials, axes: Mapping[str, Axis], seeds: range, shown: bool) -> Options:
    """By differential evolution."""
    from scipy.optimize import differential_evolution

    population, generations = EFFORT[min(len(axes), len(EFFORT)) - 1]
    low, high, default = np.array([[a.position(v) for v in (a.low, a.high, a.default)] for a in axes.values()]).T
    # Half start near the defaults: with several options, most of the whole space is unstable.
    first = _latin_hypercube(population, len(axes)) * (high - low) + low
    first[::2] = default + (first[::2] - default) * (0.3 if len(axes) > 1 else 1)
    first[0] = default
    best_rank, best = np.inf, Options()

    def ranks(positions: Array) -> Array:
        nonlocal best_rank, best
        columns = [axis.values(row).tolist() for axis, row in zip(axes.values(), positions, strict=True)]
        sets = [dict(zip(axes, map(float, values), strict=True)) for values in zip(*columns, strict=True)]
        result = ranking(trials.costs(sets, seeds))
        if result.min() < best_rank:
            best_rank, best = result.min(), sets[result.argmin()]
        progress.advance(1)
        return result

    what = f"generations to tune {trials.baseline.stem}"
    with Progress(generations + 1, 0, what, shown) as progress:
        settings = {"maxiter": generations, "tol": 0, "atol": -1, "polish": False, "updating": "deferred", "seed": 0}
        differential_evolution(ranks, list(zip(low, high, strict=True)), init=first, vectorized=True, **settings)
    return best
