import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
from typer import Argument, Option

import csmc_agents
from csmc_agents.training.judging import against_baselines
from csmc_agents.training.recipe import read_recipe
from csmc_agents.training.train import planned_id
from csmc_baselines.comparing.comparison import described_rows
from csmc_baselines.comparing.result import report_of
from csmc_cli import options, output


@contextmanager
def _progress() -> Iterator[Callable[[dict[str, float]], None]]:
    """A bar on a terminal, and elsewhere a line for each checkpoint."""
    columns = BarColumn(bar_width=None), TextColumn("{task.description}"), TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
    task, last = bar.add_task("", total=None), None

    def show(now: dict[str, float]) -> None:
        nonlocal last
        steps = min(now["steps"], now["total"])
        text = f"{steps:,}/{now['total']:,} steps; validation reward {now['reward']:.4f}, RMSE {now['rmse']:.3g}"
        text += f", {now['tripped']:.0%} tripped" if now["tripped"] else ""
        if sys.stderr.isatty():
            bar.start()
            bar.update(task, completed=steps, total=now["total"], description=text)
        elif last != (last := (now["cpu_seconds"], now["reward"])):
            output.note(text)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


def command(
    flags: options.Flags,
    out: Annotated[Path, Option(help="The run's folder.")],
    env_id: Annotated[str | None, Argument(metavar="[ID]", help="An id, or a study file that names one.")] = None,
    algo: Annotated[str | None, Option(help="fast-ppo, or SB3's ppo (the default), sac, td3 or dqn.")] = None,
    steps: Annotated[float | None, Option(metavar="N", help="The periods to learn from, such as 2e6.")] = None,
    seed: Annotated[int | None, Option(help="The training seed; 0 by default.")] = None,
    recipe: Annotated[str | None, Option(help="A TOML file, a shipped agent or a run folder; flags win.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the folder's checkpoint; SB3's is a pickle.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in the folder.")] = False,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Also log for TensorBoard.")] = False,
    report: options.ReportPath = None,
    json: options.Json = False,
) -> None:
    """Train an agent into a run folder, and compare it with the baselines."""
    if steps is not None and not steps.is_integer():
        raise ValueError(f"--steps must be a whole number, got {steps:g}")
    if env_id is None:
        asked = [read_recipe(recipe)]
        keywords = flags.keywords(options.plant_of(planned_id(asked, out if resume else None)))
    else:
        env_id, _, keywords = flags.on(env_id)
    try:
        with _progress() as show:
            agent = csmc_agents.train(
                env_id,
                out,
                algo=algo,
                steps=None if steps is None else int(steps),
                seed=seed,
                recipe=recipe,
                resume=resume,
                overwrite=overwrite,
                tensorboard=tensorboard,
                plant_file=flags.plant_file,
                progress=show,
                **keywords,
            )
    except KeyboardInterrupt:
        output.note("Interrupted. The same command with --resume goes on from the last checkpoint.")
        raise typer.Exit(130) from None
    output.note(f"Wrote {out}, with its best checkpoint. To test it: csmc-gym evaluate {out}")
    result = against_baselines(agent)
    rows = described_rows(result)
    described = {
        "id": agent.env_id,
        "out": str(out),
        **{key: agent.training[key] for key in ("recipe", "steps", "validation")},
        "metrics": rows[-1]["metrics"],
        "window": result.window,
        "policies": rows,
    }
    result = replace(result, conditions={**result.conditions, "training": agent.training["recipe"]})
    output.show_report(report_of(result), report, described if json else None)
