"""A recorded episode, with the waveform between samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.files import PathLike
from csmc_gym.model.registry import PLANTS
from csmc_gym.traces import metrics, trace_files
from csmc_gym.traces.metrics import Array
from csmc_gym.traces.waveforms import HELD, Waveforms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A signal that jumps at a sample has one more point this share of a period earlier, so time always increases.
JUMP = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Waveforms):
    """Signals at every switching edge and halfway between. `simulate` and `load_trace` make one.

    `trace["i"]` is a signal, with a row for each time: complex for a space vector, and with a column a leg for the
    levels `u` and the currents `i_leg`. `trace["i_a"]` is one phase of it.

    Attributes:
        t: The times in seconds, increasing.
        signals: Every signal by name.
        info: The id, the policy, the parameters, the units, whether it tripped, and how to measure and draw it.
    """

    _levels_before: Array | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"<Trace of {self.info['id']}, {self.t[0]:g} to {self.t[-1]:g} s: {', '.join(self.signals)}>"

    def samples(self) -> "Trace":
        """The points at the sampling instants only."""
        chosen = np.diff(self["step"], prepend=-1) > 0
        chosen[-1] = True
        return Trace(self.t[chosen], {name: values[chosen] for name, values in self.signals.items()}, self.info)

    def window(self, start: float | None = None, stop: float | None = None) -> "Trace":
        """The part from `start` up to `stop`, in seconds. What happens exactly at `stop` is not in it."""
        t, jump = self.t, JUMP * self.info["Ts"]
        start = t[0] if start is None else checks.number("start", start, unit="s")
        if not t[0] - jump <= start <= t[-1]:
            tripped = ", where it tripped" * self.info["tripped"]
            raise ValueError(f"start must lie in the trace, from {t[0]:g} to {t[-1]:g} s{tripped}; got {start:g}")
        latest = math.inf if self.info["tripped"] else t[-1] + self.info["Ts"]
        stop = t[-1] if stop is None else min(checks.number("stop", stop, 0, latest, "s"), t[-1])
        if stop - start < 4 * jump:
            raise ValueError(f"the window from {start:g} to {stop:g} s is empty")
        # Snap to points that rounding has only just missed, and to the left side of a jump.
        first = int(np.searchsorted(t, start + jump / 2, "right")) - 1
        last = int(np.searchsorted(t, stop - 1.5 * jump))
        times = t[first : last + 1].copy()
        times[0], times[-1] = max(start, t[first]), stop
        if times[0] - t[first] < jump / 2:
            times[0] = t[first]

        def cut(name: str, values: Array) -> Array:
            part = values[first : last + 1].copy()
            if name not in HELD:
                for end, k in ((0, first), (-1, last - 1)):
                    part[end] = values[k] + (values[k + 1] - values[k]) * min(
                        (times[end] - t[k]) / (t[k + 1] - t[k]), 1
                    )
            return part

        before = self["u"][first] if times[0] > t[first] else self["u"][first - 1] if first else self._levels_before
        info = {**self.info, "tripped": self.info["tripped"] and stop > t[-1] - jump}
        return Trace(times, {name: cut(name, v) for name, v in self.signals.items()}, info, _levels_before=before)

    def steady(self) -> tuple[float, float]:
        """The longest stretch in which no parameter moves, as (start, stop); with none to speak of, the whole.

        A tie goes to a stretch between two events.
        """
        moving = np.zeros(len(self.t) - 1, np.bool_)
        for name in self.info["changing"]:
            moving |= np.diff(self[name]) != 0
        starts, stops = np.append(self.t[0], self.t[1:][moving]), np.append(self.t[:-1][moving], self.t[-1])
        periods = np.round((stops - starts) / self.info["Ts"])
        periods[1:-1] += 0.5
        if (stops - starts).max() < 0.05 * (self.t[-1] - self.t[0]):
            return float(self.t[0]), float(self.t[-1])
        return float(starts[periods.argmax()]), float(stops[periods.argmax()])

    def whole_cycles(self) -> "tuple[Trace, float] | None":
        """The last whole cycles and their frequency; None if there is none, or the frequency moves by over 1 %."""
        if "frequency" not in self:
            return None
        frequency = abs(metrics.statistic(self.t, self.phases("frequency"), "mean"))
        cycles = math.floor((self.t[-1] - self.t[0] + 4 * JUMP * self.info["Ts"]) * frequency)
        if cycles < 1 or np.ptp(self["frequency"]) > 0.01 * frequency:
            return None
        return self.window(max(self.t[-1] - cycles / frequency, self.t[0])), frequency

    def metrics(self, start: float | None = None, stop: float | None = None) -> dict[str, Any]:
        """The metrics from `start` to `stop`, in seconds. Spectral ones are absent if that holds no whole cycle."""
        part = self.window(start, stop)
        result: dict[str, Any] = {
            name: metrics.statistic(part.t, part.phases(signal), kind)
            for name, (signal, kind) in self.info["statistics"].items()
        }
        waveform, reference = self.info["waveform"]
        if waveform in self and (found := part.whole_cycles()):
            cycles, frequency = found
            wanted = cycles.phases(reference) if reference in self else None
            result |= metrics.spectral(cycles.t, cycles.phases(waveform), wanted, frequency)
        before = np.full(part["u"].shape[1], -1.0) if part._levels_before is None else part._levels_before
        result |= metrics.switching(part.t, part["u"], before, part["i_leg"])
        if self.info["plant"] in PLANTS:
            result |= PLANTS[self.info["plant"]](**self.info["options"]).metrics(part)
        return result | {"tripped": bool(part.info["tripped"])}

    def plot(self, path: PathLike | None = None, *, signals: Sequence[str] | None = None) -> "Figure":
        """Draws the plant's usual panels, or one for each of `signals`, and saves the figure to `path` if given."""
        from csmc_gym.traces import plots

        return plots.shown_or_saved(lambda shown: plots.trace_figure(self, signals, with_pyplot=shown), path)

    def save(self, path: PathLike) -> None:
        """Writes a .csv, .npz or .mat file, which `load_trace` reads back."""
        trace_files.write(path, {"t": self.t, **self.signals}, self.info)


def load_trace(path: PathLike) -> Trace:
    """Reads what `Trace.save` wrote."""
    signals, info = trace_files.read(path)
    return Trace(signals.pop("t"), signals, info)
