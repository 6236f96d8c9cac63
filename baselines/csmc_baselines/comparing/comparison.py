"""Policies side by side on one episode."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from csmc_baselines.comparing.lineup import Policies, lineup
from csmc_baselines.comparing.result import Result, shared_conditions
from csmc_baselines.comparing.tuning import Tuning, is_unfair, shown_label, tuned_lineup, tuning_remark
from csmc_baselines.reports.conditions import loss_remark
from csmc_baselines.reports.loss_pictures import loss_pictures
from csmc_baselines.reports.report import Picture, Report, Table
from csmc_gym import Trace
from csmc_gym.base import collected_notes, muted_notes
from csmc_gym.engine import Config
from csmc_gym.envs import ConverterEnv
from csmc_gym.experiment import remark_on
from csmc_gym.model import METRICS, Metric, find_metric, parse_target
from csmc_gym.policies import Target, TargetLike, record
from csmc_gym.scenarios import usual_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Comparison(Result, Mapping[str, dict[str, Any]]):
    """What `compare` found: each policy's metrics by its label. Printing it shows a table.

    Its `plot` draws each policy's waveform and error.

    Attributes:
        traces: Each policy's trace by its label.
        window: The start and stop, in seconds, of the metrics.
        spectral_window: The same for `thd`, `distortion` and `fundamental_error`: the window's longest steady stretch.
        conditions: Everything that the episode was run under, by name, in SI units.
        notes: The notes that the run gave.
        tuned: With `tune`, what was found for each baseline that has options, by label.
    """

    _metrics: dict[str, dict[str, Any]]
    traces: dict[str, Trace]
    window: tuple[float, float]
    spectral_window: tuple[float, float]
    tuned: Mapping[str, Tuning] = field(default_factory=dict, kw_only=True)
    _unfair: bool = field(default=False, kw_only=True)

    def __getitem__(self, label: str) -> dict[str, Any]:
        return self._metrics[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._metrics)

    def __len__(self) -> int:
        return len(self._metrics)

    @property
    def _info(self) -> Mapping[str, Any]:
        return next(iter(self.traces.values())).info

    def _metric(self, name: str) -> Metric:
        return find_metric(name, self._info["statistics"], self._info["units"], "losses" in self._info)

    def _table(self) -> Table:
        rows, info = [], self._info
        any_tripped = any(metrics["tripped"] for metrics in self.values())
        for label, metrics in self.items():
            row = {"policy": shown_label(label, self.tuned), "action": self.traces[label].info["id"].split("-")[-2]}
            rows.append(row | self._cells(metrics) | ({"tripped": metrics["tripped"]} if any_tripped else {}))
        spans = [f"{start * 1e3:,.6g}–{stop * 1e3:,.6g} ms" for start, stop in (self.window, self.spectral_window)]
        spectral = f"; THD and distortion over the last whole cycles of {spans[1]}"
        note = f"Over {spans[0]}, ripple included{spectral * any('thd' in metrics for metrics in self.values())}."
        note += loss_remark(self.conditions)
        note += " A policy that tripped is measured until then." * any_tripped
        return Table(info["plant"], rows, note + tuning_remark(self.tuned, self._unfair))

    def _trade_off(self) -> "Figure":
        from csmc_gym.traces import plots

        info, pairs = self._info, [("switching_frequency", "rmse")]
        pairs += [("switching_loss", "distortion")] * any("distortion" in metrics for metrics in self.values())
        if "losses" in info:
            pairs[1:] = [("switching_power", pairs[-1][1])]
        figure = plots.new_figure(3 + 4 * len(pairs), 4.2)
        for axes, pair in zip(figure.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
            x, y = map(self._metric, pair)
            for k, (label, metrics) in enumerate(self.items()):
                # Later markers are smaller, so that equal results do not hide each other.
                style: Any = {"marker": "osD^v"[k % 5], "color": plots.COLOURS[k % 6], "markersize": max(12 - k / 2, 4)}
                point = metrics.get(pair[0], math.nan) * x.factor, metrics.get(pair[1], math.nan) * y.factor
                axes.plot(*point, linestyle="", label=plots.plain(f" {label}"), **style)
            axes.set(xlabel=x.heading, ylabel=y.heading, yscale="log", xlim=(0, 1.05 * axes.get_xlim()[1]))
            plots.plain_ticks(axes.yaxis)
            axes.grid(alpha=0.25, which="both")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
        return figure

    def _figure(self, with_pyplot: bool = False) -> "Figure":
        from csmc_gym.traces import plots

        first = next(iter(self.traces.values()))
        own = [signal for signal, _ in first.info["statistics"].values() if signal != "error"]
        # An error in two parts has no phases to draw; the plant's first statistic names the part that matters most.
        error = own[0] if own and first.phases("error").shape[1] == 2 else "error"
        panels = [first.info["panels"][0], (error,)]
        return plots.side_by_side(self.traces, panels, with_pyplot=with_pyplot)

    def _report(self) -> Report:
        info = self._info
        pictures = [Picture("trade-off", "Error against switching", self._trade_off)]
        pictures.append(Picture("waveforms", "Waveforms", self._figure))
        lossy = {label: self.traces[label] for label in self if "conduction_power" in self[label]}
        if lossy and "losses" in info:
            pictures += loss_pictures(lossy, self.window, warming=info["losses"]["T_junction"] is None)
        title, introduction = f"Policies on {info['plant']}", "Every policy meets the same episode."
        return Report(title, introduction, [self._table()], pictures, self.conditions, self._plant, self.notes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_experiment" not in state:  # version 0.1.0 kept none
            vars(self)["_plant"] = parse_target(self._info["plant"])[0](**self._info["options"])


def compare(
    target: TargetLike,
    policies: Policies | None = None,
    *,
    seed: int = 0,
    start: float | None = None,
    stop: float | None = None,
    tune: bool = False,
    **keywords: Any,
) -> Comparison:
    """Runs policies on the same episode, each on its own kind of action.

    Args:
        target: A plant's name, an id, or an environment, whose keywords are then used.
        policies: A list, or a dict by label; by default every baseline of the plant. Each is a name
            ("zcsa:d0=0.3", "vsi-d0"), a path, an agent, an SB3 model, a function, or an (id, policy) pair.
        seed: The episode's seed.
        start: The start of the metrics in seconds; by default after the plant's start-up.
        stop: Their end. Spectral metrics use the longest stretch without events between the two.
        tune: Whether each baseline first gets its best options for these conditions, as from `tune`.
        **keywords: Those of `gym.make`. The scenario defaults to a preset's `rated`, `paper`, or the plant's first.
    """
    with collected_notes() as notes:
        asked = Target.of(target, keywords)
        if isinstance(target, str | os.PathLike):
            asked.keywords.setdefault("scenario", usual_scenario(asked.origin.plant_type, keywords.get("preset")))
        experiment, chosen = asked.experiment(), lineup(asked, policies)
        chosen[0].on(experiment).give_notes()
        entries, tuned = tuned_lineup(chosen, experiment, start, stop) if tune else (chosen, {})
        # Every policy is built before any runs, so that a misspelt one costs no time.
        ready = {
            entry.label: (ConverterEnv.of(own, keywords.get("render_mode")), entry.policy.made_for(own.config, {}))
            for entry, own in ((entry, entry.on(experiment)) for entry in entries)
        }
        traces = {label: record(env, policy, seed, label, len(ready)) for label, (env, policy) in ready.items()}
        longest = max(traces.values(), key=lambda trace: trace.t[-1])
        window, spectral = windows(longest, entries[0].on(experiment).config, start, stop)
        metrics = {label: windowed_metrics(trace, window, spectral) for label, trace in traces.items()}
        remark_on(entries[0].on(experiment))
    infos = {label: trace.info for label, trace in traces.items()}
    conditions = shared_conditions({label: {"policy": i["policy"], **i["conditions"]} for label, i in infos.items()})
    conditions |= {"seed": longest.info["seed"], "true_values_at_start": longest.info["parameters"]}
    conditions |= {"window": list(window), "spectral_window": list(spectral)}
    return Comparison(
        metrics,
        traces,
        window,
        spectral,
        _experiment=experiment,
        conditions=conditions,
        notes=tuple(notes),
        tuned=tuned,
        _unfair=is_unfair(chosen, experiment.plant_type),
    )


def windows(
    trace: Trace, config: Config, start: float | None, stop: float | None
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The window of the metrics, and that of the spectral ones."""
    end = trace.t[-1] if stop is None else stop
    if start is not None and trace.info["tripped"] and trace.t[-1] - trace.info["Ts"] / 2 < start < (stop or math.inf):
        return (start, stop or start), (start, stop or start)  # every policy tripped before it
    if start is None:  # on a sample, as in `evaluate`
        start = math.ceil(config.start_up(end) / trace.info["Ts"] - 1e-6) * trace.info["Ts"]
    # Only the parameters decide the windows, and a copy of the other signals would double the memory.
    part = replace(trace, signals={name: trace[name] for name in trace.info["changing"]}).window(start, stop)
    window = round(float(part.t[0]), 12), round(float(part.t[-1]), 12)
    return window, part.steady()


def windowed_metrics(trace: Trace, window: tuple[float, float], spectral: tuple[float, float]) -> dict[str, Any]:
    end = trace.t[-1] - trace.info["Ts"] / 2
    if window[0] > end:
        return {"tripped": True}
    if not trace.info["tripped"]:
        return trace.metrics(*window)
    # What is left of its window may have another steady stretch than the one that the table names.
    with muted_notes():
        metrics = trace.metrics(*window)
    steady = trace.metrics(*spectral) if spectral[0] < end else {}
    statistics = {name: metrics[name] for name in trace.info["statistics"]}
    of_spectrum = {name: value for name, value in steady.items() if _is_spectral(name)}
    return statistics | of_spectrum | {name: value for name, value in metrics.items() if not _is_spectral(name)}


def _is_spectral(name: str) -> bool:
    return name in METRICS and METRICS[name].spectral


def described_rows(result: Comparison) -> list[dict[str, Any]]:
    return [
        {"policy": label, "id": result.traces[label].info["id"], "metrics": result[label]}
        | ({"tuned": result.tuned[label].policy} if label in result.tuned else {})
        for label in result
    ]
