"""Running many episodes at once and keeping only their metrics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from csmc_gym.devices.losses import LOSS_METRICS
from csmc_gym.engine import driver
from csmc_gym.engine.kernels import losses, meter
from csmc_gym.engine.kernels.losses import DEVICE
from csmc_gym.engine.kernels.reward import REWARD
from csmc_gym.engine.runtime.batch import Batch, vector_lanes
from csmc_gym.envs.env import check_seed
from csmc_gym.envs.members import AnyEnv, experiment_of
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.experiment.feasibility import remark_on_batch
from csmc_gym.model.metrics import find_metric
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind
from csmc_gym.policies.policy import PolicyLike, resolve
from csmc_gym.policies.rollouts import play
from csmc_gym.traces.metrics import Array


def measure(
    target: AnyEnv | Experiment,
    policy: PolicyLike,
    seeds: Sequence[int],
    start: float = 0.0,
    stop: float = np.inf,
    *,
    watts: bool = True,
) -> dict[str, Array]:
    """The metrics of one episode a seed, over the periods that begin from `start` to before `stop`.

    `target` is an experiment, or an environment that stands for one. Spectral metrics need a trace, so they are absent.
    An episode that trips is measured until then. Without `watts`, a device's metrics are left out, to save time.
    """
    return _readings(_run(experiment_of(target), policy, seeds, start, stop, watts))


def judge(
    target: AnyEnv | Experiment,
    policy: PolicyLike,
    seeds: Sequence[int],
    start: float = 0.0,
    stop: float = np.inf,
    *,
    watts: bool = True,
) -> dict[str, Array]:
    """As `measure`, for ranking policies: a trip can only make an episode look worse.

    Its errors are infinite, its reward is zero from the trip on, and its other metrics are NaN.
    """
    batch = _run(experiment_of(target), policy, seeds, start, stop, watts)
    metrics, Ts, plant = _readings(batch), batch.row(Kind.MODEL("Ts")), batch.config.plant
    first, last = (np.ceil(t / Ts - driver.TOLERANCE) for t in (start, stop))
    periods = np.minimum(last, batch.row("steps")) - first
    failed: dict[str, Any] = {name: find_metric(name, plant.statistics, plant.units).after_trip for name in metrics}
    # A user's reward may be negative, and ending early must not pay then either.
    so_far = np.nan_to_num(metrics["reward"], nan=-np.inf if batch.config.structure[REWARD] else 0.0)
    failed["reward"] = np.minimum(batch.row(Kind.METER("reward")) / Ts / np.maximum(periods, 1), so_far)
    failed["tripped"] = True
    return {name: np.where(metrics["tripped"], failed[name], values) for name, values in metrics.items()}


def unmeasured(plant: Plant, count: int, watts: bool) -> dict[str, Array]:
    """What `judge` would give for episodes that did not run. `watts` adds the metrics of a device."""
    blank = meter.readings(plant, dict.fromkeys(meter.at_start(plant), np.zeros(count)))
    return blank | {name: np.full(count, np.nan) for name in LOSS_METRICS if watts}


def _readings(batch: Batch) -> dict[str, Array]:
    plant, structure, stage = batch.config.plant, batch.config.structure, batch.config.structure[DEVICE]
    sums = {name: batch.row(name) for name in (*meter.at_start(plant), *losses.at_start(structure), Kind.MODEL("Ts"))}
    with np.errstate(invalid="ignore", over="ignore"):  # a member that diverged has tripped
        result = meter.readings(plant, sums)
        watts = losses.readings(stage, sums, batch.history) if stage and structure.keeps_ledger else {}
    last = {name: result.pop(name) for name in ("reward", "tripped")}
    return result | watts | last


def _run(
    experiment: Experiment, policy: PolicyLike, seeds: Sequence[int], start: float, stop: float, watts: bool
) -> Batch:
    if experiment.members not in (None, count := len(seeds)):
        raise ValueError(f"seeds needs one for each of the {experiment.members} members, got {count}")
    runnable = resolve(policy, experiment.plant_type).bind(experiment)
    config = runnable.observing(experiment.config)
    given = {**config.given, Kind.GIVEN("start"): start, Kind.GIVEN("stop"): stop}
    if stage := config.structure[DEVICE] if watts else None:
        given[losses.BINS] = losses.bins_for(stage, count, config.longest_episode())
    metered = replace(config, structure=replace(config.structure, metered=True, keeps_ledger=bool(stage)), given=given)
    batch = Batch(metered, count, vector_lanes(config), driver.NO_RESET)
    play(batch, experiment, runnable, [check_seed(seed) for seed in seeds])
    remark_on_batch(batch)
    return batch
