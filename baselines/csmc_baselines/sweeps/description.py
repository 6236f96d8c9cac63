"""What a sweep was run under, for its report."""

from collections.abc import Mapping
from typing import Any

from csmc_baselines.sweeps.layout import Layout
from csmc_gym import load_device
from csmc_gym.base import plain_data
from csmc_gym.devices import described_device
from csmc_gym.experiment import placed, remark_on
from csmc_gym.policies import Runnable

SWEPT = "swept"


def describe_sweep(layout: Layout, draw: Mapping[str, Any] | None) -> dict[str, Any]:
    """The conditions that all cases share, and the values that were swept. It also gives the remarks on them."""
    entries, names = {share.entry.label: share.entry for share in layout.shares}, {axis.name for axis in layout.axes}
    objects = {label: entry.policy for label, entry in entries.items() if isinstance(entry.policy, Runnable)}
    study = layout.experiment.study
    conditions: dict[str, Any] = {**layout.experiment.keywords, "scenario": study.given, "window": layout.window}
    if layout.has_device and conditions.get("device") is not None:
        conditions["device"] = described_device(load_device(conditions["device"]))
    if found := next(filter(None, map(layout.runnable, layout.shares)), None):
        case = found[1]
        case.give_notes(on_limits=False)
        remark_on(case, [axis.setting.path[-1] for axis in layout.axes if axis.setting.path[0] == "params"])
        for label, policy in objects.items():
            policy.remark_on(case, label)
        # One case speaks for the others only if they have its scenario and its machine.
        if not {"scenario", "preset"} & names:
            window = layout.window if {"duration", "Ts"} & names else case.window(*layout.window)
            conditions = case.describe() | {"window": window}
        elif layout.experiment.stated("hardware"):
            conditions["hardware"] = "the realistic set, sized for each case"
    for axis in layout.axes:
        if not axis.option:
            own = axis.setting.path[0] in conditions.get("options", ())
            conditions = placed(conditions, ("options",) * own + axis.setting.path, SWEPT)
    conditions |= {
        "id": {share.entry.label: layout.id_of(share) for share in layout.shares},
        "policy": {label: entry.policy.name for label, entry in entries.items()},
        "grid": {axis.name: axis.values for axis in layout.axes if not axis.drawn},
        "draw": draw,
        "samples": layout.samples,
        "episodes": layout.episodes,
        "seed": layout.seed,
    }
    if wrapped := {label: policy.wrappers.names for label, policy in objects.items() if policy.wrappers}:
        conditions["wrappers"] = wrapped
    if studies := layout.named.get("scenario"):
        conditions["scenarios"] = {name: each.given for name, each in studies.items()}
    return dict(plain_data(conditions))
