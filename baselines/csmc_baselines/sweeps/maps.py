"""Heat maps and curves of a sweep. Importing this file imports matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from csmc_baselines.sweeps.axes import Axis
from csmc_gym.base import checks
from csmc_gym.model import Metric
from csmc_gym.traces import Array, plots

MOST_BINS, MOST_TICKS, PANELS_A_ROW = 16, 7, 3
BLANK = "0.8"


Rows = Mapping[str, Array]


class Bins(NamedTuple):
    """The cells along one side of a map: a grid's values, or ranges that hold equal shares of the draws."""

    axis: Axis
    centres: Array
    edges: Array | None

    @classmethod
    def of(cls, axis: Axis, count: int) -> "Bins":
        if axis.setting.unit is None:
            return cls(axis, axis.values, None)
        if not axis.drawn or len(np.unique(axis.values)) <= count:
            return cls(axis, np.unique(axis.values), None)
        marks = np.quantile(axis.values, np.linspace(0, 1, 2 * count + 1))
        return cls(axis, marks[1::2], marks[2:-1:2])

    def cells(self, values: Array) -> Array:
        """Each value's cell; -1 where the policy lacks this option."""
        if self.axis.setting.unit is None:
            index = {name: k for k, name in enumerate(self.centres)}
            return np.array([index.get(name, -1) for name in values])
        found = np.searchsorted(self.centres if self.edges is None else self.edges, values)
        return np.where(np.isnan(values), -1, found)

    def mark(self, side: Any) -> None:
        ticks = range(
            0, len(self.centres), 1 if self.axis.setting.unit is None else -(-len(self.centres) // MOST_TICKS)
        )
        texts = [f"{c:.3g}" if isinstance(c, float) else plots.plain(str(c)) for c in self.centres[ticks]]
        side.set_ticks(ticks, texts, rotation=30 * (side.axis_name == "x" and sum(map(len, texts)) > 32))
        side.set_label_text(label(self.axis))


class Panel(NamedTuple):
    title: str
    scale: str  # panels with the same scale share their colours
    cells: Array


def label(axis: Axis) -> str:
    return plots.plain(f"{axis.name} ({axis.setting.unit})" if axis.setting.unit else axis.name)


def sides(axes: Sequence[Axis], x: str | None, y: str | None) -> list[Axis]:
    by_name = {axis.name: axis for axis in axes}
    named = [by_name[checks.choice("swept name", name, by_name)] for name in (x, y) if name is not None]
    if x is not None and x == y:
        raise ValueError(f"x and y are both {x}")
    if y is None and named:
        return named
    varied = [axis for axis in axes if len(axis.values) > 1 and axis.name not in (x, y)]
    varied.sort(key=lambda axis: axis.option is not None)
    return [*varied[: 2 - len(named)], *named]


def means(rows: Rows, column: str, bins: Sequence[Bins]) -> Array:
    """Over the rows in each cell. A policy that lacks a side's option has the same value all along that side."""
    cells = [side.cells(rows[side.axis.name]) for side in bins]
    shape = [len(side.centres) if (cell >= 0).all() else 1 for side, cell in zip(bins, cells, strict=True)]
    flat, size = np.ravel_multi_index([np.maximum(cell, 0) for cell in cells], shape), int(np.prod(shape))
    values = np.where(rows["failure"] == "", rows[column], np.nan)
    with np.errstate(invalid="ignore"):
        result = np.bincount(flat, values, size) / np.bincount(flat, minlength=size)
    return np.broadcast_to(result.reshape(shape), [len(side.centres) for side in bins])


def draw(
    by_policy: Mapping[str, Rows], chosen: Sequence[Axis], options: Sequence[Axis], metric: Metric, with_pyplot: bool
) -> Figure:
    """Draws the metric over the `chosen` axes. Each policy's rows must be those with its best `options`."""
    column, name, factor = metric.name, metric.heading, metric.factor
    draws = [len(axis.values) for axis in chosen if axis.drawn]
    count = int(np.clip((draws[0] / 10) ** (1 / len(draws)), 2, MOST_BINS)) if draws else 0
    bins = [Bins.of(axis, count) for axis in chosen]

    def tuned(rows: Rows) -> list[Axis]:
        return [
            a for a in options if (rows[a.name][0] != "" if a.setting.unit is None else np.isfinite(rows[a.name][0]))
        ]

    titles = {
        policy: f"{policy}, best {', '.join(axis.name for axis in tuned(rows))}" if tuned(rows) else policy
        for policy, rows in by_policy.items()
    }
    if len(bins) < 2:
        figure = plots.new_figure(8, 4.5, with_pyplot=with_pyplot)
        _curves(figure, {titles[policy]: rows for policy, rows in by_policy.items()}, metric, bins)
        return figure
    panels = [Panel(titles[policy], name, means(rows, column, bins) * factor) for policy, rows in by_policy.items()]
    for policy, rows in by_policy.items():
        usable = np.isfinite(means(rows, "rmse", bins))
        for axis in [axis for axis in tuned(rows) if axis.setting.unit is not None]:
            cells = np.where(usable, means(rows, axis.name, bins), np.nan)
            panels.append(Panel(f"the best {axis.name} of {policy}", label(axis), cells))
    return heat_maps(panels, bins, with_pyplot=with_pyplot)


def _curves(figure: Figure, by_title: dict[str, Rows], metric: Metric, bins: list[Bins]) -> None:
    column, name, factor = metric.name, metric.heading, metric.factor
    axes = figure.subplots()
    for k, (title, rows) in enumerate(by_title.items()):
        style: dict[str, Any] = {"color": plots.COLOURS[k % 6], "linestyle": ("-", "--", ":", "-.")[k // 6 % 4]}
        style["label"] = plots.plain(f" {title}")
        if bins:
            numeric = bins[0].axis.setting.unit is not None
            along = bins[0].centres if numeric else np.arange(len(bins[0].centres))
            axes.plot(along, means(rows, column, bins) * factor, marker="o" if len(along) < 50 else "", **style)
        else:
            values = np.sort(rows[column] * factor)
            axes.step(values, np.arange(1, len(values) + 1) * 100 / len(values), where="post", marker=".", **style)
    if not bins:
        axes.set(xlabel=plots.plain(name), ylabel="cases within it (%)")
    else:
        axes.set(xlabel=label(bins[0].axis), ylabel=plots.plain(name))
        if not numeric:
            bins[0].mark(axes.xaxis)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside right upper", frameon=False)


def heat_maps(panels: Sequence[Panel], bins: Sequence[Bins], *, with_pyplot: bool = False) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), PANELS_A_ROW)
    lines = -(-len(panels) // columns)
    figure = plots.new_figure(4.3 * columns, 3.3 * lines + 0.3, with_pyplot=with_pyplot)
    scales = list(dict.fromkeys(panel.scale for panel in panels))
    for k, panel in enumerate(panels):
        alike = np.array([other.cells for other in panels if other.scale == panel.scale])
        palette = "viridis" if panel.scale == scales[0] else "cividis"
        _heat_map(figure.add_subplot(lines, columns, k + 1), panel, bins, alike[np.isfinite(alike)], palette)
    if not all(np.isfinite(panel.cells).all() for panel in panels):
        blank = Patch(color=BLANK, label="a case tripped or failed, or there is none")
        figure.legend(handles=[blank], loc="outside lower center", frameon=False)
    return figure


def _heat_map(axes: Axes, panel: Panel, bins: Sequence[Bins], values: Array, palette: str) -> None:
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    wide = palette == "viridis" and low > 0 and high > 10 * low
    colours = colormaps[palette].with_extremes(bad=BLANK)
    norm = (LogNorm if wide else Normalize)(low, high)
    cells = np.ma.masked_invalid(panel.cells.T)
    image = axes.imshow(cells, colours, norm, origin="lower", aspect="auto", interpolation="nearest")
    bar = axes.figure.colorbar(image, label=plots.plain(panel.scale))
    if wide:
        plots.plain_ticks(bar.ax.yaxis)
    axes.set_title(plots.plain(panel.title), fontsize="medium")
    bins[0].mark(axes.xaxis)
    bins[1].mark(axes.yaxis)
