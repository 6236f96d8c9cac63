"""`tune`: a baseline's options for the conditions at hand, so that no agent is compared with a handicapped rival."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from csmc_baselines.comparing.lineup import Entry, lineup
from csmc_baselines.making.baseline import Baseline, law_of
from csmc_baselines.making.kind import NamedBaseline, spec_text
from csmc_baselines.reports.progress import Progress
from csmc_gym import Parameter, Plant
from csmc_gym.base import checks, muted_notes, note
from csmc_gym.engine import Config, is_more_than_error
from csmc_gym.envs import check_seed
from csmc_gym.experiment import Experiment
from csmc_gym.model import Kind, Metric, find_metric
from csmc_gym.policies import CSource, PolicyLike, Target, TargetLike, judge, resolve
from csmc_gym.traces import Array

FIRST_VALIDATION_SEED = 2**40
EPISODES, MOST_EPISODES = 32, 4096
# The population and the generations for one option, for two, and for more.
EFFORT = ((16, 5), (24, 12), (32, 20))
# An option whose bound lies further than FAR times its default is searched up to REACH times its default.
FAR, REACH = 1000, 30
DIGITS = 3


@dataclass(frozen=True)
class Tuning:
    """What `tune` found. Printing it shows `policy`.

    Attributes:
        policy: The baseline with its options, as text that `make`, `evaluate` and `--policy` accept.
        options: The value found for each option that was searched.
        metric: The metric that was optimised.
        score: Its mean over the validation episodes. Those chose the options, so report `evaluate`'s figure instead.
        untuned_score: The same with the default options.
        seeds: The seeds of the validation episodes. There is one if all episodes are alike.
    """

    policy: str
    options: dict[str, float]
    metric: str
    score: float
    untuned_score: float
    seeds: range

    def __str__(self) -> str:
        return self.policy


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


class Trials(NamedTuple):
    """Scores many sets of options in one batch, each on the same episodes."""

    baseline: NamedBaseline
    experiment: Experiment
    metric: Metric
    window: tuple[float, float]

    def episodes(self, options: Mapping[str, Array], count: int, seeds: range) -> Array:
        """The metric with a row for each of `count` sets, as a cost: lower is better, and a trip is infinite."""
        by_member = {name: np.repeat(values, len(seeds)) for name, values in options.items()}
        policy = self.baseline.made_for(self.experiment.config, by_member)
        with muted_notes():  # they would speak of options that are thrown away
            metrics = judge(self.experiment, policy, [*seeds] * count, *self.window, watts=self.metric.watts)
        values = metrics[checks.choice("metric", self.metric.name, [name for name in metrics if name != "tripped"])]
        costs = np.where(metrics["tripped"] | np.isnan(values), np.inf, self.metric.cost(values))
        return costs.reshape(count, len(seeds))


def ranking(costs: Array) -> Array:
    """A number for each row that puts fewer trips first, and then the lower mean of the other episodes."""
    safe = np.isfinite(costs)
    means = np.where(safe, costs, 0).sum(axis=1) / np.maximum(safe.sum(axis=1), 1)
    return np.arcsinh(means) + 2000 * (~safe).sum(axis=1)


def tune(
    target: TargetLike,
    baseline: PolicyLike,
    *,
    metric: str | None = None,
    episodes: int = EPISODES,
    seed: int = FIRST_VALIDATION_SEED,
    start: float | None = None,
    stop: float | None = None,
    progress: bool = True,
    **keywords: Any,
) -> Tuning:
    """Finds a baseline's best options by differential evolution. Fewer trips count before a better metric.

    Args:
        target: A plant's name, an id, or an environment, whose keywords are then used.
        baseline: Its name. Options that are written with it, as in "pi:ki=0", stay as they are.
        metric: One of `evaluate`'s metrics. By default it is "rmse", or "reward" if the keywords change the reward.
        episodes: How many validation episodes each set of options runs.
        seed: The first episode's seed. `evaluate` and training never use the default range.
        start: The start of the metric in seconds; by default after the plant's start-up.
        stop: Its end; by default the episode's.
        progress: Whether to show progress on standard error.
        **keywords: Those of `gym.make`, such as `params` and `delay`. The scenario defaults to `random`.
    """
    asked = Target.of(target, keywords)
    seeds = range(check_seed(seed), seed + checks.integer("episodes", episodes, 1, MOST_EPISODES))
    policy = resolve(baseline.name if isinstance(baseline, Baseline) else baseline, asked.origin.plant_type)
    if isinstance(policy, CSource):
        raise ValueError(f"tune cannot search the C of {baseline}; tune the controller in Python, and export it again")
    if not isinstance(policy, NamedBaseline):
        raise ValueError(f"tune takes a baseline's name, such as 'pi', got {baseline!r}; an agent is trained instead")
    [entry] = lineup(asked, policy)
    experiment = entry.on(asked.experiment())
    experiment.give_notes()
    found = _tune(policy, experiment, metric, seeds, (start, stop), progress)
    if found is None:
        raise ValueError(f"{policy.name} has no option that is left to tune")
    return found


def tuned_lineup(
    entries: Sequence[Entry], experiment: Experiment, start: float | None, stop: float | None
) -> tuple[list[Entry], dict[str, Tuning]]:
    """The entries with each baseline tuned, and what was found by label. Other policies stay as they are."""
    seeds, tuned, found = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + EPISODES), list(entries), {}
    for k, entry in enumerate(entries):
        if isinstance(baseline := entry.policy, NamedBaseline):
            own = entry.on(experiment.for_members(None))
            if best := _tune(baseline, own, None, seeds, (start, stop), True):
                tuned[k], found[entry.label] = entry._replace(policy=replace(baseline, name=best.policy)), best
    return tuned, found


def shown_label(label: str, tuned: Mapping[str, Tuning]) -> str:
    return f"{label} (tuned)" if label in tuned else label


def is_unfair(entries: Sequence[Entry], plant: type[Plant]) -> bool:
    """Whether a policy that is no baseline stands beside a baseline whose options are left at their defaults."""
    named = [entry.policy for entry in entries if isinstance(entry.policy, NamedBaseline)]
    return len(named) < len(entries) and any(each.controller_on(plant).options and not each.written for each in named)


def tuning_remark(tuned: Mapping[str, Tuning], unfair: bool) -> str:
    """The sentence with which a table says what was tuned."""
    if not tuned:
        return " The baselines have their default options; for a fair comparison, add --tune (tune=True)." * unfair
    first = next(iter(tuned.values()))
    where = f"{len(first.seeds)} validation episodes" if len(first.seeds) > 1 else "this very episode"
    return f" Tuned for {first.metric} on {where}: {'; '.join(each.policy for each in tuned.values())}."


def _tune(
    baseline: NamedBaseline,
    experiment: Experiment,
    metric: str | None,
    seeds: range,
    window: tuple[float | None, float | None],
    shown: bool,
) -> Tuning | None:
    config, plant = experiment.config, experiment.plant
    if not (axes := _axes(baseline, config)):
        return None
    metric = metric or ("reward" if is_more_than_error(config) else "rmse")
    declared = find_metric(str(metric), plant.statistics, plant.units)
    trials = Trials(baseline, experiment, declared, experiment.window(*window))
    untuned = trials.episodes({}, 1, seeds)
    if np.isfinite(untuned).all() and np.all(untuned == untuned[0, 0]):
        seeds, untuned = seeds[:1], untuned[:, :1]
    options, costs = _search(trials, axes, seeds, shown)
    if ranking(costs)[0] > ranking(untuned)[0]:  # rounding a default can lose a little
        options, costs = {name: axis.default for name, axis in axes.items()}, untuned

    name = baseline.stem
    policy = spec_text(name, baseline.written | {key: repr(value).removesuffix(".0") for key, value in options.items()})
    if trips := int(np.isinf(costs).sum()):
        note(f"Even tuned, {name} trips in {trips} of {costs.size} validation episodes; it may not suit this plant.")
    for key, axis in axes.items():
        if abs(options[key]) > 0.95 * REACH * axis.knee and axis.option.high > axis.high:
            note(f"The best {key} of {name} lies at the end of the search, {options[key]:g}; more may be better still.")
    scores = (float(trials.metric.cost(each.mean())) for each in (costs, untuned))
    return Tuning(policy, options, metric, next(scores), next(scores), seeds)


def _axes(baseline: NamedBaseline, config: Config) -> dict[str, Axis]:
    """The options that the law reads, that were not given, and that have room to move."""
    law, fixed = law_of(baseline.made_for(config, {}).core), baseline.written
    defaults, options = law.constants, law.options
    free = [key for key in options if key not in fixed and Kind.MODEL(key) in defaults]
    axes = {key: Axis.of(options[key], float(defaults[Kind.MODEL(key)])) for key in free}
    return {key: axis for key, axis in axes.items() if axis.high > axis.low}


def _latin_hypercube(count: int, dimensions: int) -> Array:
    """Points in the unit cube, one in each of `count` slices of every axis. scipy.stats is slow to import."""
    rng = np.random.default_rng(0)
    within = rng.uniform(size=(count, dimensions))
    return (np.array([rng.permutation(count) + 1 for _ in range(dimensions)]).T - within) / count


def _search(trials: Trials, axes: Mapping[str, Axis], seeds: range, shown: bool) -> tuple[dict[str, float], Array]:
    """The best options, and their cost in each episode."""
    from scipy.optimize import differential_evolution

    population, generations = EFFORT[min(len(axes), len(EFFORT)) - 1]
    low, high, default = np.array([[a.position(v) for v in (a.low, a.high, a.default)] for a in axes.values()]).T
    # Half start near the defaults: with several options, most of the whole space is unstable.
    first = _latin_hypercube(population, len(axes)) * (high - low) + low
    first[::2] = default + (first[::2] - default) * (0.3 if len(axes) > 1 else 1)
    first[0] = default
    best: tuple[float, dict[str, float], Array] = np.inf, {}, np.empty(0)

    def ranks(positions: Array) -> Array:
        nonlocal best
        options = {name: axis.values(row) for (name, axis), row in zip(axes.items(), positions, strict=True)}
        costs = trials.episodes(options, positions.shape[1], seeds)
        result = ranking(costs)
        if result[k := int(result.argmin())] < best[0]:
            best = result[k], {name: float(values[k]) for name, values in options.items()}, costs[k : k + 1]
        progress.advance(1)
        return result

    what = f"generations to tune {trials.baseline.stem}"
    with Progress(generations + 1, 0, what, shown) as progress:
        settings = {"maxiter": generations, "tol": 0, "atol": -1, "polish": False, "updating": "deferred", "seed": 0}
        differential_evolution(ranks, list(zip(low, high, strict=True)), init=first, vectorized=True, **settings)
    return best[1:]
