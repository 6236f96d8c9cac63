"""`sweep`: from its arguments to its table."""

from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from csmc_baselines.comparing.evaluation import FIRST_TEST_SEED
from csmc_baselines.comparing.lineup import Policies
from csmc_baselines.comparing.result import Columns
from csmc_baselines.making import kind as baselines
from csmc_baselines.making.registry import FIRST_POLICIES
from csmc_baselines.reports.progress import Progress
from csmc_baselines.sweeps.axes import POLICY
from csmc_baselines.sweeps.cases import MachineFault, joined
from csmc_baselines.sweeps.description import describe_sweep
from csmc_baselines.sweeps.folder import begin_again, claimed, load_batch, places, save_batch, stored_identity
from csmc_baselines.sweeps.identity import identity
from csmc_baselines.sweeps.layout import Layout
from csmc_baselines.sweeps.results import Sweep
from csmc_baselines.sweeps.runner import DIED, Runner
from csmc_gym.base import PathLike, collected_notes, note
from csmc_gym.policies import Runnable, Target, TargetLike

# How often a batch is split in search of the cases that kill workers, before those still in doubt count as failed.
MAX_SPLITS = 8


def sweep(
    target: TargetLike,
    policies: Policies | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    draw: Mapping[str, Any] | None = None,
    samples: int | None = None,
    episodes: int = 1,
    seed: int = FIRST_TEST_SEED,
    start: float | None = None,
    stop: float | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **keywords: Any,
) -> Sweep:
    """Runs each policy at every point of a grid, for every random sample, for some episodes.

    A name in `grid` or `draw` is a parameter ("R_load"), its mismatch ("mismatch.L"), a baseline's option ("d0"),
    or a keyword or effect ("delay", "sensors.i.noise", "device", "cooling.R_sink").

    Args:
        target: A plant's name, an id, or an environment, whose keywords are then used.
        policies: As for `compare`; by default every baseline of the plant.
        grid: By name, a list of values, or text such as "3:12:10" (low, high and count) or "log:1uF:100uF:5".
        draw: By name, (low, high), ("log", low, high) or ("normal", mean, deviation).
        samples: How many draws; by default 1,000.
        episodes: How many seeds each point and sample gets.
        seed: The first episode's seed. It also seeds the draws.
        start: The start of the metrics in seconds; by default after the plant's start-up.
        stop: Their end; by default the episode's.
        out: A folder, which gets results.csv and each batch as it ends, so that the same call resumes. Or the table's
            own path, such as "map.parquet", and the folder is then "map.sweep".
        workers: How many processes; by default one a core. With 1, cases run in this process.
        scheduler: The address of a Dask scheduler, whose workers then run the cases.
        progress: Whether to show progress on standard error.
        **keywords: Those of `gym.make`, for every case. The scenario defaults to `random`. It is sized, as
            are the realistic sensors, for each preset or study of the grid, and not for a swept parameter.
    """
    if POLICY in keywords:
        raise ValueError("unknown keyword 'policy'; did you mean 'policies'?")
    folder, table = (None, None) if out is None else places(out)
    runner = Runner(workers, scheduler)
    with collected_notes() as notes, ExitStack() as stack:
        asked = Target.of(target, keywords)
        if policies is None or isinstance(policies, EveryPolicy):
            policies = _as_when_begun(policies or baselines.names(asked.origin.plant_type), folder)
        layout = Layout(asked, policies, grid, draw, samples, episodes, seed, (start, stop))
        carried = [Runnable(layout.experiment.stated("reward")), *(share.entry.policy for share in layout.shares)]
        runner.carried = [each for each in carried if isinstance(each, Runnable)]
        stored = None
        if folder and table and not stack.enter_context(claimed(folder, ours := identity(layout))):
            stored = _of_another_release(layout, folder, table, ours)
        columns = layout.inputs() | (stored or _run(layout, runner, folder, progress))
        layout.note_limits()
        conditions = describe_sweep(layout, draw)
        result = Sweep(columns, layout.axes, _experiment=layout.experiment, conditions=conditions, notes=tuple(notes))
        if table and not (stored and table.exists()):
            result.save(table)
    return result


class EveryPolicy(list[str]):
    """The names of all policies that a plant has today, where the user has asked for none in particular."""


def _as_when_begun(every: list[str], folder: Path | None) -> list[str]:
    """Every policy, less those that were shipped or registered after the sweep in the folder began."""
    stored = (folder and stored_identity(folder)) or {}
    labels = [row[0] for row in stored.get("policies", ())]
    then, now = ({label.partition(":")[0] for label in each} for each in (labels, every))
    if not (labels and set(labels) < set(every) and then >= now & FIRST_POLICIES):
        return every
    later = ", ".join(name for name in every if name not in labels)
    note(f"The sweep in {folder} began before there was {later}, and stays without; a new folder has every policy.")
    return labels


def _of_another_release(layout: Layout, folder: Path, table: Path, ours: Mapping[str, Any]) -> Columns | None:
    """Its results if it was finished. Otherwise they are set aside."""
    laid_out = layout.stored_batches((stored_identity(folder) or {})["version"])
    batches = [load_batch(folder, number, None, len(cases)) for number, (_, cases) in enumerate(laid_out)]
    if len(ended := [batch for batch in batches if batch]) < len(batches):
        note(
            f"Another release of csmc-gym began the sweep in {folder}, and its results may differ from this one's, "
            f"so every case runs again. What it had stored is kept in {begin_again(folder, table, ours)}."
        )
        return None
    note(
        f"Another release of csmc-gym computed the sweep in {folder}, and it is opened as it was stored. Corrections "
        "since then, and edits to your own plant, scenarios or reward, are not in it; a new folder computes it again."
    )
    order = np.argsort(np.concatenate([share.first_row + cases for share, cases in laid_out]))
    return {name: values[order] for name, values in joined(ended).items()}


def _run(layout: Layout, runner: Runner, folder: Path | None, shown: bool) -> Columns:
    table = layout.blank(layout.size)
    left, splits, doubtful = Counter[int](), Counter[int](), set()
    for number, (share, cases) in enumerate(layout.batches):
        if stored := folder and load_batch(folder, number, list(table), len(cases)):
            _fill(table, share.first_row + cases, stored)
        else:
            left[number] = len(cases)
            runner.add((number, cases), layout.task(share, cases))

    progress = Progress(layout.size, layout.size - left.total(), "cases", shown)
    with progress, collected_notes() as notes, runner.results(progress) as results:
        for (number, cases), outcomes in results:
            share, batch = layout.batches[number]
            if outcomes is None and len(cases) > 1 and splits[number] < MAX_SPLITS:
                splits[number] += 1
                for members in layout.task(share, cases).pieces():
                    runner.add((number, cases[members]), layout.task(share, cases[members]), 1 + (len(members) == 1))
                continue
            outcomes = outcomes or [MachineFault(DIED)] * len(cases)
            if any(isinstance(outcome, MachineFault) for outcome in outcomes):
                doubtful.add(number)
            _fill(table, share.first_row + cases, joined([_columns(layout, outcome) for outcome in outcomes]))
            left[number] -= len(cases)
            # A batch is not kept if the machine may be to blame for a failure, so resuming runs it again.
            if folder and not left[number] and number not in doubtful:
                rows = share.first_row + batch
                save_batch(folder, number, {name: values[rows] for name, values in table.items()}, notes)
            progress.advance(len(cases))
    return table


def _columns(layout: Layout, outcome: Columns | str) -> Columns:
    if isinstance(outcome, str):
        return layout.blank(1, str(outcome))
    # A plant's options may bring statistics that its other variants lack.
    blank = layout.blank(len(outcome["tripped"]))
    return {name: outcome.get(name, values) for name, values in blank.items()}


def _fill(table: Columns, rows: np.ndarray, columns: Columns) -> None:
    for name, values in table.items():
        values[rows] = columns[name]
