"""Sums metrics inside the kernel, so that large batches can be measured without recording their traces."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base import checks
from csmc_gym.base.vectors import SIN_60, Value
from csmc_gym.compiler.values import Complex, variable
from csmc_gym.compiler.widths import widened
from csmc_gym.engine import driver
from csmc_gym.engine.kernels import faults, rows
from csmc_gym.engine.kernels.config import Structure
from csmc_gym.engine.kernels.integrator import State, Step
from csmc_gym.model.metrics import edge_metrics, statistics_with
from csmc_gym.model.plant import Plant, Values
from csmc_gym.model.row_kinds import Kind

MOMENTS = {"mean": ("sum",), "rms": ("square",), "std": ("sum", "square"), "peak": ("peak",)}


def _sums(plant: Plant) -> dict[str, float]:
    statistics = statistics_with(plant.statistics).values()
    moments = [Kind.METER(moment, signal) for signal, kind in statistics for moment in MOMENTS[kind]]
    return dict.fromkeys([*moments, *(Kind.METER("edges", each.name) for each in edge_metrics())], 0.0)


def _widened(structure: Structure) -> set[str]:
    """Returns the signals whose sums stay in double precision when the rest is in single.

    A standard deviation is a small difference of two large sums, which must also cover exactly the same time.
    """
    return {signal for signal, kind in structure.plant.statistics.values() if kind == "std" and structure.single}


def cleared(structure: Structure) -> dict[str, float]:
    """Returns the sums that are gathered within one period, each set to zero."""
    return _sums(structure.plant) | ({Kind.METER("time"): 0.0} if _widened(structure) else {})


def at_start(plant: Plant) -> dict[str, float]:
    return _sums(plant) | dict.fromkeys(map(Kind.METER, ("time", "reward", "tripped")), 0.0)


def accumulate(
    structure: Structure, p: Values, values: State, step: Step, edges: Sequence[Value], currents: Sequence[Value]
) -> State:
    plant, wide = structure.plant, _widened(structure)
    # Simpson's rule, as in a trace. Runge-Kutta's own stages are too rough for the square of a small ripple.
    step = step._replace(samples=[step.start, step.middle, step.middle, step.end])
    changed: State = {}
    for each in edge_metrics():
        assert each.at_edge
        row = Kind.METER("edges", each.name)
        changed[row] = values[row] + sum(edge * each.at_edge(i) for edge, i in zip(edges, currents, strict=True))
    if wide:
        changed[Kind.METER("time")] = values[Kind.METER("time")] + 6 * widened(step.h / 6)
    for key in [key for key in _sums(plant) if key not in changed]:
        _, moment, name = key.split("/")

        def signal(x: State, name: str = name) -> Value:
            signals = rows.signals(plant, rows.true_state(x), p)
            value = signals[checks.choice("signal in statistics", name, signals)]
            return tuple(map(widened, rows.channels(value))) if name in wide else value

        if moment == "peak":
            points = [size for x in (step.start, step.middle, step.end) for size in _sizes(signal(x))]
            changed[key] = faults.peak(plant, [values[key], *points])
        elif moment == "square":
            changed[key] = values[key] + step.integral(lambda x: rows.mean_square(signal(x)))
        else:
            changed[key] = values[key] + step.integral(lambda x: np.divide(sum(c := rows.channels(signal(x))), len(c)))
    return changed


def in_window() -> Value:
    """Whether this period counts."""
    t = (variable("step") + driver.TOLERANCE) * Kind.MODEL.read("Ts")
    return (variable("status") == 0) & (t >= Kind.GIVEN.read("start")) & (t < Kind.GIVEN.read("stop"))


def _sizes(value: Value) -> list[Value]:
    """Returns values whose largest is the size of the largest phase. One sum gives the larger of phases b and c."""
    if isinstance(value, Complex):
        return [abs(value.real), 0.5 * abs(value.real) + SIN_60 * abs(value.imag)]
    return [abs(part) for part in rows.channels(value)]


def totals(structure: Structure, values: State, reward: Value, terminated: Value) -> State:
    """Adds this period to the episode's sums, if it lies in the window."""
    plant, Ts, running, counted = structure.plant, Kind.MODEL.read("Ts"), variable("status") == 0, in_window()
    period = {key: values[key] for key in _sums(plant)} | {Kind.METER("time"): values.get(Kind.METER("time"), Ts)}
    period |= {Kind.METER("reward"): reward * Ts}
    result: State = {Kind.METER("tripped"): np.where(running, terminated, Kind.METER.read("tripped"))}
    for key, value in period.items():
        total = faults.peak(plant, [value, variable(key)]) if "/peak/" in key else variable(key) + value
        result[key] = np.where(counted, total, variable(key))
    return result


def readings(plant: Plant, sums: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The metrics of each member; NaN for one that tripped before the window."""
    time = np.where(sums[Kind.METER("time")] > 0, sums[Kind.METER("time")], np.nan)
    result = {}
    for name, (signal, kind) in statistics_with(plant.statistics).items():
        mean, square = (sums.get(Kind.METER(moment, signal), 0.0) / time for moment in ("sum", "square"))
        peak = np.where(time > 0, sums.get(Kind.METER("peak", signal), 0.0), np.nan)
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        result[name] = {"mean": mean, "rms": np.sqrt(square), "std": spread, "peak": peak}[kind]
    for each in edge_metrics():
        result[each.name] = sums[Kind.METER("edges", each.name)] / time / (plant.legs if each.per_leg else 1)
    return result | {
        "reward": sums[Kind.METER("reward")] / time,
        "tripped": sums[Kind.METER("tripped")] > 0,
    }
