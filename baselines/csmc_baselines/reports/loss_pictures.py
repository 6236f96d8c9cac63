"""A report's pictures of where the watts go, and of how hot the junctions get."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from csmc_baselines.reports.report import Picture
from csmc_gym import Trace
from csmc_gym.base import muted_notes
from csmc_gym.devices import Losses

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_SPAN = 1.0  # K


def loss_pictures(traces: Mapping[str, Trace], window: tuple[float, float], *, warming: bool) -> list[Picture]:
    """Of traces that have losses in the window. `warming` says whether they have temperatures too."""

    @cache
    def found() -> dict[str, Losses]:
        with muted_notes():  # the metrics have given them
            return {label: trace.losses(*window) for label, trace in traces.items()}

    pictures = [Picture("losses", "Losses by device", lambda: _by_device(found()))]
    title = "Junction temperature over a cycle, in the periodic steady state"
    return pictures + [Picture("junctions", title, lambda: _over_a_cycle(found()))] * warming


def _by_device(by_label: Mapping[str, Losses]) -> "Figure":
    from csmc_gym.traces import plots

    names = list(next(iter(by_label.values())).conduction)
    parts = sorted({name.split("_")[0] for name in names}, key=lambda part: (part[0] == "D", part))
    columns = min(len(by_label), 4 if len(parts) <= 4 else 3)
    rows = -(-len(by_label) // columns)
    figure = plots.new_figure(max(2.75 * columns, 6), 0.6 + 2.4 * rows)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes, (label, losses) in zip(panels.flat, by_label.items(), strict=False):
        conduction, switching = (
            np.array([np.mean([watts[name] for name in names if name.startswith(part)]) for part in parts])
            for watts in (losses.conduction, losses.switching)
        )
        axes.bar(parts, conduction, color=plots.COLOURS[0], label="conduction")
        axes.bar(parts, switching, bottom=conduction, color=plots.COLOURS[1], label="switching and recovery")
        total = losses.metrics["conduction_power"] + losses.metrics["switching_power"]
        axes.set_title(plots.plain(f"{label}: {total:.4g} W in all"), fontsize="medium")
        axes.tick_params(axis="x", labelsize="small")
        axes.use_sticky_edges = False
    panels[0, 0].set_ylim(bottom=0)
    for axes in panels.flat[len(by_label) :]:
        axes.remove()
    figure.supylabel("loss, mean of the legs (W)", fontsize="medium")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def _over_a_cycle(by_label: Mapping[str, Losses]) -> "Figure":
    from csmc_gym.traces import plots

    figure = plots.new_figure(11, 4.2)
    for axes, kind in zip(figure.subplots(1, 2, sharey=True), ("transistor", "diode"), strict=True):
        for k, (label, losses) in enumerate(by_label.items()):
            T = max((T for name, T in losses.junction.items() if name[0] == kind[0].upper()), key=np.max)
            # The course repeats itself, so the cycle around its peak may wrap round.
            count = max(round(len(T) / losses.cycles), 1)
            shown = np.roll(T, count // 2 - T.argmax())[:count]
            style = {"color": plots.COLOURS[k % 6], "linestyle": ("-", "--", ":", "-.")[k // 6 % 4]}
            axes.plot((losses.t[:count] - losses.t[count // 2]) * 1e3, shown, label=plots.plain(f" {label}"), **style)
        axes.set(title=f"The hottest {kind}", xlabel="time from its peak (ms)")
        axes.grid(alpha=0.25)
    # A steady converter's temperature varies only by rounding, which must not fill the picture.
    low, high = axes.get_ylim()
    margin = max(LEAST_SPAN - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)
    figure.supylabel("junction temperature (°C)", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure
