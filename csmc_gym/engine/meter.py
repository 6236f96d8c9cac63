"""Metrics summed inside the kernel, for batches too large to trace."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value, largest
from csmc_gym.compiler.values import variable
from csmc_gym.engine import driver, rows
from csmc_gym.engine.integrator import State, Step
from csmc_gym.model.plant import Plant, Values
from csmc_gym.traces.metrics import STATISTICS

MOMENTS = {"mean": ("sum",), "rms": ("square",), "std": ("sum", "square"), "peak": ("peak",)}


def cleared(plant: Plant) -> dict[str, float]:
    """What is summed within a period."""
    statistics = {**STATISTICS, **plant.statistics}.values()
    moments = [f"meter/{moment}/{signal}" for signal, kind in statistics for moment in MOMENTS[kind]]
    return dict.fromkeys([*moments, "meter/loss"], 0.0)


def at_start(plant: Plant) -> dict[str, float]:
    return cleared(plant) | dict.fromkeys(["meter/time", "meter/edges", "meter/reward", "meter/tripped"], 0.0)


def accumulate(
    plant: Plant, p: Values, values: State, step: Step, edges: Sequence[Value], currents: Sequence[Value]
) -> State:
    changed = {"meter/loss": values["meter/loss"] + sum(e * abs(i) for e, i in zip(edges, currents, strict=True))}
    for key in [key for key in cleared(plant) if key != "meter/loss"]:
        _, moment, name = key.split("/")

        def signal(x: State, name: str = name) -> Value:
            signals = rows.signals(plant, rows.true_state(x), p)
            return signals[checks.choice("signal in statistics", name, signals)]

        if moment == "peak":
            points = [abs(part) for x in (step.start, step.middle, step.end) for part in rows.channels(signal(x))]
            changed[key] = largest([values[key], *points])
        elif moment == "square":
            changed[key] = values[key] + step.integral(lambda x: rows.mean_square(signal(x)))
        else:
            changed[key] = values[key] + step.integral(lambda x: np.divide(sum(c := rows.channels(signal(x))), len(c)))
    return changed


def totals(plant: Plant, values: State, reward: Value, terminated: Value) -> State:
    """Adds this period to the episode's sums, if it lies in the window."""
    Ts, running = variable("model/Ts"), variable("status") == 0
    t = (variable("step") + driver.TOLERANCE) * Ts
    counted = running & (t >= variable("given/start")) & (t < variable("given/stop"))
    period = {key: values[key] for key in cleared(plant)}
    period |= {"meter/time": Ts, "meter/edges": values["edges"], "meter/reward": reward * Ts}
    result = {"meter/tripped": np.where(running, terminated, variable("meter/tripped"))}
    for key, value in period.items():
        total = np.maximum(value, variable(key)) if "/peak/" in key else variable(key) + value
        result[key] = np.where(counted, total, variable(key))
    return result


def readings(plant: Plant, sums: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The metrics of each member; NaN for one that tripped before the window."""
    time = np.where(sums["meter/time"] > 0, sums["meter/time"], np.nan)
    result = {}
    for name, (signal, kind) in {**STATISTICS, **plant.statistics}.items():
        mean, square = (sums.get(f"meter/{moment}/{signal}", 0.0) / time for moment in ("sum", "square"))
        peak = np.where(time > 0, sums.get(f"meter/peak/{signal}", 0.0), np.nan)
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        result[name] = {"mean": mean, "rms": np.sqrt(square), "std": spread, "peak": peak}[kind]
    return result | {
        "switching_frequency": sums["meter/edges"] / time / plant.legs / 2,
        "switching_loss": sums["meter/loss"] / time,
        "reward": sums["meter/reward"] / time,
        "tripped": sums["meter/tripped"] > 0,
    }
