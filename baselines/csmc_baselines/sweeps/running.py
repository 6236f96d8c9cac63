"""`sweep`: from a plan to its table."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from csmc_baselines.comparing.evaluation import FIRST_TEST_SEED
from csmc_baselines.reports.conditions import keeping_notes
from csmc_baselines.reports.progress import Progress
from csmc_baselines.sweeps.cases import Columns, MachineFault, joined
from csmc_baselines.sweeps.description import describe_sweep
from csmc_baselines.sweeps.folder import begin_again, claim, load_batch, places, save_batch
from csmc_baselines.sweeps.identity import identity
from csmc_baselines.sweeps.plan import Plan
from csmc_baselines.sweeps.results import Sweep
from csmc_baselines.sweeps.runner import DIED, Runner
from csmc_baselines.sweeps.shortfalls import note_shortfalls
from csmc_gym.base import PathLike, collected_notes, note

# How often a batch is split in search of the cases that kill workers, before those still in doubt count as failed.
MAX_SPLITS = 8


@keeping_notes
def sweep(
    target: Any,
    policies: Any = None,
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
        **keywords: Those of `gym.make`, for every case. The scenario defaults to `random`. `hardware=True` adds the
            realistic effects, sized for each preset or study of the grid.
    """
    folder, table = (None, None) if out is None else places(out)
    runner = Runner(workers, scheduler)
    plan = Plan(target, policies, grid, draw, samples, episodes, seed, (start, stop), keywords)
    runner.carried = [plan.keywords.get("reward"), *(share.entry.policy for share in plan.shares)]
    stored = _opened(plan, folder, table) if folder and table else None
    columns = plan.inputs() | (stored or _run(plan, runner, folder, progress))
    note_shortfalls(plan)
    result = Sweep(columns, plan.plant, plan.axes, conditions=describe_sweep(plan, draw))
    if table and not (stored and table.exists()):
        result.save(table)
    return result


def _opened(plan: Plan, folder: Path, table: Path) -> Columns | None:
    """Makes the folder this sweep's own. Returns its results if another release has finished it."""
    if claim(folder, ours := identity(plan)):
        return None
    batches = [load_batch(folder, number, None, len(cases)) for number, (_, cases) in enumerate(plan.batches)]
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
    order = np.argsort(np.concatenate([share.first_row + cases for share, cases in plan.batches]))
    return {name: values[order] for name, values in joined(ended).items()}


def _run(plan: Plan, runner: Runner, folder: Path | None, shown: bool) -> Columns:
    table = plan.blank(plan.size)
    left, splits, doubtful = Counter[int](), Counter[int](), set()
    for number, (share, cases) in enumerate(plan.batches):
        if stored := folder and load_batch(folder, number, list(table), len(cases)):
            _fill(table, share.first_row + cases, stored)
        else:
            left[number] = len(cases)
            runner.add((number, cases), plan.task(share, cases))

    progress = Progress(plan.size, plan.size - left.total(), "cases", shown)
    with progress, collected_notes() as notes, runner.results(progress) as results:
        for (number, cases), outcomes in results:
            share, batch = plan.batches[number]
            if outcomes is None and len(cases) > 1 and splits[number] < MAX_SPLITS:
                splits[number] += 1
                for members in plan.task(share, cases).pieces():
                    runner.add((number, cases[members]), plan.task(share, cases[members]), 1 + (len(members) == 1))
                continue
            outcomes = outcomes or [MachineFault(DIED)] * len(cases)
            if any(isinstance(outcome, MachineFault) for outcome in outcomes):
                doubtful.add(number)
            _fill(table, share.first_row + cases, joined([_columns(plan, outcome) for outcome in outcomes]))
            left[number] -= len(cases)
            # A batch is not kept if the machine may be to blame for a failure, so resuming runs it again.
            if folder and not left[number] and number not in doubtful:
                rows = share.first_row + batch
                save_batch(folder, number, {name: values[rows] for name, values in table.items()}, notes)
            progress.advance(len(cases))
    return table


def _columns(plan: Plan, outcome: Columns | str) -> Columns:
    if isinstance(outcome, str):
        return plan.blank(1, str(outcome))
    # A plant's options may bring statistics that its other variants lack.
    blank = plan.blank(len(outcome["tripped"]))
    return {name: outcome.get(name, values) for name, values in blank.items()}


def _fill(table: Columns, rows: np.ndarray, columns: Columns) -> None:
    for name, values in table.items():
        values[rows] = columns[name]
