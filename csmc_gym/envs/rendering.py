"""`render()`: the plant's panels over the last samples."""

import time
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from csmc_gym.engine.batch import Batch
from csmc_gym.traces import plots
from csmc_gym.traces.waveforms import Waveforms


class Renderer:
    def __init__(self, batch: Batch, mode: str, fps: float) -> None:
        self.batch, self.human, self.interval = batch, mode == "human", 1 / fps
        self.figure = plots.new_figure(9.6, 5.6, with_pyplot=self.human)
        self.figure.set_dpi(100)
        self.canvas: Any = self.figure.canvas if self.human else FigureCanvasAgg(self.figure)
        self.next_draw = 0.0
        if self.human and self.canvas.required_interactive_framework:
            self.figure.show()

    def frame(self, member: int) -> Any:
        # A period lasts microseconds, so a window skips the steps that fall between its frames.
        if self.human and time.monotonic() < self.next_draw:
            return None
        plant = self.batch.config.plant
        trace = Waveforms(*self.batch.recent(member), {"units": {"i_leg": "A", **plant.units}})
        self.figure.clear()
        plots.draw_trace(self.figure, trace, [p for p in plant.panels if all(n in trace for n in p)], plant.plane)
        self.figure.suptitle(f"{self.batch.config.id} at {trace.t[-1] * 1e3:.2f} ms")
        self.canvas.draw()
        if not self.human:
            return np.asarray(self.canvas.buffer_rgba())[..., :3].copy()
        self.canvas.flush_events()
        self.next_draw = time.monotonic() + self.interval
        return None

    def close(self) -> None:
        if self.human:
            from matplotlib import pyplot

            pyplot.close(self.figure)
