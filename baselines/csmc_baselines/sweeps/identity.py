"""What makes two sweeps the same, as plain data, so that a folder is only resumed by its own."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from csmc_baselines.making.baseline import Baseline, law_text
from csmc_baselines.sweeps.axes import Axis
from csmc_baselines.sweeps.cases import Cases
from csmc_baselines.sweeps.layout import BATCH_SIZE, Layout, Share
from csmc_gym.base import digest, muted_notes, release
from csmc_gym.engine import CompiledNetwork
from csmc_gym.experiment import Experiment, keywords_of
from csmc_gym.policies import Runnable, judge

RELEASE, CODE, POLICY_CODE = "release", "plant or reward code", "policies' code"
# What a policy's code and values are. It may change with no effect on results, as a path or a process's id does.
POLICY_CONTENT = "policies' content"
# Within one release `CODE` holds their content, and how they were spelt does not matter.
SPELLINGS = ("keywords", "scenarios", "devices")


def identity(layout: Layout) -> dict[str, Any]:
    """Earlier releases' folders are compared with this, so the form of its entries must stay."""

    def values(axis: Axis) -> Any:
        return axis.values if len(axis.values) <= 100 else digest(axis.values)

    with muted_notes():  # the run gives them
        simulated, policies = _code(layout)
    return {
        RELEASE: release(),
        "plant": layout.plant.name,
        "keywords": _keywords(layout),
        "scenarios": {name: study.by_content() for name, study in layout.named.get("scenario", {}).items()},
        **({"devices": layout.named["device"]} if "device" in layout.named and layout.has_device else {}),
        "grid": [[axis.name, values(axis)] for axis in layout.axes if not axis.drawn],
        "draw": [[axis.name, digest(axis.values)] for axis in layout.axes if axis.drawn],
        "samples": layout.samples,
        "episodes": layout.episodes,
        "seed": layout.seed,
        "window": layout.window,
        "batch size": BATCH_SIZE,
        "policies": [[share.entry.label, layout.id_of(share), _conduct(layout, share)] for share in layout.shares],
        CODE: simulated,
        POLICY_CODE: policies,
        POLICY_CONTENT: {
            share.entry.label: share.entry.policy.memory().digest()
            for share in layout.shares
            if isinstance(share.entry.policy, Runnable)
        },
        "hardware": bool(layout.experiment.stated("hardware")),
    }


def differences(stored: Mapping[str, Any], ours: Mapping[str, Any]) -> list[str]:
    """The keys in which two sweeps differ. Releases compile the same code differently, which is no difference."""
    ignored = {"version", RELEASE, POLICY_CONTENT} | ({"hardware"} - stored.keys())
    if stored.get(RELEASE) != ours.get(RELEASE):
        ignored |= {CODE, POLICY_CODE}
    elif ours.get(CODE) and stored.get(CODE) == ours[CODE]:
        ignored |= {*SPELLINGS, "hardware"}
    return [key for key in ours if key not in ignored and digest(stored.get(key)) != digest(ours[key])]


def _keywords(layout: Layout) -> dict[str, Any]:
    """The realistic effects are among them, unless only a cell's preset or device completes the machine."""
    experiment = layout.experiment
    if {"preset", "device"} & layout.named.keys():
        experiment = experiment.replace(hardware=None) if "hardware" in keywords_of(type(layout.plant)) else experiment
    return experiment.stored(experiment.study.by_content())


def _code(layout: Layout) -> tuple[str | None, str]:
    """Digests of what is simulated and of the policies, over every variant that has a kernel of its own.

    Traced kernels hold the arithmetic of a plant, a reward or a baseline, wherever it was written.
    """
    simulated, policies, known = [], [], set()
    for share, cases in layout.batches:
        task = layout.task(share, cases)
        variant = share.entry.label, task.shared, *(value for value in task.values.values() if np.ndim(value) == 0)
        for case in () if variant in known else dict.fromkeys(cases[[0, -1, len(cases) // 2]]):
            with suppress(ValueError):  # such a case fails when it runs
                probe = layout.task(share, np.array([case]))
                experiment = probe.experiment()
                simulated.append([experiment.digest(), experiment.window(*layout.window)])
                policies.append(_policy_code(probe, experiment))
                known.add(variant)
                break
    return digest(simulated) if simulated else None, digest(policies)


def _policy_code(probe: Cases, experiment: Experiment) -> Any:
    """What `Policy.digest` leaves out. That one must stay as it is, for the sweeps that are stored."""
    policy = probe.policy_for(experiment.unchecked)
    if isinstance(policy.core, Baseline):
        return law_text(policy.core)
    if isinstance(form := policy.compiled(1), CompiledNetwork):
        return [form.reads, repr(form.network)]
    if not policy.wrappers.layers:
        return None
    memory, episode = policy.memory(with_logs=True), None
    with suppress(Exception):  # the policy's own, which its cases will report
        episode = judge(experiment, policy, probe.seeds.tolist())
    memory.restore(generators=True)
    return [policy.wrappers.names, episode]


def _conduct(layout: Layout, share: Share) -> str:
    found = layout.runnable(share) if isinstance(share.entry.policy, Runnable) else None
    return share.entry.policy.digest(found[1] if found else None)
