"""`render()`: the plant's panels over the last samples.

Frames are drawn with Pillow, since matplotlib takes a hundred times as long for one. It only supplies the window.
"""

import math
import time
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from csmc_gym.engine import driver
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.traces.plots import COLOURS, new_figure
from csmc_gym.traces.waveforms import Waveforms

# In pixels.
WIDTH, HEIGHT = 960, 560
LEFT, RIGHT, TOP, BOTTOM, GAP, PLANE_SIDE = 64, 24, 56, 44, 32, 250
GRID = "#e2e2e2"
Array = NDArray[np.float64]


class Chart(NamedTuple):
    """All of a chart but its lines. Its ranges end on ticks, so that it stays the same for many frames."""

    box: tuple[int, int, int, int]
    x_ticks: tuple[float, ...]
    y_ticks: tuple[float, ...]
    x_label: str  # without one, the ticks have no numbers either
    y_label: str
    legend: tuple[tuple[str, str], ...] = ()  # names and colours

    def pixels(self, x: Array, y: Array) -> list[float]:
        """The points as x, y, x, y and so on. One outside the chart lies on its edge."""
        left, top, right, bottom = self.box
        across = np.interp(x, (self.x_ticks[0], self.x_ticks[-1]), (left, right))
        up = np.interp(y, (self.y_ticks[0], self.y_ticks[-1]), (bottom, top))
        points = np.column_stack([across, up])
        return points[np.isfinite(points).all(axis=1)].round().ravel().tolist()


class Line(NamedTuple):
    name: str
    colour: str
    values: Array


def ticks(low: float, high: float) -> tuple[float, ...]:
    """Up to six round numbers that span the range."""
    if high - low <= 1e-4 * max(abs(low), abs(high)) + 1e-9:
        margin = 0.01 * abs(high) if abs(high) > 1e-9 else 1.0
        low, high = low - margin, high + margin
    power = 10.0 ** math.floor(math.log10((high - low) / 4))
    step = next(power * k for k in (1, 2, 5, 10) if power * k >= (high - low) / 4)
    return tuple(k * step for k in range(math.floor(low / step), math.ceil(high / step - 1e-9) + 1))


def _drawable(values: Array) -> Array:
    return values[np.abs(values) < 1e30] if np.any(np.abs(values) < 1e30) else np.zeros(1)


def _lines(trace: Waveforms, names: Sequence[str]) -> list[Line]:
    """The first signal has a colour a phase; the others, such as its reference, have one each."""
    lines = []
    for rank, name in enumerate(names):
        columns = trace.phases(name).T
        for k, column in enumerate(columns):
            if rank:
                lines.append(Line("" if k else name, "black" if rank == 1 else COLOURS[(rank + 2) % 6], column))
            else:
                lines.append(Line(f"{name}_{'abcn'[k]}" if len(columns) > 1 else name, COLOURS[k], column))
    return lines


def _charts(batch: Batch, member: int) -> tuple[float, dict[Chart, list[tuple[str, Array, Array]]]]:
    """The present time, and each chart with the colours and points of its lines."""
    plant = batch.config.plant
    trace, units = Waveforms(*batch.recent(member), {}), {"i_leg": "A", **plant.units}
    panels = [panel for panel in plant.panels if all(name in trace for name in panel)]
    plane = plant.plane if plant.plane and plant.plane in trace and np.iscomplexobj(trace[plant.plane]) else None

    def label(name: str) -> str:
        return f"{name} ({units[name]})" if units.get(name) else name

    Ts = batch.blocks[member // batch.lanes, driver.TS, member % batch.lanes]
    past = ticks(-1e3 * Ts * min(batch.history.shape[1], batch.config.longest_episode()), 0.0)
    right = WIDTH - RIGHT - (PLANE_SIDE + LEFT + RIGHT if plane else 0)
    pitch = (HEIGHT - TOP - BOTTOM + GAP) // max(len(panels), 1)
    charts = {}
    for row, names in enumerate(panels):
        lines = _lines(trace, names)
        values = _drawable(np.concatenate([line.values for line in lines]))
        chart = Chart(
            box=(LEFT, TOP + row * pitch, right, TOP + row * pitch + max(pitch - GAP, 1)),
            x_ticks=past,
            y_ticks=ticks(values.min(), values.max()),
            x_label="time from now (ms)" if row == len(panels) - 1 else "",
            y_label=label(names[0]),
            legend=tuple((line.name, line.colour) for line in lines if line.name and len(lines) > 1),
        )
        charts[chart] = [(line.colour, (trace.t - trace.t[-1]) * 1e3, line.values) for line in reversed(lines)]
    if plane:
        z, top = trace[plane], (HEIGHT - PLANE_SIDE) // 2
        reach = np.quantile(_drawable(np.abs(z)), 0.98)  # the rare far points of start-up and steps are left out
        both, box = ticks(-reach, reach), (WIDTH - RIGHT - PLANE_SIDE, top, WIDTH - RIGHT, top + PLANE_SIDE)
        charts[Chart(box, both, both, f"Re {label(plane)}", f"Im {label(plane)}")] = [(COLOURS[0], z.real, z.imag)]
    return trace.t[-1], charts


@cache
def _font(size: int) -> Any:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"), size)


@lru_cache(maxsize=1024)
def _lettering(text: str, anchor: str, size: int) -> tuple[Image.Image, int, int]:
    left, top, right, bottom = _font(size).getbbox(text, anchor=anchor)
    mask = Image.new("L", (right - left, bottom - top))
    ImageDraw.Draw(mask).text((-left, -top), text, 255, _font(size), anchor)
    return mask, left, top


def _write(
    image: Image.Image, x: float, y: float, text: str, anchor: str, colour: str = "black", size: int = 12
) -> int:
    """Returns the text's width. Letters are slow to draw, so each text is drawn once and then stamped."""
    mask, left, top = _lettering(text, anchor, size)
    image.paste(colour, (round(x) + left, round(y) + top), mask)
    return mask.width


@lru_cache(maxsize=16)
def _background(charts: tuple[Chart, ...]) -> Image.Image:
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen = ImageDraw.Draw(image)
    for chart in charts:
        left, top, right, bottom = chart.box
        for x, tick in zip(np.linspace(left, right, len(chart.x_ticks)).round(), chart.x_ticks, strict=True):
            pen.line((x, top, x, bottom), GRID)
            if chart.x_label:
                _write(image, x, bottom + 6, f"{tick:g}", "ma")
        for y, tick in zip(np.linspace(bottom, top, len(chart.y_ticks)).round(), chart.y_ticks, strict=True):
            pen.line((left, y, right, y), GRID)
            _write(image, left - 6, y, f"{tick:g}", "rm")
        pen.rectangle(chart.box, outline="black")
        _write(image, left, top - 6, chart.y_label, "ls")
        if chart.x_label:
            _write(image, (left + right) / 2, bottom + 24, chart.x_label, "ma")
        for name, colour in reversed(chart.legend):
            right -= _write(image, right, top - 6, name, "rs", colour) + 14
    return image


class Renderer:
    def __init__(self, fps: float) -> None:
        self.interval, self.next_draw = 1 / fps, 0.0
        self.window: Any = None

    def frame(self, batch: Batch, member: int) -> NDArray[np.uint8]:
        now, charts = _charts(batch, member)
        image = _background(tuple(charts)).copy()
        pen = ImageDraw.Draw(image)
        for chart, lines in charts.items():
            for colour, x, y in lines:
                pen.line(chart.pixels(x, y), colour)
        _write(image, WIDTH / 2, 24, f"{batch.config.id} at", "rs", size=15)
        _write(image, WIDTH / 2 + 6, 24, f"{now * 1e3:.2f} ms", "ls", size=15)
        return np.array(image)

    def show(self, batch: Batch, member: int) -> None:
        # A period lasts microseconds, so a window skips the steps that fall between its frames.
        if time.monotonic() < self.next_draw:
            return
        frame = self.frame(batch, member)
        if self.window is None:
            figure = new_figure(WIDTH / 100, HEIGHT / 100, with_pyplot=True)
            axes = figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            figure.set_layout_engine("none")
            self.window = axes.imshow(frame)
            if figure.canvas.required_interactive_framework:
                figure.show()
        self.window.set_data(frame)
        self.window.figure.canvas.draw()
        self.window.figure.canvas.flush_events()
        self.next_draw = time.monotonic() + self.interval

    def close(self) -> None:
        if self.window is not None:
            from matplotlib import pyplot

            pyplot.close(self.window.figure)
