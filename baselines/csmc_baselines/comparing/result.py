"""What a comparison, an evaluation and a sweep have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from csmc_baselines.reports.report import Report, Table
from csmc_gym import Plant
from csmc_gym.base import PathLike
from csmc_gym.experiment import Experiment
from csmc_gym.model import Metric, find_metric
from csmc_gym.traces import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Columns = dict[str, Array]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """Figures with the experiment that gave them. Printing it shows a table.

    Attributes:
        conditions: Everything that it was run under, by name, in SI units.
        notes: The notes that the run gave.
    """

    _experiment: Experiment = field(compare=False)
    conditions: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return str(self._table())

    @cached_property
    def _plant(self) -> Plant:
        return self._experiment.plant

    def _metric(self, name: str) -> Metric:
        return find_metric(name, self._plant.statistics, self._plant.units)

    def _cells(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The metrics that a table shows, by their headings and in those headings' units."""
        metrics = [self._metric(name) for name in values]
        shown = [each for each in metrics if each.listed and each.gives_way_to not in values]
        return {each.heading: values[each.name] * each.factor for each in shown}

    def _table(self) -> Table:
        raise NotImplementedError

    def _figure(self, with_pyplot: bool = False) -> "Figure":
        raise NotImplementedError

    def _report(self) -> Report:
        raise NotImplementedError

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draws its picture, and saves the figure to `path` if given."""
        from csmc_gym.traces import plots

        return plots.shown_or_saved(self._figure, path)

    def save_report(self, path: PathLike) -> None:
        """Writes the table and plots as one self-contained page: to an .html path, or as report.html in a folder."""
        self._report().save(path)


def report_of(result: Result) -> Report:
    return result._report()


def shared_conditions(by_label: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Several runs' conditions as one. Where they differ, the value is a dict by label."""
    result = {}
    for name in dict.fromkeys(name for conditions in by_label.values() for name in conditions):
        first, *others = values = [conditions.get(name) for conditions in by_label.values()]
        result[name] = first if all(other == first for other in others) else dict(zip(by_label, values, strict=True))
    return result
