"""Figures of traces. Importing this file imports matplotlib."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from csmc_gym.base import checks
from csmc_gym.base.files import PathLike, atomic_path
from csmc_gym.traces.waveforms import Waveforms

# Told apart also with a colour vision deficiency.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
FORMATS = (".png", ".svg", ".pdf", ".jpg")


def plain(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(width: float, height: float, *, with_pyplot: bool = False) -> Figure:
    """With pyplot the figure appears in notebooks and in `plt.show()`; without, it needs no screen and no closing."""
    if with_pyplot:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    return Figure(figsize=(width, height), layout="constrained")


def check_format(path: PathLike) -> None:
    checks.choice("picture type", Path(path).suffix.lower(), FORMATS)


def save_figure(figure: Figure, path: PathLike) -> None:
    check_format(path)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110)


def shown_or_saved(draw: Callable[[bool], Figure], path: PathLike | None) -> Figure:
    """What every public `plot` does. `draw` takes `with_pyplot`."""
    figure = draw(path is None)
    if path is not None:
        save_figure(figure, path)
    return figure


def plain_ticks(axis: Axis) -> None:
    """Labels a logarithmic axis with ordinary numbers: at 1, 2 and 5, or more or fewer as its span needs."""

    def text(value: float, _: Any) -> str:
        low, high = sorted(axis.get_view_interval())
        digits = "123456789" if high < 5 * low else "125" if high < 1000 * low else "1"
        return f"{value:g}" if f"{value:e}"[0] in digits else ""

    axis.set_major_formatter(FuncFormatter(text))
    axis.set_minor_formatter(FuncFormatter(text))


def label(trace: Waveforms, name: str) -> str:
    unit = trace.info["units"].get(name)
    return plain(f"{name} ({unit})" if unit else name)


def draw_signals(axes: Axes, trace: Waveforms, names: Sequence[str], *, legend: bool = True) -> None:
    """Signals over time. The first is drawn in colour, by phase; the others, such as its reference, dashed."""
    for rank, name in enumerate(names):
        columns = trace.phases(name).T
        for k, column in enumerate(columns):
            style: dict[str, Any] = {"color": COLOURS[k], "linewidth": 0.7}
            # A legend leaves out a label that begins with an underscore.
            shown = f" {name}" if name.startswith("_") else name
            style["label"] = f"{shown}_{'abcn'[k]}" if len(columns) > 1 else shown
            if rank:
                colour = "black" if rank == 1 else COLOURS[rank + 2]
                style = {"color": colour, "linewidth": 0.8, "linestyle": "--", "label": None if k else shown}
            axes.plot(trace.t * 1e3, column, drawstyle="steps-post" if trace.is_held(name) else "default", **style)
    axes.set_ylabel(label(trace, names[0]))
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    if legend and len(axes.lines) > 1:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, fontsize=8, frameon=False, borderpad=0)


def draw_plane(axes: Axes, trace: Waveforms, name: str, reach: float | None = None) -> None:
    """A complex signal in its plane. By default the view leaves out the rare far points of start-up and steps."""
    z = trace[name]
    reach = reach or 1.3 * float(np.quantile(np.abs(z), 0.99)) or 1.0
    axes.plot(z.real, z.imag, color=COLOURS[0], linewidth=0.4, alpha=0.6)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel=f"Re {label(trace, name)}", ylabel=f"Im {label(trace, name)}")
    axes.grid(alpha=0.25)


def draw_trace(figure: Figure, trace: Waveforms, panels: Sequence[Sequence[str]], plane: str | None) -> None:
    plane = plane if plane is not None and plane in trace and np.iscomplexobj(trace[plane]) else None
    grid = figure.add_gridspec(len(panels), 2 if plane else 1, width_ratios=[2.2, 1] if plane else [1])
    column: list[Axes] = []
    for row, names in enumerate(panels):
        column.append(figure.add_subplot(grid[row, 0], sharex=column[0] if column else None))
        draw_signals(column[-1], trace, names)
        column[-1].tick_params(labelbottom=row == len(panels) - 1)
    column[-1].set_xlabel("t (ms)")
    if plane:
        draw_plane(figure.add_subplot(grid[:, 1]), trace, plane)


def trace_figure(trace: Waveforms, signals: Sequence[str] | None = None, *, with_pyplot: bool = False) -> Figure:
    if signals is None:
        panels = [*trace.info["panels"], *([("d0",)] if "d0" in trace and np.ptp(trace["d0"]) > 0 else [])]
    else:
        panels = [(name,) for name in ([signals] if isinstance(signals, str) else signals)]
    figure = new_figure(11, 1 + 1.8 * len(panels), with_pyplot=with_pyplot)
    draw_trace(figure, trace, panels, None if signals else trace.info["plane"])
    tripped = f", tripped at {trace.t[-1] * 1e3:.4g} ms" if trace.info["tripped"] else ""
    figure.suptitle(plain(f"{trace.info['policy']} on {trace.info['id']}{tripped}"))
    return figure


def side_by_side(
    traces: Mapping[str, Waveforms], panels: Sequence[Sequence[str]], *, with_pyplot: bool = False
) -> Figure:
    """A row for each trace and a column for each panel, on common scales."""
    figure = new_figure(11, 0.7 + 1.35 * len(traces), with_pyplot=with_pyplot)
    grid = figure.subplots(len(traces), len(panels), sharex=True, sharey="col", squeeze=False)
    for k, (name, trace) in enumerate(traces.items()):
        for axes, names in zip(grid[k], panels, strict=True):
            draw_signals(axes, trace, names, legend=k == 0)
        grid[k, 0].set_title(plain(name), loc="left", fontsize=10, fontweight="bold", pad=3)
    for axes in grid[-1]:
        axes.set_xlabel("t (ms)")
    return figure
