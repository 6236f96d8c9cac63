"""What makes two sweeps the same, as plain data, so that a folder is only resumed by its own."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Number
from types import CodeType
from typing import Any

import numpy as np

from csmc_baselines.making.baseline import Baseline, law_text
from csmc_baselines.sweeps.cases import Cases
from csmc_baselines.sweeps.plan import BATCH_SIZE, Plan, Share
from csmc_baselines.sweeps.release import release
from csmc_baselines.sweeps.studies import Study
from csmc_gym.base import muted_notes
from csmc_gym.engine import Config, program_for
from csmc_gym.policies import CFile, Firmware, actor, checked_window, judge, memory_of, parts_of

OBSERVATIONS = 256
RELEASE, CODE, POLICY_CODE = "release", "plant or reward code", "policies' code"
# What a policy's code and values are. It may change with no effect on results, as a path or a process's id does.
POLICY_CONTENT = "policies' content"
NETWORK = ("inputs", "activation", "output")


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=plain).encode()).hexdigest()[:16]


def plain(value: Any) -> Any:
    """What JSON stores for a value that it does not know."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Study):
        return value.described()
    if isinstance(value, Mapping):
        return dict(value)
    return getattr(value, "__qualname__", type(value).__qualname__) if callable(value) else str(value)


def identity(plan: Plan) -> dict[str, Any]:
    def values(axis: Any) -> Any:
        return axis.values if len(axis.values) <= 100 else digest(axis.values)

    with muted_notes():  # the run gives them
        simulated, policies = _code(plan)
    return {
        RELEASE: release(),
        "plant": plan.plant.name,
        "keywords": plan.keywords,
        "scenarios": plan.scenarios,
        **({"devices": plan.devices} if plan.devices else {}),
        "grid": [[axis.name, values(axis)] for axis in plan.axes if not axis.drawn],
        "draw": [[axis.name, digest(axis.values)] for axis in plan.axes if axis.drawn],
        "samples": plan.samples,
        "episodes": plan.episodes,
        "seed": plan.seed,
        "window": plan.window,
        "batch size": BATCH_SIZE,
        "policies": [[share.entry.label, share.entry.env_id, _conduct(plan, share)] for share in plan.shares],
        CODE: simulated,
        POLICY_CODE: policies,
        POLICY_CONTENT: {share.entry.label: _content(share.entry.policy) for share in plan.shares},
    }


def differences(stored: Mapping[str, Any], ours: Mapping[str, Any]) -> list[str]:
    """The keys in which two sweeps differ. Releases compile the same code differently, which is no difference."""
    ignored = (RELEASE, POLICY_CONTENT, *(() if stored.get(RELEASE) == ours.get(RELEASE) else (CODE, POLICY_CODE)))
    return [key for key in ours if key not in ignored and digest(stored.get(key)) != digest(ours[key])]


def _code(plan: Plan) -> tuple[str, str]:
    """Digests of what is simulated and of the policies, over every variant that has a kernel of its own.

    Traced kernels hold the arithmetic of a plant, a reward or a baseline, wherever it was written.
    """
    kernels: dict[str, str] = {}
    simulated, policies, known = [], [], set()
    for share, cases in plan.batches:
        fixed = {path: value for path, value in plan.task(share, cases).values.items() if np.ndim(value) == 0}
        variant = digest([share.entry.env_id, [item for item in fixed.items() if item[0][0] != "policy"]])
        if (own := digest([share.entry.label, list(fixed.items())])) in known:
            continue
        for case in dict.fromkeys(cases[[0, -1, len(cases) // 2]]):
            with suppress(ValueError):  # such a case fails when it runs
                probe = plan.task(share, np.array([case]))
                config = probe.config()
                if variant not in kernels:
                    program = program_for(replace(config.structure, metered=True))
                    kernels[variant] = digest([program.ir(name, 1) for name in program.kernels])
                window = checked_window(config, *plan.window)
                episode = config.given, config.schedule, config.longest_episode(), window
                simulated.append(digest([kernels[variant], episode, dict(config.plant.statistics)]))
                policies.append(_policy_code(probe, config))
                known.add(own)
                break
    return digest(simulated), digest(policies)


def _policy_code(probe: Cases, config: Config) -> Any:
    """What `_conduct` leaves out. That one must stay as it is, for the sweeps that are stored."""
    if isinstance(policy := probe.policy_for(config), Baseline):
        return law_text(policy)
    if hasattr(policy, "multiply_adds"):
        return [getattr(policy, part) for part in NETWORK]
    if not (layers := parts_of(policy)[1].layers):
        return None
    memory, episode = memory_of(policy, with_logs=True), None
    with suppress(Exception):  # the policy's own, which its cases will report
        episode = judge(probe.environment(), policy, probe.seeds.tolist())
    memory.restore(generators=True)
    return [[type(layer.wrapper).__name__ for layer in layers], episode]


def _content(policy: Any) -> str:
    def described(value: Any) -> Any:
        if isinstance(value, CodeType):
            return value.co_code.hex(), value.co_names, described(value.co_consts)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, dict | list | tuple):  # what can change inside it is listed on its own
            items = value.values() if isinstance(value, dict) else value
            return [described(item) for item in items if not isinstance(item, dict | list | np.ndarray)]
        return repr(value) if isinstance(value, Number | str) else None

    memory = memory_of(policy)
    return digest([described(each) for each in (*memory.contents(), *(f.__code__ for f in memory.functions))])


def _conduct(plan: Plan, share: Share) -> str | None:
    """A baseline's name. Pickles differ from run to run, so other policies are known by their source and actions."""
    policy = share.entry.policy
    if isinstance(policy, str):
        return str(policy)
    if isinstance(policy, CFile | Firmware):
        return policy.digest()
    try:
        source = inspect.getsource(policy) if inspect.isfunction(policy) else ""
    except OSError:
        source = ""
    actions = None
    if found := plan.runnable(share):
        shape = OBSERVATIONS, len(found[1].observation_names)
        seen = np.random.default_rng(0).normal(size=shape) * np.geomspace(0.03, 3, OBSERVATIONS)[:, None]
        memory = memory_of(policy, with_logs=True)
        try:
            actions = np.asarray(actor(policy)(seen.astype(np.float32)), float)
        except Exception:  # it need not accept observations that no episode gives
            actions = None
        memory.restore(generators=True)
    # An agent's weights are exact, whereas its actions depend on the processor in their last digit.
    network = [getattr(policy, part, None) for part in ("layers", "normalisation")]
    return digest([source, network if hasattr(policy, "multiply_adds") else actions])
