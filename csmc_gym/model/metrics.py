"""What a metric is, and those that every plant has. The others are declared beside the code that computes them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from csmc_gym.base.vectors import Value

STATISTICS = ("mean", "rms", "std", "peak")


@dataclass(frozen=True)
class Metric:
    """One figure of an episode. With `of` or `at_edge`, traces and the kernel both compute it from this alone.

    Attributes:
        label: Its name in a table's heading.
        unit: The unit that tables show it in; that of its signal if it is a statistic.
        factor: From its value, which is in SI units, into that unit.
        of: A signal and one of `STATISTICS`.
        at_edge: What a switching edge adds, given its leg's current. The metric is the sum in a second.
        per_leg: Whether that sum is divided by the number of legs.
        maximised: Whether more is better.
        spectral: Whether it is taken over whole cycles of a steady stretch.
        watts: Whether it exists only with a device.
        listed: Whether tables show it.
        gives_way_to: The metric that tables show in its place, where there is one.
        over_cases: What a sweep's summary makes of its values.
    """

    name: str
    label: str
    unit: str = ""
    factor: float = 1
    _: KW_ONLY
    of: tuple[str, str] | None = None
    at_edge: Callable[[Value], Value] | None = None
    per_leg: bool = False
    maximised: bool = False
    spectral: bool = False
    watts: bool = False
    listed: bool = True
    gives_way_to: str | None = None
    over_cases: Callable[[Any], Any] = np.mean

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def after_trip(self) -> float:
        """Its value in an episode that trips, which can only count against a policy."""
        return math.inf if self.of and self.of[1] != "mean" else math.nan

    def cost(self, value: Any) -> Any:
        """The value with the sign that makes less better. It is its own inverse."""
        return -value if self.maximised else value


METRICS: dict[str, Metric] = {}


def metric(name: str, label: str, unit: str = "", factor: float = 1, **traits: Any) -> Metric:
    """Declares a metric, with the arguments of `Metric`."""
    METRICS[name] = Metric(name, label, unit, factor, **traits)
    return METRICS[name]


metric("rmse", "RMSE", of=("error", "rms"))
metric("max_error", "max error", of=("error", "peak"))
# Two edges make one cycle of a leg.
metric("switching_frequency", "switching", "kHz", 1e-3, at_edge=lambda current: 0.5, per_leg=True)
metric("switching_loss", "loss", "kA/s", 1e-3, at_edge=abs, gives_way_to="switching_power")
metric("reward", "reward", maximised=True)
metric("tripped", "share tripped", listed=False)


def edge_metrics() -> list[Metric]:
    return [each for each in METRICS.values() if each.at_edge]


def statistics_with(own: Mapping[str, tuple[str, str]]) -> dict[str, tuple[str, str]]:
    """The statistics that every plant has, and then a plant's own."""
    return {name: each.of for name, each in METRICS.items() if each.of} | dict(own)


def find_metric(name: str, statistics: Mapping[str, Any], units: Mapping[str, str], watts: bool = True) -> Metric:
    """A metric as one plant has it. `watts` says whether there is a device; without one, such a name is the plant's."""
    label = " ".join(word.upper() if word in ("rms", "rmse") else word for word in name.split("_"))
    declared = METRICS.get(name, Metric(name, label))
    if of := statistics_with(statistics).get(name):
        return Metric(name, label, units.get(of[0], ""), of=(of[0], of[1]), maximised=declared.maximised)
    if name in METRICS and (watts or not declared.watts):
        return declared
    return replace(declared, label=label, unit=units.get(name, ""), factor=1, watts=False)
