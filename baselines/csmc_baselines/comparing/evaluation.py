"""Policies side by side on many unseen episodes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from csmc_baselines.comparing.comparison import heading
from csmc_baselines.comparing.lineup import lineup, resolve_target
from csmc_baselines.comparing.tuning import Tuning, is_unfair, shown_label, tuned_lineup, tuning_remark
from csmc_baselines.reports.conditions import keeping_notes, loss_remark, shared_conditions
from csmc_baselines.reports.report import Picture, Report, Table, cell_text
from csmc_gym import Plant
from csmc_gym.base import PathLike, checks
from csmc_gym.devices import LOSS_METRICS
from csmc_gym.engine import preflight, program_for
from csmc_gym.envs import MAX_MEMBERS, check_seed, config_of, configure, keeps_definition
from csmc_gym.model import Kind, parse_target
from csmc_gym.policies import checked_window, conditions_of, judge, policy_name, remark_on
from csmc_gym.traces import MAXIMISED, STATISTICS, Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Validation starts at 2**40 and training at 2**48.
FIRST_TEST_SEED = 2**32
RESAMPLES = 2000
TOLERANCE = (0.8, 1.2)
PASSIVE_UNITS = ("H", "F", "Ω")


def metric_heading(plant: Plant, metric: str) -> tuple[str, float]:
    """A metric's column heading, and the factor into the unit that the heading names."""
    statistics = {**STATISTICS, **plant.statistics}
    return heading(metric, {"statistics": statistics, "units": plant.units, "losses": metric not in statistics})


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
class Evaluation(Mapping[str, dict[str, Any]]):
    """What `evaluate` found: by label, each policy's mean metrics and its count of `trips`. Printing it shows a table.

    In an episode that trips, errors are infinite, the reward is zero from then on, and other metrics are NaN.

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
    _plant: Plant
    conditions: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    tuned: Mapping[str, Tuning] = field(default_factory=dict, kw_only=True)
    _unfair: bool = field(default=False, kw_only=True)

    def __getitem__(self, label: str) -> dict[str, Any]:
        means = {metric: float(self.episodes[label][metric].mean()) for metric in self._metrics}
        return means | {"trips": int(self.episodes[label]["tripped"].sum())}

    def __iter__(self) -> Iterator[str]:
        return iter(self.episodes)

    def __len__(self) -> int:
        return len(self.episodes)

    def __repr__(self) -> str:
        return str(self._table())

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
            episode = int(values.argmin() if metric in MAXIMISED else values.argmax())
            return float(values[episode]), self.seeds[episode]

        return {label: {m: extreme(m, self.episodes[label][m]) for m in self._metrics} for label in self}

    def win_rate(self, policy: str, rival: str, metric: str = "rmse") -> float:
        """The share of episodes in which `policy` has the better value of the metric. A trip never wins."""
        ours, theirs = (self.episodes[checks.choice("policy", label, self)] for label in (policy, rival))
        checks.choice("metric", metric, self._metrics)
        better = ours[metric] > theirs[metric] if metric in MAXIMISED else ours[metric] < theirs[metric]
        return float(np.mean(~ours["tripped"] & (better | theirs["tripped"])))

    def _table(self, title: str = "") -> Table:
        rows, first = [], next(iter(self))
        any_tripped = any(means["trips"] for means in self.values())
        for label, means in self.items():
            row: dict[str, Any] = {"policy": shown_label(label, self.tuned)}
            row |= {"action": self.ids[label].split("-")[-2]} if len(set(self.ids.values())) > 1 else {}
            for metric in [m for m in self._metrics if m != "switching_loss" or "switching_power" not in means]:
                name, factor = metric_heading(self._plant, metric)
                row[name] = means[metric] * factor
                if metric == "rmse":
                    low, high = self.intervals[label][metric]
                    row["95 % interval"] = None if np.isnan(low) else f"{cell_text(low)}–{cell_text(high)}"
                    row |= {"median": float(np.median(self.episodes[label][metric]))} if any_tripped else {}
                    row["worst"] = self.worst[label][metric][0]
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

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draws the share of episodes within each RMSE, and saves the figure to `path` if given."""
        from csmc_gym.traces import plots

        return plots.shown_or_saved(self._figure, path)

    def _figure(self, with_pyplot: bool = False) -> "Figure":
        from csmc_gym.traces import plots

        figure = plots.new_figure(8, 4.5, with_pyplot=with_pyplot)
        axes = figure.subplots()
        for k, (label, values) in enumerate(self.episodes.items()):
            errors = np.sort(values["rmse"][~values["tripped"]])
            style: dict[str, Any] = {"color": plots.COLOURS[k % 6], "linestyle": ("-", "--", ":", "-.")[k // 6 % 4]}
            shares = np.arange(1, len(errors) + 1) * 100 / len(self.seeds)
            axes.step(errors, shares, where="post", label=plots.plain(f" {label}"), **style)
        axes.set(xlabel=metric_heading(self._plant, "rmse")[0], ylabel="episodes within it (%)", ylim=(0, 101))
        if any(np.any(np.isfinite(values["rmse"]) & (values["rmse"] > 0)) for values in self.episodes.values()):
            axes.set_xscale("log")
            plots.plain_ticks(axes.xaxis)
        axes.grid(alpha=0.25, which="both")
        figure.legend(loc="outside right upper", frameon=False)
        return figure

    def save_report(self, path: PathLike) -> None:
        """Writes the table and plot as one self-contained page: to an .html path, or as report.html in a folder."""
        report_of({"episodes": (self._plant.name, self)}).save(path)


def report_of(results: Mapping[str, tuple[str, Evaluation]]) -> Report:
    """One page for evaluations, each with its title, by the stem of its picture's file."""
    tables = [result._table(title) for title, result in results.values()]
    pictures = [Picture(name, title, result._figure) for name, (title, result) in results.items()]
    plant = next(iter(results.values()))[1]._plant
    conditions = shared_conditions({name: result.conditions for name, (_, result) in results.items()})
    notes = list(dict.fromkeys(note for _, result in results.values() for note in result.notes))
    introduction = "Every policy meets the same episodes."
    return Report(f"Policies on {plant.name}", introduction, tables, pictures, conditions, plant, notes)


@keeping_notes
@keeps_definition
def evaluate(
    target: Any,
    policies: Any = None,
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
        policies: A list, or a dict by label; by default every baseline of the plant. Each is a baseline's name
            ("zcsa:d0=0.3"), an agent, an SB3 model, a function of the observation, or an (id, policy) pair.
        episodes: How many.
        seed: The first episode's seed; the others count up from it. `train` never uses the default range.
        start: The start of the metrics in seconds; by default after the plant's start-up.
        stop: Their end; by default the episode's.
        tune: Whether each baseline first gets its best options for these conditions, as from `tune`.
        **keywords: Those of `gym.make`, such as `mismatch`. The scenario defaults to `random`.
    """
    target, keywords = resolve_target(target, keywords)
    count, first = checks.integer("episodes", episodes, 1, MAX_MEMBERS), check_seed(seed)
    entries, seeds = lineup(target, policies), range(first, first + count)
    entries, tuned = tuned_lineup(entries, keywords, start, stop) if tune else (entries, {})
    kinds = {(entry.env_id, entry.observations): entry.keywords(keywords) for entry in entries}
    made = {kind: gym.make_vec(kind[0], num_envs=count, **own) for kind, own in kinds.items()}
    vectors: dict[str, Any] = {entry.label: made[entry.env_id, entry.observations] for entry in entries}
    config = config_of(vectors[entries[0].label])
    window = checked_window(config, start, stop)
    # Every policy is built before any runs, so that a misspelt one costs no time.
    ready = [(entry, entry.policy_for(vectors[entry.label])) for entry in entries]
    values = {entry.label: judge(vectors[entry.label], policy, seeds, *window) for entry, policy in ready}
    for name in LOSS_METRICS if config.structure.stage else ():
        if all(np.isnan(each[name]).all() and not each["tripped"].any() for each in values.values()):
            values = {label: {key: v for key, v in each.items() if key != name} for label, each in values.items()}
    remark_on(vectors[entries[0].label], {entry.label: policy for entry, policy in ready})
    conditions = shared_conditions(
        {
            entry.label: {"policy": policy_name(policy), **conditions_of(vectors[entry.label], policy)}
            for entry, policy in ready
        }
    )
    conditions |= {"episodes": count, "seed": first, "window": list(window)}
    ids = {entry.label: entry.env_id for entry in entries}
    return Evaluation(
        values, seeds, ids, window, config.plant, conditions=conditions, tuned=tuned, _unfair=is_unfair(entries)
    )


def nominal_and_mismatched(target: str, keywords: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, Any]]:
    """The `mismatch` that undoes any in the keywords or their scenario, and the one to set against it.

    That is the one given or else ±20 % on each inductance, capacitance and resistance that the plant lets vary so far.
    """
    plant_type = parse_target(target)[0]
    config = configure(plant_type, plant_type.actions[0], keywords)
    if names := sorted(config.structure.mismatched):
        rows = {name: Kind.GIVEN("mismatch", name) for name in names}
        ends = {name: (config.given[row], config.given.get(f"{row}/high")) for name, row in rows.items()}
        return dict.fromkeys(names, 1.0), {n: low if high is None else (low, high) for n, (low, high) in ends.items()}

    def allowed(mismatch: dict[str, Any]) -> bool:
        try:
            varied = configure(plant_type, plant_type.actions[0], {**keywords, "mismatch": mismatch})
            preflight(varied, program_for(varied.structure))
        except ValueError:
            return False
        return True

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
