"""A sweep's table, and what can be asked of it."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from csmc_baselines.comparing.result import Columns, Result
from csmc_baselines.reports.report import Picture, Report, Table, cell_text
from csmc_baselines.sweeps.axes import Axis
from csmc_baselines.sweeps.tables import write_table
from csmc_gym.base import PathLike, checks
from csmc_gym.devices import LOSS_METRICS
from csmc_gym.policies import unmeasured
from csmc_gym.traces import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def groups(columns: Sequence[Array]) -> Array:
    """A number for each row, from 0 up, that is the same where all the columns are."""
    result = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = np.unique(column, return_inverse=True)[1]
        result = np.unique(result * (codes.max() + 1) + codes, return_inverse=True)[1]
    return result


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Result, Mapping[str, Array]):
    """What `sweep` found: a table with a row for each case, as arrays by column. Printing it shows a summary.

    The columns are `policy`, `id`, what was swept, `sample` if anything was drawn, `seed`, the metrics, `tripped` and
    `failure`. A trip counts as in `evaluate`. A case that failed has NaN metrics, and the reason in `failure`.

    Attributes:
        conditions: Everything that the cases were run under, by name, in SI units.
        notes: The notes that the sweep gave.
    """

    _columns: Columns
    _axes: Sequence[Axis]

    def __getitem__(self, column: str) -> Array:
        return self._columns[column]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Sweep)
            and list(self) == list(other)
            and all(np.array_equal(self[name], other[name], equal_nan=self[name].dtype.kind == "f") for name in self)
        )

    def __repr__(self) -> str:
        table = self._table()
        return f"{table}\n\n{table.note}".rstrip()

    @property
    def _has_watts(self) -> bool:
        return all(name in self and name not in self._plant.statistics for name in LOSS_METRICS)

    def _rows(self, chosen: Array) -> "Sweep":
        part = copy(self)
        vars(part)["_columns"] = {name: values[chosen] for name, values in self.items()}
        return part

    def _by_policy(self) -> dict[str, "Sweep"]:
        return {label: self._rows(self["policy"] == label) for label in dict.fromkeys(self["policy"])}

    def best(self, *names: str, metric: str = "rmse") -> "Sweep":
        """Only the rows in which `names` have their best values, for each policy at each point of the other grids.

        Best is the lowest mean `metric` over episodes and samples, or the highest `reward` or `efficiency`. A trip or
        a failure is worst.
        """
        grid = [axis.name for axis in self._axes if not axis.drawn]
        checks.choice("metric", metric, unmeasured(self._plant, 1, self._has_watts))
        for name in names:
            checks.choice("name in the grid", name, grid)
        point = groups([self[name] for name in ("policy", *grid) if name not in names])
        candidate = groups([point, *(self[name] for name in names)])
        cost = self._metric(metric).cost(self[metric] * 1.0)
        cost = np.where(self["tripped"] | np.isnan(cost), np.inf, cost)
        means = np.bincount(candidate, cost) / np.bincount(candidate)
        order = np.lexsort((candidate, means[candidate], point))
        winners = candidate[order[np.unique(point[order], return_index=True)[1]]]
        return self._rows(candidate == winners[point])

    def save(self, path: PathLike) -> None:
        """Writes the table to a .csv or .parquet file."""
        write_table(path, self)

    def plot(
        self, path: PathLike | None = None, *, metric: str = "rmse", x: str | None = None, y: str | None = None
    ) -> "Figure":
        """Draws a heat map of a metric for each policy, and saves the figure to `path` if given.

        `x` and `y` default to the first names swept; with only one there is a curve for each policy. A baseline's
        other options are at their best by RMSE, with a map of those values, and everything else is averaged.
        """
        from csmc_gym.traces import plots

        return plots.shown_or_saved(partial(self._map, metric, x, y), path)

    def _map(self, metric: str, x: str | None = None, y: str | None = None, with_pyplot: bool = False) -> "Figure":
        from csmc_baselines.sweeps import maps

        checks.choice("metric", metric, unmeasured(self._plant, 1, self._has_watts))
        chosen = maps.sides(self._axes, x, y)
        shown = [axis.name for axis in chosen]
        options = [axis for axis in self._axes if axis.option and not axis.drawn and axis.name not in shown]
        by_policy = self.best(*(axis.name for axis in options))._by_policy()
        return maps.draw(by_policy, chosen, options, self._metric(metric), with_pyplot)

    def _report(self) -> Report:
        return sweep_report(self, ["rmse"])

    def _best_options(self) -> list[str]:
        """Where the grid holds baselines' options alone, each baseline has one best."""
        grid = [axis for axis in self._axes if not axis.drawn]
        if not grid or not all(axis.option for axis in grid):
            return []
        notes = []
        for label, rows in self.best(*(axis.name for axis in grid))._by_policy().items():
            values = {axis.name: cell_text(rows[axis.name][:1].tolist()[0]) for axis in grid}
            chosen = ", ".join(f"{name} = {value}" for name, value in values.items() if value not in ("", "–"))
            if chosen and np.isfinite(error := float(rows["rmse"].mean())):
                notes.append(f"{label} is best with {chosen}: RMSE {cell_text(error)}.")
        return notes

    def _table(self) -> Table:
        name = self._metric("rmse").heading
        rows = [
            {"policy": row["policy"], "cases": row["cases"]}
            | {f"{statistic} {name}": value for statistic, value in row["rmse"].items()}
            | self._cells({metric: row[metric] for metric in LOSS_METRICS if metric in row})
            | {"trips": row["trips"], "failed": row["failed"]}
            for row in summary(self)
        ]
        reasons = self["failure"][self["failure"] != ""]
        notes = ["A trip counts as an infinite error."] if self["tripped"].any() else []
        if self._has_watts:
            notes.append(
                "Watts and efficiency are means, and the junction is the hottest, of the cases that have them."
            )
        notes += self._best_options()
        notes += [f"The first failure: {reasons[0]}"] if len(reasons) else []
        return Table(self._plant.name, rows, " ".join(notes))


def summary(sweep: Sweep) -> list[dict[str, Any]]:
    rows = []
    for label, own in sweep._by_policy().items():
        errors = own["rmse"][own["failure"] == ""]
        statistics: dict[str, Any] = {"mean": np.mean, "median": np.median, "worst": np.max}
        rmse = {name: float(reduce(errors)) if len(errors) else np.nan for name, reduce in statistics.items()}
        counts = {"trips": int(own["tripped"].sum()), "failed": len(own["rmse"]) - len(errors)}
        rows.append({"policy": label, "cases": len(own["rmse"]), "rmse": rmse, **counts})
        for name in LOSS_METRICS if own._has_watts else ():
            known, reduce = own[name][~np.isnan(own[name])], sweep._metric(name).over_cases
            rows[-1][name] = float(reduce(known)) if len(known) else np.nan
    return rows


def sweep_report(sweep: Sweep, metrics: Sequence[str]) -> Report:
    pictures = [Picture(name, sweep._metric(name).heading, partial(sweep._map, name)) for name in metrics]
    swept = ", ".join(axis.name for axis in sweep._axes) or "seeds"
    title, plant = f"Sweep of {sweep._plant.name}", sweep._plant
    return Report(title, f"Over {swept}.", [sweep._table()], pictures, sweep.conditions, plant, sweep.notes)


def swept_axes(sweep: Sweep) -> Sequence[Axis]:
    return sweep._axes
