"""Policies side by side on many unseen episodes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from csmc_baselines.comparing.lineup import Policies, lineup
from csmc_baselines.comparing.result import Result, shared_conditions
from csmc_baselines.comparing.tuning import Tuning, is_unfair, note_if_weaker, shown_label, tuned_lineup, tuning_remark
from csmc_baselines.reports.conditions import loss_remark
from csmc_baselines.reports.report import Picture, Report, Table, cell_text
from csmc_gym.base import checks, collected_notes
from csmc_gym.devices import LOSS_METRICS
from csmc_gym.engine import DEVICE
from csmc_gym.envs import MAX_MEMBERS, check_seed
from csmc_gym.experiment import Experiment, remark_on
from csmc_gym.model import Kind
from csmc_gym.policies import Target, TargetLike, judge
from csmc_gym.traces import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Validation starts at 2**40 and training at 2**48.
FIRST_TEST_SEED = 2**32
RESAMPLES = 2000
TOLERANCE = (0.8, 1.2)
PASSIVE_UNITS = ("H", "F", "Ω")


def bootstrap_intervals(samples: Array) -> Array:
    """The 95 % percentile interval of the mean of each row. NaN where a row is not finite, or too short to tell."""
    count, usable = samples.shape[1], np.isfinite(samples).all(axis=1)
    result = np.full((len(samples), 2), np.nan)
    if count > 1 and usable.any():
        rng, rows = np.random.default_rng(0), samples[usable]
        means = [rows @ np.bincount(rng.integers(count, size=count), minlength=count) for _ in range(RESAMPLES)]
        result[usable] = np.quantile(means, [0.025, 0.975], axis=0).T / count
    return result


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation(Result, Mapping[str, dict[str, Any]]):
    """What `evaluate` found: by label, each policy's mean metrics and its count of `trips`. Printing it shows a table.

    In an episode that trips, errors are infinite, the reward is zero from then on, and other metrics are NaN. Its
    `plot` draws the share of episodes within each RMSE.

    Attributes:
        episodes: By label and metric, an array with the value of each episode; `tripped` is among them.
        seeds: The seed of each episode.
        ids: The id that each policy ran on.
        window: The start and stop, in seconds, of the metrics. An infinite stop is the episode's end.
        conditions: Everything that the episodes were run under, by name, in SI units.
        notes: The notes that the run gave.
        tuned: With `tune`, what was found for each baseline that has options, by label.
    """

    episodes: dict[str, dict[str, Array]]
    seeds: range
    ids: dict[str, str]
    window: tuple[float, float]
    tuned: Mapping[str, Tuning] = field(default_factory=dict, kw_only=True)
    _unfair: bool = field(default=False, kw_only=True)

    def __getitem__(self, label: str) -> dict[str, Any]:
        means = {metric: float(self.episodes[label][metric].mean()) for metric in self._metrics}
        return means | {"trips": int(self.episodes[label]["tripped"].sum())}

    def __iter__(self) -> Iterator[str]:
        return iter(self.episodes)

    def __len__(self) -> int:
        return len(self.episodes)

    @property
    def _metrics(self) -> list[str]:
        return [metric for metric in next(iter(self.episodes.values())) if metric != "tripped"]

    @cached_property
    def intervals(self) -> dict[str, dict[str, tuple[float, float]]]:
        """By label and metric, the 95 % bootstrap confidence interval of the mean."""
        samples = np.array([self.episodes[label][metric] for label in self for metric in self._metrics])
        ends = iter(bootstrap_intervals(samples).tolist())
        return {label: {metric: tuple(next(ends)) for metric in self._metrics} for label in self}

    @cached_property
    def worst(self) -> dict[str, dict[str, tuple[float, int]]]:
        """By label and metric, the highest value (the lowest `reward` or `efficiency`) and the seed of its episode."""

        def extreme(metric: str, values: Array) -> tuple[float, int]:
            episode = int(self._metric(metric).cost(values).argmax())
            return float(values[episode]), self.seeds[episode]

        return {label: {m: extreme(m, self.episodes[label][m]) for m in self._metrics} for label in self}

    def win_rate(self, policy: str, rival: str, metric: str = "rmse") -> float:
        """The share of episodes in which `policy` has the better value of the metric. A trip never wins."""
        ours, theirs = (self.episodes[checks.choice("policy", label, self)] for label in (policy, rival))
        checks.choice("metric", metric, self._metrics)
        cost = self._metric(metric).cost
        better = cost(ours[metric]) < cost(theirs[metric])
        return float(np.mean(~ours["tripped"] & (better | theirs["tripped"])))

    def _table(self, title: str = "") -> Table:
        rows, first = [], next(iter(self))
        any_tripped = any(means["trips"] for means in self.values())
        for label, means in self.items():
            row: dict[str, Any] = {"policy": shown_label(label, self.tuned)}
            row |= {"action": self.ids[label].split("-")[-2]} if len(set(self.ids.values())) > 1 else {}
            low, high = self.intervals[label]["rmse"]
            row |= self._cells({"rmse": means["rmse"]})
            row["95 % interval"] = None if np.isnan(low) else f"{cell_text(low)}–{cell_text(high)}"
            row |= {"median": float(np.median(self.episodes[label]["rmse"]))} if any_tripped else {}
            row["worst"] = self.worst[label]["rmse"][0]
            row |= self._cells({metric: means[metric] for metric in self._metrics})
            row["trips"] = means["trips"]
            if len(self) > 1:
                row["beaten (%)"] = None if label == first else 100 * self.win_rate(first, label)
            rows.append(row)
        start, stop = self.window
        counted = f"Means of {len(self.seeds):,} episodes (seeds from" if len(self.seeds) > 1 else "One episode (seed"
        note = f"{counted} {self.seeds[0]}), from {start * 1e3:,.6g} ms to "
        note += f"{stop * 1e3:,.6g} ms." if np.isfinite(stop) else "the end."
        note += loss_remark(self.conditions)
        note += f" Beaten: the episodes in which {first} has the lower RMSE." * (len(self) > 1)
        note += " A trip counts as an infinite error, and earns no more reward." * any_tripped
        errors = np.array([values["rmse"] for values in self.episodes.values()])
        if len(self.seeds) > 1 and np.isfinite(errors).any() and np.all(errors == errors[:, :1]):
            note += ' All episodes are the same one: for statistics, use the scenario "random" or a range.'
        return Table(title or self._plant.name, rows, note + tuning_remark(self.tuned, self._unfair))

    def _figure(self, with_pyplot: bool = False) -> "Figure":
        from csmc_gym.traces import plots

        figure = plots.new_figure(8, 4.5, with_pyplot=with_pyplot)
        axes = figure.subplots()
        for k, (label, values) in enumerate(self.episodes.items()):
            errors = np.sort(values["rmse"][~values["tripped"]])
            style: dict[str, Any] = {"color": plots.COLOURS[k % 6], "linestyle": ("-", "--", ":", "-.")[k // 6 % 4]}
            shares = np.arange(1, len(errors) + 1) * 100 / len(self.seeds)
            axes.step(errors, shares, where="post", label=plots.plain(f" {label}"), **style)
        axes.set(xlabel=self._metric("rmse").heading, ylabel="episodes within it (%)", ylim=(0, 101))
        if any(np.any(np.isfinite(values["rmse"]) & (values["rmse"] > 0)) for values in self.episodes.values()):
            axes.set_xscale("log")
            plots.plain_ticks(axes.xaxis)
        axes.grid(alpha=0.25, which="both")
        figure.legend(loc="outside right upper", frameon=False)
        return figure

    def _report(self) -> Report:
        return joint_report({"episodes": (self._plant.name, self)})


def joint_report(results: Mapping[str, tuple[str, Evaluation]]) -> Report:
    """One page for evaluations, each with its title, by the stem of its picture's file."""
    tables = [result._table(title) for title, result in results.values()]
    pictures = [Picture(name, title, result._figure) for name, (title, result) in results.items()]
    plant = next(iter(results.values()))[1]._plant
    conditions = shared_conditions({name: result.conditions for name, (_, result) in results.items()})
    notes = list(dict.fromkeys(note for _, result in results.values() for note in result.notes))
    introduction = "Every policy meets the same episodes."
    return Report(f"Policies on {plant.name}", introduction, tables, pictures, conditions, plant, notes)


def evaluate(
    target: TargetLike,
    policies: Policies | None = None,
    *,
    episodes: int = 1000,
    seed: int = FIRST_TEST_SEED,
    start: float | None = None,
    stop: float | None = None,
    tune: bool = False,
    **keywords: Any,
) -> Evaluation:
    """Runs policies on the same episodes, each on its own kind of action.

    Args:
        target: A plant's name, an id, or an environment, whose keywords are then used.
        policies: A list, or a dict by label; by default every baseline of the plant. Each is a name
            ("zcsa:d0=0.3", "vsi-d0"), a path, an agent, an SB3 model, a function, or an (id, policy) pair.
        episodes: How many.
        seed: The first episode's seed; the others count up from it. `train` never uses the default range.
        start: The start of the metrics in seconds; by default after the plant's start-up.
        stop: Their end; by default the episode's.
        tune: Whether each baseline first gets its best options for these conditions, as from `tune`.
        **keywords: Those of `gym.make`, such as `mismatch`. The scenario defaults to `random`.
    """
    count, first = checks.integer("episodes", episodes, 1, MAX_MEMBERS), check_seed(seed)
    with collected_notes() as notes:
        asked, seeds = Target.of(target, keywords), range(first, first + count)
        experiment, entries = asked.experiment(count), lineup(asked, policies)
        shown = entries[0].on(experiment)
        shown.give_notes()
        window = shown.window(start, stop)
        as_given = {entry.label: entry.policy for entry in entries}
        entries, tuned = tuned_lineup(entries, experiment, start, stop) if tune else (entries, {})
        own = {entry.label: entry.on(experiment) for entry in entries}
        # Every policy is built before any runs, so that a misspelt one costs no time.
        ready = {entry.label: entry.policy.made_for(own[entry.label].config, {}) for entry in entries}
        values = {label: judge(own[label], policy, seeds, *window) for label, policy in ready.items()}
        for label, tuning in tuned.items():
            untuned = partial(judge, own[label], as_given[label], seeds, *window, watts=False)
            note_if_weaker(label, tuning, values[label], untuned)
        remark_on(shown)
        for label, policy in ready.items():
            policy.remark_on(own[label], label)
    for name in LOSS_METRICS if shown.config.structure[DEVICE] else ():
        if all(np.isnan(each[name]).all() and not each["tripped"].any() for each in values.values()):
            values = {label: {key: v for key, v in each.items() if key != name} for label, each in values.items()}
    described = {label: {"policy": policy.name, **own[label].describe()} for label, policy in ready.items()}
    for label, policy in ready.items():
        described[label] |= {"wrappers": policy.wrappers.names} if policy.wrappers else {}
    return Evaluation(
        values,
        seeds,
        {label: each.id for label, each in own.items()},
        window,
        _experiment=experiment,
        conditions=shared_conditions(described) | {"episodes": count, "seed": first, "window": list(window)},
        notes=tuple(notes),
        tuned=tuned,
        _unfair=is_unfair(entries, experiment.plant_type),
    )


def nominal_and_mismatched(experiment: Experiment) -> tuple[dict[str, float], dict[str, Any]]:
    """The `mismatch` that undoes any that the experiment has, and the one to set against it.

    That is its own or else ±20 % on each inductance, capacitance and resistance that the plant lets vary so far.
    """
    config = experiment.unchecked
    if names := sorted(config.structure.mismatched):
        rows = {name: Kind.GIVEN("mismatch", name) for name in names}
        ends = {name: (config.given[row], config.given.get(f"{row}/high")) for name, row in rows.items()}
        return dict.fromkeys(names, 1.0), {n: low if high is None else (low, high) for n, (low, high) in ends.items()}

    def allowed(mismatch: dict[str, Any]) -> bool:
        try:
            return bool(experiment.replace(mismatch=mismatch).config)
        except ValueError:
            return False

    passive = [n for n, p in config.plant.parameters.items() if p.kind == "component" and p.unit in PASSIVE_UNITS]
    mismatch: dict[str, Any] = dict.fromkeys(passive, TOLERANCE)
    if not allowed(mismatch):
        mismatch = {}
        for name in passive:
            mismatch |= {name: TOLERANCE} if allowed(mismatch | {name: TOLERANCE}) else {}
    return {}, mismatch


def described_policies(result: Evaluation, per_episode: bool) -> list[dict[str, Any]]:
    return [
        {
            "policy": label,
            "id": result.ids[label],
            **({"tuned": result.tuned[label].policy} if label in result.tuned else {}),
            "metrics": result[label],
            "intervals": result.intervals[label],
            "worst": {m: {"value": value, "seed": seed} for m, (value, seed) in result.worst[label].items()},
            "win_rates": {rival: result.win_rate(label, rival) for rival in result if rival != label},
        }
        | ({"episodes": result.episodes[label]} if per_episode else {})
        for label in result
    ]
