"""Running many episodes at once and keeping only their metrics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.notes import note
from csmc_gym.engine import driver
from csmc_gym.engine.kernels import losses, meter
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.runtime.batch import Batch, vector_lanes
from csmc_gym.envs.env import check_seed
from csmc_gym.envs.vector_env import ConverterVectorEnv
from csmc_gym.model.row_kinds import Kind
from csmc_gym.policies.observing import observed_by
from csmc_gym.policies.rollouts import play
from csmc_gym.policies.saturation import remark_on_batch
from csmc_gym.traces.metrics import STATISTICS, Array


def measure(
    envs: ConverterVectorEnv,
    policy: Any,
    seeds: Sequence[int],
    start: float = 0.0,
    stop: float = np.inf,
    *,
    watts: bool = True,
) -> dict[str, Array]:
    """The metrics of one episode a member, over the periods that begin from `start` to before `stop`.

    `envs` only describes the episodes, and is left as it is. Spectral metrics need a trace, so they are absent.
    A member that trips is measured until then. Without `watts`, a device's metrics are left out, to save time.
    """
    return _readings(_run(envs, policy, seeds, start, stop, watts))


def judge(
    envs: ConverterVectorEnv,
    policy: Any,
    seeds: Sequence[int],
    start: float = 0.0,
    stop: float = np.inf,
    *,
    watts: bool = True,
) -> dict[str, Array]:
    """As `measure`, for ranking policies: a trip can only make a member look worse.

    Its errors are infinite, its reward is zero from the trip on, and its other metrics are NaN.
    """
    batch = _run(envs, policy, seeds, start, stop, watts)
    metrics, Ts = _readings(batch), batch.row(Kind.MODEL("Ts"))
    first, last = (np.ceil(t / Ts - driver.TOLERANCE) for t in (start, stop))
    periods = np.minimum(last, batch.row("steps")) - first
    statistics = {**STATISTICS, **batch.config.plant.statistics}
    failed: dict[str, Any] = {name: np.inf for name, (_, kind) in statistics.items() if kind != "mean"}
    # A user's reward may be negative, and ending early must not pay then either.
    so_far = np.nan_to_num(metrics["reward"], nan=-np.inf if batch.config.structure.reward else 0.0)
    failed |= {
        "reward": np.minimum(batch.row(Kind.METER("reward")) / Ts / np.maximum(periods, 1), so_far),
        "tripped": True,
    }
    return {name: np.where(metrics["tripped"], failed.get(name, np.nan), values) for name, values in metrics.items()}


def checked_window(config: Config, start: float | None, stop: float | None) -> tuple[float, float]:
    """The window in seconds. By default it leaves out the plant's start-up, if that is under half of it."""
    plant, Ts = config.plant, config.given[Kind.GIVEN("params", "Ts")]
    length = config.given[Kind.GIVEN("duration")] or plant.random_periods * float(np.min(Ts))
    stop = np.inf if stop is None else checks.number("stop", stop, 0, 1e12, "s")
    end = min(stop, length)
    by_default = start is None
    start = config.start_up(end) if start is None else checks.number("start", start, 0, 1e12, "s")
    if end - start < np.max(config.given.get(Kind.GIVEN("params", "Ts", "high"), Ts)) * (1 - 1e-9):
        raise ValueError(f"the window from {start:g} s to {end:g} s holds no whole period; episodes last {length:g} s")
    for what, t in [("start", start)] * (not by_default) + [("stop", stop)] * (stop < length):
        played = np.ceil(t / Ts - driver.TOLERANCE) * Ts
        if np.any(played - t > driver.TOLERANCE * Ts):
            at = f"{np.max(played) * 1e3:.9g} ms" if np.ptp(played) == 0 else "the next sample"
            note(f"These metrics cover whole periods, so they {what} at {at}, not at {t * 1e3:.9g} ms as a trace's do.")
    return start, stop


def _readings(batch: Batch) -> dict[str, Array]:
    plant, structure = batch.config.plant, batch.config.structure
    sums = {name: batch.row(name) for name in (*meter.at_start(plant), *losses.at_start(structure), Kind.MODEL("Ts"))}
    with np.errstate(invalid="ignore", over="ignore"):  # a member that diverged has tripped
        result = meter.readings(plant, sums)
        watts = (
            losses.readings(structure.stage, sums, batch.history) if structure.stage and structure.keeps_ledger else {}
        )
    last = {name: result.pop(name) for name in ("reward", "tripped")}
    return result | watts | last


def _run(envs: ConverterVectorEnv, policy: Any, seeds: Sequence[int], start: float, stop: float, watts: bool) -> Batch:
    if len(seeds) != envs.num_envs:
        raise ValueError(f"seeds needs one for each of the {envs.num_envs} members, got {len(seeds)}")
    config, count = observed_by(policy, envs._batch.config), envs.num_envs
    given = {**config.given, Kind.GIVEN("start"): start, Kind.GIVEN("stop"): stop}
    if stage := config.structure.stage if watts else None:
        given[losses.BINS] = losses.bins_for(stage, count, config.longest_episode())
    metered = replace(config, structure=replace(config.structure, metered=True, keeps_ledger=bool(stage)), given=given)
    batch = Batch(metered, count, vector_lanes(config), driver.NO_RESET)
    play(batch, envs, policy, [check_seed(seed) for seed in seeds])
    remark_on_batch(batch)
    return batch
