"""What makes two sweeps the same, as plain data, so that a folder is only resumed by its own."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import csmc_gym
from csmc_baselines.sweeps.plan import BATCH_SIZE, Plan, Share
from csmc_baselines.sweeps.studies import Study
from csmc_gym.engine import program_for
from csmc_gym.envs import config_of
from csmc_gym.running import actor, memory_of

OBSERVATIONS = 256
RELEASE, CODE = "release", "plant or reward code"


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

    return {
        RELEASE: _release(),
        "plant": plan.plant.name,
        "keywords": plan.keywords,
        "scenarios": plan.scenarios,
        "grid": [[axis.name, values(axis)] for axis in plan.axes if not axis.drawn],
        "draw": [[axis.name, digest(axis.values)] for axis in plan.axes if axis.drawn],
        "samples": plan.samples,
        "episodes": plan.episodes,
        "seed": plan.seed,
        "window": plan.window,
        "batch size": BATCH_SIZE,
        "policies": [[share.entry.label, share.entry.env_id, _conduct(plan, share)] for share in plan.shares],
        CODE: _equations(plan),
    }


def differences(stored: Mapping[str, Any], ours: Mapping[str, Any]) -> list[str]:
    """The keys in which two sweeps differ. Releases compile the same plant differently, which is no difference."""
    ignored = (RELEASE,) if stored.get(RELEASE) == ours.get(RELEASE) else (RELEASE, CODE)
    return [key for key in ours if key not in ignored and digest(stored.get(key)) != digest(ours[key])]


def _release() -> str:
    sources = sorted(Path(csmc_gym.__file__).parent.rglob("*.py"))
    return digest([path.read_text(encoding="utf-8") for path in sources])


def _equations(plan: Plan) -> str | None:
    """The traced kernels hold the plant's and the reward's arithmetic, wherever they were written."""
    if not (found := plan.runnable(plan.shares[0])):
        return None
    config = config_of(found[1])
    program = program_for(config.structure)
    return digest([config.given, dict(config.plant.statistics), [program.ir(name, 1) for name in program.kernels]])


def _conduct(plan: Plan, share: Share) -> str | None:
    """A baseline's name. Pickles differ from run to run, so other policies are known by their source and actions."""
    policy = share.entry.policy
    if isinstance(policy, str):
        return policy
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
