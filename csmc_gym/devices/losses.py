"""The one definition of the loss metrics, for a trace's ledger and for those that a kernel fills."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base.notes import note
from csmc_gym.devices import thermal
from csmc_gym.devices.device import Device
from csmc_gym.devices.stage import Stage
from csmc_gym.devices.thermal import CYCLES, JOULES, OUTPUT, TIME
from csmc_gym.model.metrics import metric

Array = NDArray[Any]

LOSS_METRICS = (
    metric("conduction_power", "conduction", "W", watts=True).name,
    metric("switching_power", "switching", "W", watts=True).name,
    metric("efficiency", "efficiency", "%", 100, watts=True, maximised=True).name,
    metric("junction_peak", "junction", "°C", watts=True, over_cases=np.max).name,
)
QUANTITIES = {"i": ("A leg's current", "A"), "v": ("The switched voltage", "V"), "T": ("A junction", "°C")}


@dataclass(frozen=True, eq=False)
class Losses:
    """What the devices lose when a window of an episode repeats until their temperatures do. See `Trace.losses`.

    Parts have names such as "T1_a", the top transistor of leg a. After thermal runaway all are empty.

    Attributes:
        metrics: Those of `conduction_power`, `switching_power`, `efficiency` and `junction_peak` that have a meaning.
        conduction: Each part's mean conduction loss in W.
        switching: Each part's mean switching loss in W, which for a diode is its reverse recovery.
        t: Times in seconds through the window's last whole cycles, from their start.
        cycles: How many cycles those are; 1 if the window holds no whole cycle.
        junction: Each part's temperature in °C at those times. Empty if it is held.
    """

    metrics: dict[str, float] = field(default_factory=dict)
    conduction: dict[str, float] = field(default_factory=dict)
    switching: dict[str, float] = field(default_factory=dict)
    t: Array = field(default_factory=lambda: np.empty(0), repr=False)
    cycles: int = 0
    junction: dict[str, Array] = field(default_factory=dict, repr=False)


def steady_losses(stage: Stage, ledger: Array, *, by_part: bool = False) -> Losses:
    """`ledger` is as `thermal` describes it. Without `by_part`, only the metrics are filled in."""
    count, length = stage.legs * len(stage.parts), ledger[-1, TIME]
    joules, course, t = np.empty((2, count)), np.empty((0, count + 1)), np.empty(0)
    if stage.T_junction is not None:
        joules, peak = ledger[-1, JOULES:].reshape(2, count), stage.T_junction
    else:
        cooled = np.array(stage.temperatures), tuple(stage.network), stage.T_ambient
        cycles = thermal.last_whole_cycles(ledger)
        if by_part:
            course = np.empty((len(ledger) - 1 - cycles[0], count + 1))
            t = ledger[cycles[0] + 1 :, TIME] - ledger[cycles[0] + 1, TIME]
        peak = thermal.settle(ledger, 1.0, *cooled, joules, course if cycles == (0, 1.0) else course[:0])
        if cycles != (0, 1.0) and not math.isnan(peak):
            peak = thermal.settle(ledger[cycles[0] :], cycles[1], *cooled, joules.copy(), course)
        if math.isnan(peak):
            note(
                f"{stage.device.name} is in thermal runaway: its losses grow faster with temperature than the cooling "
                "removes them, so there are no steady losses to give. Lower R_sink, the current or the switching rate."
            )
            return Losses()
        note_limits(stage.device, {"T": peak})
        if 0 < ledger[-1, CYCLES] < 1 - thermal.SLACK:
            note(
                "The window holds less than one electrical cycle, and the losses take it to repeat. Some devices then "
                "carry more than their share, which overstates junction_peak; lengthen the duration."
            )
    conduction, switching = (joules.sum(axis=1) / length).tolist()
    output = math.nan if stage.return_level is None else ledger[-1, OUTPUT] / length
    figures = conduction, switching, efficiency(output, conduction + switching), peak
    metrics = {name: float(value) for name, value in zip(LOSS_METRICS, figures, strict=True) if not math.isnan(value)}
    if not by_part:
        return Losses(metrics)
    names = [f"{part}_{leg}" for leg in "abcn"[: stage.legs] for part in stage.parts]
    conducting, switched = (dict(zip(names, watts, strict=True)) for watts in (joules / length).tolist())
    if not len(t):
        return Losses(metrics, conducting, switched)
    whole = max(math.floor(ledger[-1, CYCLES] + thermal.SLACK), 1)
    return Losses(metrics, conducting, switched, t, whole, dict(zip(names, course.T, strict=False)))


def efficiency(power: float, loss: float) -> float:
    """`power` flows out of the legs. If both sides feed the loss, nothing is delivered."""
    if power < 0:
        return max(1 + loss / power, 0.0)
    return power / (power + loss) if power + loss > 0 else math.nan


def warm_up(stage: Stage, ledger: Array) -> tuple[Array, Array]:
    """The hottest junction at the end of each interval, from the ambient on, and the bridge's watts in it."""
    if stage.T_junction is not None:
        watts = np.diff(ledger[:, JOULES:].sum(axis=1)) / np.diff(ledger[:, TIME])
        return np.full(len(watts), stage.T_junction), watts
    count, network = stage.legs * len(stage.parts), stage.network
    course, cold = np.empty((len(ledger) - 1, count + 1)), np.zeros(len(network.R))
    grid = np.array(stage.temperatures)
    thermal.step_through(ledger, 1.0, grid, tuple(network), stage.T_ambient, cold, np.empty((2, count)), course)
    return course[:, :-1].max(axis=1), course[:, -1]


def note_limits(device: Device, highest: Mapping[str, float]) -> None:
    """`highest` holds peaks of `i`, `v` or `T`. Of the tables that a quantity leaves, only the shortest is named."""
    for quantity, value in highest.items():
        passed = [limit for limit in device.limits if limit.quantity == quantity and value > limit.value * (1 + 1e-9)]
        subject, unit = QUANTITIES[quantity]
        for rated, advice in ((True, "choose a larger device"), (False, "its losses there are extrapolated")):
            if found := [limit for limit in passed if limit.what.startswith("rated") == rated]:
                _, top, what = min(found)
                advice = "cool it better, or lower its losses" if quantity == "T" else advice
                note(f"{subject} exceeds {top:g} {unit}, which for {device.name} is the {what}; {advice}.")
