"""What a sweep was run under, for its report."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from csmc_baselines.sweeps.axes import placed
from csmc_baselines.sweeps.identity import digest
from csmc_baselines.sweeps.plan import Plan
from csmc_gym.base import muted_notes, plain_data
from csmc_gym.devices import described_device, load_device
from csmc_gym.envs import config_of
from csmc_gym.model import Kind
from csmc_gym.policies import checked_window, conditions_of, parts_of, policy_name, remark_on
from csmc_gym.scenarios import scenario

SWEPT, FOLLOWING = "swept", "sized for each case"


def describe_sweep(plan: Plan, draw: Mapping[str, Any] | None) -> dict[str, Any]:
    """The conditions that all cases share, and the values that were swept. It also gives the remarks on them."""
    entries = {share.entry.label: share.entry for share in plan.shares}
    study, names = plan.keywords["scenario"], [axis.name for axis in plan.axes]
    conditions: dict[str, Any] = {**plan.keywords, "scenario": study.content, "window": plan.window}
    if plan.has_device and conditions.get("device") is not None:
        conditions["device"] = described_device(load_device(conditions["device"]))
    found = next(filter(None, map(plan.runnable, plan.shares)), None)
    if found:
        swept = [axis.quantity.path[-1] for axis in plan.axes if axis.quantity.path[0] == "params"]
        remark_on(found[1], {label: entry.policy for label, entry in entries.items()}, swept)
    # One case speaks for the others only if they have its scenario and its machine.
    if found and not {"scenario", "preset"} & set(names):
        window = plan.window if {"duration", "Ts"} & set(names) else checked_window(config_of(found[1]), *plan.window)
        conditions = conditions_of(found[1]) | {"window": window}
        if isinstance(study.content, Mapping):  # a case reads its profile from a temporary copy
            conditions["profile"] = study.content.get("profile")
        for path in _following(plan):
            conditions = placed(conditions, path, FOLLOWING)
    elif plan.without_hardware is not None:
        conditions = {name: value for name, value in conditions.items() if name not in scenario.EFFECTS}
        conditions |= {name: value for name, value in plan.without_hardware.items() if name in scenario.EFFECTS}
        conditions["hardware"] = f"the realistic set, {FOLLOWING}"
    for axis in plan.axes:
        if not axis.quantity.option:
            own = axis.quantity.path[0] in conditions.get("options", ())
            conditions = placed(conditions, ("options",) * own + axis.quantity.path, SWEPT)
    conditions |= {
        "id": {label: entry.env_id for label, entry in entries.items()},
        "policy": {
            label: entry.policy if isinstance(entry.policy, str) else policy_name(entry.policy)
            for label, entry in entries.items()
        },
        "grid": {axis.name: axis.values for axis in plan.axes if not axis.drawn},
        "draw": draw,
        "samples": plan.samples,
        "episodes": plan.episodes,
        "seed": plan.seed,
    }
    if wrapped := {label: names for label, entry in entries.items() if (names := parts_of(entry.policy)[1].names)}:
        conditions["wrappers"] = wrapped
    if plan.scenarios:
        conditions["scenarios"] = {name: each.content for name, each in plan.scenarios.items()}
    return dict(plain_data(conditions))


def _following(plan: Plan) -> list[tuple[str, ...]]:
    """The conditions that differ between cases because a named scenario or a default follows the swept parameters."""
    if not any(axis.quantity.path[0] == "params" for axis in plan.axes):
        return []
    seen: list[dict[tuple[str, ...], Any]] = []
    for probe in plan.probes(plan.shares[0]):
        with suppress(ValueError), muted_notes():
            config = probe.config()
            values = {("params", name): value for name, value in config.nominal().items()}
            seen.append(values | {("events",): config.schedule, ("duration",): config.given[Kind.GIVEN("duration")]})
    return [path for path in (seen[0] if seen else ()) if len({digest(each.get(path)) for each in seen}) > 1]
