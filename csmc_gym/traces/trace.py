"""A recorded episode, with the waveform between samples."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.files import PathLike
from csmc_gym.base.notes import note
from csmc_gym.devices.losses import LOSS_METRICS, Losses
from csmc_gym.model.metrics import edge_metrics
from csmc_gym.model.plant import Plant
from csmc_gym.model.registry import PLANTS
from csmc_gym.traces import metrics, trace_files
from csmc_gym.traces.cycles import repeats, true_frequency
from csmc_gym.traces.losses import losses_of
from csmc_gym.traces.metrics import Array
from csmc_gym.traces.waveforms import Waveforms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A signal that jumps at a sample has one more point this share of a period earlier, so time always increases.
JUMP = 1e-6
MOST_DISTORTION = 100


class _OnDemand(Mapping[str, Array]):
    def __init__(self, names: Mapping[str, Any], make: Callable[[str], Array]) -> None:
        self._names, self._make = names, cache(make)

    def __getitem__(self, name: str) -> Array:
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Waveforms):
    """Signals at every switching edge and halfway between. `simulate` and `load_trace` make one.

    `trace["i"]` is a signal, with a row for each time: complex for a space vector, and with a column a leg for the
    levels `u` and the currents `i_leg`. `trace["i_a"]` is one phase of it.

    Attributes:
        t: The times in seconds, increasing.
        signals: Every signal by name.
        info: The id, the policy, the `conditions` and `notes` of the run, the units, whether it tripped, and how to
            measure and draw it.
    """

    @property
    def _gates(self) -> str:
        """The signal whose edges count as switching. Without dead time, and in format 1, it is the legs' level."""
        return str(self.info.get("gates", "u"))

    @property
    def _of_format_1(self) -> bool:
        """Such a trace keeps its figures: by straight lines, and its spectrum across steps at the stated frequency."""
        return bool(self.info.get("version", 1) == 1)

    def __repr__(self) -> str:
        return f"<Trace of {self.info['id']}, {self.t[0]:g} to {self.t[-1]:g} s: {', '.join(self.signals)}>"

    def samples(self) -> "Trace":
        """The points at the sampling instants only."""
        chosen = np.diff(self["step"], prepend=-1) > 0
        for end in (0, -1):  # a window may begin or end between samples
            chosen[end] = abs(math.remainder(self.t[end] / self.info["Ts"], 1)) < 2 * JUMP
        if not chosen.any():
            raise ValueError(f"the window from {self.t[0]:g} to {self.t[-1]:g} s holds no sampling instant")
        signals = {name: values[chosen] for name, values in self.signals.items()}
        return Trace(self.t[chosen], signals, {**self.info, "samples_only": True})

    def window(self, start: float | None = None, stop: float | None = None) -> "Trace":
        """The part from `start` up to `stop`, in seconds. What happens exactly at `stop` is not in it."""
        part = self._window(start, stop)
        return replace(part, signals=dict(part.signals))

    def _window(self, start: float | None = None, stop: float | None = None) -> "Trace":
        """`window`, copying only the signals that are read."""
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

        def cut(name: str) -> Array:
            values = self.signals[name]
            part = values[first : last + 1].copy()
            if not self.is_held(name):
                for end, k in ((0, first), (-1, last - 1)):
                    part[end] = values[k] + (values[k + 1] - values[k]) * min(
                        (times[end] - t[k]) / (t[k + 1] - t[k]), 1
                    )
            return part

        info = {**self.info, "tripped": bool(self.info["tripped"] and stop > t[-1] - jump)}
        # An edge at the window's start shows only against the levels before it.
        if (before := first if times[0] > t[first] else first - 1) >= 0 and self._gates in self:
            info["gates_before"] = self[self._gates][before].tolist()
        if before >= 0 and "losses" in info and "u" in self:
            info["levels_before"] = self["u"][before].tolist()
        return Trace(times, _OnDemand(self.signals, cut), info)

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
        """The last whole cycles of the longest steady stretch, and the frequency that the waveform has in them.

        None if there is no whole cycle, or the frequency moves by over 1 %.
        """
        if "frequency" not in self or self.info.get("samples_only"):
            return None
        old, slack = self._of_format_1, 4 * JUMP * self.info["Ts"]
        part = self if old or not self.info["changing"] else self._window(*self.steady())
        frequency = stated = part._stated_frequency()
        length, spread = part.t[-1] - part.t[0] + slack, np.ptp(part["frequency"])
        if not (length * stated > 0.5 and spread <= 0.01 * stated):
            return None
        waveform, is_true = self.info.get("waveform", [None])[0], True
        if waveform in self:
            measured = true_frequency(part.t, part.phases(waveform), stated, exact=spread == 0)
            frequency = stated if old else measured
            if not (is_true := abs(measured - frequency) * length <= 1e-3):
                note(
                    f"This trace of format 1 keeps its THD and distortion at {stated:.5g} Hz, although {waveform} has "
                    f"{measured:.5g} Hz; simulate it again."
                )
        if (count := math.floor(length * frequency)) < 1:
            return None
        cycles = part._window(max(part.t[-1] - count / frequency, part.t[0]))
        if waveform in self and is_true:  # at another frequency, nothing would seem to repeat
            cycles._remark_on_cycles(waveform, frequency)
        return cycles, frequency

    def _middles(self) -> Array:
        """The points that lie halfway through an integration step."""
        smooth = (np.diff(self["step"]) == 0) & ~np.diff(self["u"], axis=0).any(axis=1)
        halfway = np.flatnonzero(smooth[:-1] & (np.abs(np.diff(self.t, 2)) < 2 * JUMP * self.info["Ts"])) + 1
        # Where steps are equally long, their ends lie halfway too, so every other point of a run counts.
        run_starts = np.maximum.accumulate(np.where(np.diff(halfway, prepend=-1) > 1, halfway, 0))
        return halfway[(halfway - run_starts) % 2 == 0]

    def _stated_frequency(self) -> float:
        return abs(metrics.statistic(self.t, self.phases("frequency"), "mean"))

    def _remark_on_cycles(self, waveform: str, frequency: float) -> None:
        span = f"from {self.t[0] * 1e3:,.6g} to {self.t[-1] * 1e3:,.6g} ms"
        subject = f"With {self.info['policy']}, THD and distortion {span}"
        if moved := [name for name in self.info["changing"] if np.ptp(self[name]) > 0]:
            note(f"{subject} include the changes of {' and '.join(moved)}; choose a window in which nothing changes.")
        elif not repeats(self.t, self.phases(waveform), frequency):
            note(f"{subject} include a transient, since {waveform} does not repeat itself there; start later.")
        if np.ptp(self["frequency"]) == 0 and abs(frequency / self._stated_frequency() - 1) > 0.01:
            stated = f"{self._stated_frequency():.4g} Hz of the signal `frequency`"
            note(f"{subject} are taken at the {frequency:.4g} Hz that {waveform} has, and not at the {stated}.")

    def metrics(self, start: float | None = None, stop: float | None = None) -> dict[str, Any]:
        """The metrics from `start` to `stop`, in seconds. Spectral ones are absent without a whole, steady cycle."""
        part = self._window(start, stop)
        middles = None if self._of_format_1 or self.info.get("samples_only") else part._middles()
        result: dict[str, Any] = {
            name: metrics.statistic(part.t, part.phases(signal), kind, middles)
            for name, (signal, kind) in self.info["statistics"].items()
        }
        waveform, reference = self.info["waveform"]
        if waveform in self and (found := part.whole_cycles()):
            cycles, frequency = found
            # Amplitudes at different frequencies cannot be compared.
            follows = reference in self and abs(frequency / cycles._stated_frequency() - 1) <= 0.01
            wanted = cycles.phases(reference) if follows else None
            spectral = metrics.spectral(cycles.t, cycles.phases(waveform), wanted, frequency)
            # Where no fundamental is asked for and hardly any is there, a ratio to it says nothing.
            most = MOST_DISTORTION if reference not in self else math.inf if cycles[reference].any() else 1
            if spectral.get("distortion", 0) > most and not self._of_format_1:
                del spectral["thd"], spectral["distortion"]
            # A plant's statistic of such a name is what evaluations give under it.
            result |= {name: value for name, value in spectral.items() if name not in result}
        if self.info.get("samples_only"):
            note(
                "These metrics are of the samples alone, so they leave out the ripple, and the switching and spectral "
                "ones are absent; call metrics() on the whole trace."
            )
        else:
            levels = part[self._gates]
            before = np.array(part.info.get("gates_before", [-1.0] * levels.shape[1]))
            result |= metrics.switching(part.t, levels, before, part["i_leg"])
            result |= losses_of(part).metrics if "losses" in self.info else {}
        # A built-in plant may since have taken the name of the one that was recorded, and not know its options.
        if (plant := PLANTS.get(self.info["plant"], Plant)).metrics is not Plant.metrics:
            own = plant(**self.info["options"]).metrics(part)
            summed = [*self.info["statistics"], *(each.name for each in edge_metrics()), "reward", "tripped"]
            summed += LOSS_METRICS if "losses" in self.info else ()
            if twice := [name for name in own if name in summed]:
                note(
                    f"{self.info['plant']}.metrics replaces {twice[0]} in traces only, so evaluate and sweeps give "
                    "another figure under that name; rename it."
                )
            result |= own
        return result | {"tripped": bool(part.info["tripped"])}

    def losses(self, start: float | None = None, stop: float | None = None) -> Losses:
        """Each transistor's and diode's watts and temperature, if the time from `start` to `stop` went on repeating."""
        if "losses" not in self.info or self.info.get("samples_only"):
            raise ValueError("losses need the whole trace of an environment that was made with device=")
        return losses_of(self._window(start, stop), by_part=True)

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
