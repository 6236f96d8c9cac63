"""`tune`: a baseline's options for the conditions at hand, so that no agent is compared with a handicapped rival."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from csmc_baselines.comparing.confirmation import Score, confirmed, defaults_of, scored, without_idle_changes
from csmc_baselines.comparing.lineup import Entry, lineup
from csmc_baselines.comparing.result import Columns
from csmc_baselines.comparing.search import REACH, Axis, Options, Trials, search
from csmc_baselines.controller import Controller
from csmc_baselines.making.baseline import Baseline, law_of
from csmc_baselines.making.kind import NamedBaseline, spec_text
from csmc_gym import Plant
from csmc_gym.base import checks, muted_notes, note
from csmc_gym.engine import Config, is_more_than_error
from csmc_gym.envs import check_seed
from csmc_gym.experiment import Experiment
from csmc_gym.model import Kind, find_metric
from csmc_gym.policies import CSource, PolicyLike, Target, TargetLike, resolve

FIRST_VALIDATION_SEED = 2**40
EPISODES, MOST_EPISODES = 32, 4096
# This many times as many fresh episodes confirm what the search found. Their seeds lie so far above the search's, which
# keeps them clear of `evaluate`'s.
FRESH_FACTOR, FRESH_OFFSET = 16, 2**41
# By this share a tuned baseline may be worse than its defaults on the reported episodes without a note.
TOLERATED = 0.02


@dataclass(frozen=True)
class Tuning:
    """What `tune` found. Printing it shows `policy`.

    Attributes:
        policy: The baseline with its options, as text that `make`, `evaluate` and `--policy` accept.
        options: The value found for each option that was left open. A limit has its default.
        metric: The metric that was optimised.
        score: Its mean over the validation episodes. Those chose the options, so report `evaluate`'s figure instead.
        untuned_score: The same with the default options.
        seeds: The seeds of the validation episodes. There is one if all episodes are alike.
        choices: The value found for each named choice that was searched.
    """

    policy: str
    options: dict[str, float]
    metric: str
    score: float
    untuned_score: float
    seeds: range
    choices: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.policy

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"choices": {}} | state)  # version 0.1.0 searched none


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

    What the search finds must beat the defaults on 16 times as many fresh episodes, or is moved back towards them.

    Args:
        target: A plant's name, an id, or an environment, whose keywords are then used.
        baseline: Its name. Options that are written with it, as in "pi:ki=0", stay as they are.
        metric: One of `evaluate`'s metrics. By default it is "rmse", or "reward" if the keywords change the reward.
        episodes: How many validation episodes each set of options runs in the search.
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
    untouched = [each.controller_on(plant) for each in named if not each.written]
    return len(named) < len(entries) and any(each.options or each.searched_choices for each in untouched)


def tuning_remark(tuned: Mapping[str, Tuning], unfair: bool) -> str:
    """The sentence with which a table says what was tuned."""
    if not tuned:
        return " The baselines have their default options; for a fair comparison, add --tune (tune=True)." * unfair
    first = next(iter(tuned.values()))
    where = f"{len(first.seeds)} validation episodes" if len(first.seeds) > 1 else "this very episode"
    return f" Tuned for {first.metric} on {where}: {'; '.join(each.policy for each in tuned.values())}."


def note_if_weaker(label: str, tuning: Tuning, tuned: Columns, untuned: Callable[[], Columns]) -> None:
    """Says so if the episodes that are reported, which must not choose the options, speak against them.

    `tuned` holds their metrics, and `untuned` runs them with the default options.
    """
    if len(tuning.seeds) == 1 or tuning.score == tuning.untuned_score:
        return
    metric = find_metric(tuning.metric, {}, {})
    with muted_notes():
        plain = untuned()
    ours, theirs = (
        Score.of(np.where(each["tripped"], np.inf, metric.cost(each[metric.name]))) for each in (tuned, plain)
    )
    if ours.trips > theirs.trips:
        figures = f"trips in {ours.trips}, against {theirs.trips}"
    elif ours.trips == theirs.trips and ours.mean > theirs.mean + TOLERATED * abs(theirs.mean):
        figures = f"has a mean {metric.name} of {metric.cost(ours.mean):.3g}, against {metric.cost(theirs.mean):.3g}"
    else:
        return
    note(
        f"Tuning made {label} weaker on these episodes: it {figures} with its default options. Compare with those "
        "too, or call tune with more episodes."
    )


class Finalist(NamedTuple):
    """The best options under one combination of choices, with their score on the episodes that decide."""

    score: Score
    choices: dict[str, str]
    options: Options
    axes: dict[str, Axis]


def _tune(
    baseline: NamedBaseline,
    experiment: Experiment,
    metric: str | None,
    seeds: range,
    window: tuple[float | None, float | None],
    shown: bool,
) -> Tuning | None:
    config, plant = experiment.config, experiment.plant
    controller = _checked_controller(baseline, experiment.plant_type)
    usual, *others = _open_choices(baseline, controller)
    if not (others or _axes(baseline, config).keys() - set(controller.limit_options)):
        return None
    metric = metric or ("reward" if is_more_than_error(config) else "rmse")
    declared = find_metric(str(metric), plant.statistics, plant.units)
    trials = Trials(baseline, experiment, declared, experiment.window(*window))
    untuned = trials.costs([{}], seeds)
    fresh: range | None = range(seeds.start + FRESH_OFFSET, seeds.start + FRESH_OFFSET + FRESH_FACTOR * len(seeds))
    if len(seeds) > 1 and np.isfinite(untuned).all() and np.all(untuned == untuned[0, 0]):
        seeds, untuned, fresh = seeds[:1], untuned[:, :1], None  # all episodes are this one

    finalists = [_finalist(trials, choices, seeds, fresh, shown) for choices in (usual, *others)]
    _, choices, options, axes = min(finalists, key=lambda finalist: finalist.score)
    costs = trials._replace(baseline=_written_with(baseline, choices)).costs([options], seeds)
    if Score.of(costs) > Score.of(untuned):
        choices, axes = usual, finalists[0].axes
        options, costs = defaults_of(axes), untuned

    name = baseline.stem
    if trips := int(np.isinf(costs).sum()):
        note(f"Even tuned, {name} trips in {trips} of {costs.size} validation episodes; it may not suit this plant.")
    for key, axis in axes.items():
        if abs(options[key]) > 0.95 * REACH * axis.knee and axis.option.high > axis.high:
            note(f"The best {key} of {name} lies at the end of the search, {options[key]:g}; more may be better still.")
    policy = _written_with(baseline, choices | {key: repr(value).removesuffix(".0") for key, value in options.items()})
    score, untuned_score = (float(declared.cost(each.mean())) for each in (costs, untuned))
    return Tuning(policy.name, options, metric, score, untuned_score, seeds, choices)


def _finalist(trials: Trials, choices: dict[str, str], seeds: range, fresh: range | None, shown: bool) -> Finalist:
    trials = trials._replace(baseline=_written_with(trials.baseline, choices))
    limits = trials.baseline.controller_on(trials.experiment.plant_type).limit_options
    axes = _axes(trials.baseline, trials.experiment.config)
    searched = {name: axis for name, axis in axes.items() if name not in limits}
    winner = without_idle_changes(trials, searched, search(trials, searched, seeds, shown), seeds) if searched else {}
    options, score = confirmed(trials, searched, winner, fresh) if fresh else (winner, scored(trials, winner, seeds))
    return Finalist(score, choices, defaults_of(axes) | options, axes)


def _written_with(baseline: NamedBaseline, written: Mapping[str, str]) -> NamedBaseline:
    return replace(baseline, name=spec_text(baseline.stem, baseline.written | dict(written)))


def _checked_controller(baseline: NamedBaseline, plant: type[Plant]) -> type[Controller]:
    controller = baseline.controller_on(plant)
    for attribute, valid in ("limit_options", controller.options), ("searched_choices", controller.choices):
        if not isinstance(names := getattr(controller, attribute), list | tuple):
            raise ValueError(f"{controller.__name__}.{attribute} must be a tuple of names, got {names!r}")
        for name in names:
            checks.choice(f"name in {controller.__name__}.{attribute}", name, valid)
    return controller


def _open_choices(baseline: NamedBaseline, controller: type[Controller]) -> list[dict[str, str]]:
    """Every combination of the choices that may be searched and were not given, the defaults first."""
    names = [name for name in controller.searched_choices if name not in baseline.written]
    return [dict(zip(names, values, strict=True)) for values in product(*(controller.choices[name] for name in names))]


def _axes(baseline: NamedBaseline, config: Config) -> dict[str, Axis]:
    """The options that the law reads, that were not given, and that have room to move."""
    law, fixed = law_of(baseline.made_for(config, {}).core), baseline.written
    defaults, options = law.constants, law.options
    free = [key for key in options if key not in fixed and Kind.MODEL(key) in defaults]
    axes = {key: Axis.of(options[key], float(defaults[Kind.MODEL(key)])) for key in free}
    return {key: axis for key, axis in axes.items() if axis.high > axis.low}
