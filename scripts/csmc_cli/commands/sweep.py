import re
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from csmc_baselines import sweep
from csmc_baselines.comparing.evaluation import FIRST_TEST_SEED
from csmc_baselines.reports.report import Table
from csmc_baselines.sweeps.folder import places
from csmc_baselines.sweeps.results import summary, sweep_report
from csmc_cli import options, output
from csmc_gym import Plant
from csmc_gym.base import checks, plain_data
from csmc_gym.experiment import Study
from csmc_gym.model import find_metric
from csmc_gym.policies import unmeasured

GRID = "Values to try: delay=0,1,2 or R_load=3:12:10 (low:high:count) or C=log:1uF:100uF:5. Repeat for more."
DRAW = "A value to draw for each sample: mismatch.L=0.7:1.3, C=log:1uF:100uF or L=normal:2mH:0.1mH. Repeat for more."


def command(
    flags: options.Flags,
    target: options.Target,
    out: Annotated[Path | None, Option(help="A folder, or a .csv or .parquet file. The same command resumes.")] = None,
    policy: options.Policies = None,
    grid: Annotated[list[str] | None, Option(metavar="NAME=VALUES", help=GRID)] = None,
    draw: Annotated[list[str] | None, Option(metavar="NAME=RANGE", help=DRAW)] = None,
    samples: Annotated[int | None, Option(help="How many draws; 1,000 by default.")] = None,
    episodes: Annotated[int | None, Option(help="Seeds for each point: 1, or 1,000 for a trained agent.")] = None,
    seed: Annotated[int | None, Option(help="The first episode's seed; it also seeds the draws.")] = None,
    metric: Annotated[list[str] | None, Option(help="A metric to map; rmse by default. Repeat for more.")] = None,
    workers: Annotated[int | None, Option(help="How many processes; one a core by default.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on the workers of a Dask scheduler.")] = None,
    train_seeds: Annotated[str | None, Option(metavar="SEEDS", help="Train an agent for each, as 0-4 or 1,7.")] = None,
    recipe: Annotated[str | None, Option(help="With --train-seeds: as for train.")] = None,
    algo: Annotated[str | None, Option(help="With --train-seeds: as for train.")] = None,
    steps: Annotated[float | None, Option(metavar="N", help="With --train-seeds: as for train.")] = None,
    start: options.Start = None,
    stop: options.Stop = None,
    json: options.Json = False,
) -> None:
    """Run policies over a grid or random draws, or train over seeds, into one table.

    A name to sweep is a parameter (R_load), its mismatch (mismatch.L), a baseline's option (d0), or a keyword or effect
    (delay, sensors.i.noise, device, cooling.R_sink). The exit status is 1 if a case failed.
    """
    target, plant, keywords = flags.on(target)
    keywords |= {"workers": workers, "scheduler": scheduler}
    keywords |= {} if episodes is None else {"episodes": episodes}
    try:
        if train_seeds is None:
            _refuse("needs", recipe=recipe, algo=algo, steps=steps)
            keywords |= {"grid": _axes("--grid", grid), "draw": _axes("--draw", draw), "samples": samples}
            keywords |= options.window(start, stop)
            keywords["seed"] = FIRST_TEST_SEED if seed is None else seed
            failures = _policies(target, plant, policy, metric or ["rmse"], out, json, keywords)
        else:
            unused = {"policy": policy, "grid": grid, "draw": draw, "samples": samples, "seed": seed, "metric": metric}
            _refuse("does not go with", **unused, start=start, stop=stop)
            whole = int(steps) if steps is not None and steps.is_integer() else steps
            keywords |= {"recipe": recipe, "algo": algo, "steps": whole, "plant_file": flags.plant_file}
            failures = _training(target, plant, train_seeds, out, json, keywords)
    except KeyboardInterrupt:
        output.note("Interrupted. The same command resumes." if out else "Interrupted.")
        raise typer.Exit(130) from None
    if failures:
        output.note(f"{failures:,} failed; the column `failure` says why.")
        raise typer.Exit(1)


def _refuse(relation: str, **given: Any) -> None:
    for name, value in given.items():
        if value not in (None, []):
            raise ValueError(f"--{name} {relation} --train-seeds")


def _axes(flag: str, items: list[str] | None) -> dict[str, str]:
    axes = options.pairs(flag, items)
    if len(axes) < len(items or ()):
        raise ValueError(f"{flag} has a name twice; join its values with commas")
    return axes


def _policies(
    target: str,
    plant: type[Plant],
    names: list[str] | None,
    metrics: list[str],
    out: Path | None,
    json: bool,
    keywords: dict[str, Any],
) -> int:
    if "scenario" in keywords:
        keywords["scenario"] = Study.read(plant, keywords["scenario"])
    studied = keywords["scenario"].keywords if "scenario" in keywords else {}
    for metric in metrics:
        checks.choice("metric", metric, unmeasured(plant(), 1, "device" in {*keywords, *keywords["grid"], *studied}))
    policies = options.policies_of(plant, names)
    result = sweep(target, policies, out=out, **keywords)
    folder, table = places(out) if out else (None, None)
    failures = int((result["failure"] != "").sum())
    described = {"plant": plant.name, "cases": len(result["seed"]), "failed": failures, "table": table}
    output.note(f"Wrote {table}" if table else "Add --out to keep the table and draw the maps.")
    output.show_report(
        sweep_report(result, metrics), folder, described | {"policies": summary(result)} if json else None
    )
    return failures


def _training(
    target: str, plant: type[Plant], seeds: str, out: Path | None, json: bool, keywords: dict[str, Any]
) -> int:
    from csmc_agents.training.seeds import train_seeds

    if out is None:
        raise ValueError("--train-seeds needs --out, for the run folders")
    spans = [re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part) for part in seeds.split(",")]
    if not all(span and int(span[1]) <= int(span[2] or span[1]) for span in spans):
        raise ValueError(f"--train-seeds takes seeds such as 0-4 or 1,7,9; got {seeds!r}")
    numbers = (seed for span in spans if span for seed in range(int(span[1]), int(span[2] or span[1]) + 1))
    rows = train_seeds(target, out, numbers, **keywords)
    folder, table = places(out)
    output.note(f"Wrote {table}")
    if json:
        stated = plain_data({name: value for name, value in keywords.items() if value is not None})
        output.print_json({"id": target, "table": table, "seeds": rows, "conditions": stated, "notes": output.told})
    else:
        shown: list[dict[str, Any]] = [{"run": str(folder / row["run"])} for row in rows]
        for name in [name for name in rows[0] if name not in ("seed", "run") and any(row[name] != "" for row in rows)]:
            metric = find_metric(name, plant.statistics, plant.units)
            for cells, row in zip(shown, rows, strict=True):
                cells[metric.heading] = row[name] if metric.factor == 1 else row[name] * metric.factor
        note = "Selected on the validation episodes; the other metrics are means over unseen ones."
        output.print_table(Table(target, shown, note))
    return sum(bool(row["failure"]) for row in rows)
