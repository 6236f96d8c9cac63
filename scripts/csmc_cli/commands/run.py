from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from csmc_baselines import compare
from csmc_baselines.comparing.result import report_of
from csmc_baselines.making.registry import controllers_for
from csmc_cli import options, output
from csmc_gym.base import names_file
from csmc_gym.model import parse_target
from csmc_gym.traces import trace_files


def command(
    flags: options.Flags,
    target: options.Target,
    policy: Annotated[str | None, Option(help="A baseline (zcsa:d0=0.3), an agent, a run folder or a .c file.")] = None,
    seed: options.Seed = 0,
    start: options.Start = None,
    stop: options.Stop = None,
    out: Annotated[Path | None, Option(help="Save the trace: .csv, .npz or .mat.")] = None,
    plot: Annotated[Path | None, Option(help="Save a picture: .png, .svg or .pdf.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Let --out replace a file that is no trace.")] = False,
    json: options.Json = False,
) -> None:
    """Run one policy for one episode and print its metrics."""
    # A study names an id for the sake of train; only one on the command line binds the policy.
    binding = not names_file(target)
    target, plant, keywords = flags.on(target)
    if out:
        trace_files.check_suffix(out)
        if not overwrite:
            trace_files.check_replaceable(out)
    if plot:
        from csmc_gym.traces import plots

        plots.check_format(plot)
    kind = parse_target(target)[1]
    if policy is None:
        usable = [name for name, controller in controllers_for(plant).items() if kind in (None, controller.kind)]
        if not usable:
            raise ValueError(f"no baseline is written for {target}; give --policy")
        policy = "zcsa" if "zcsa" in usable else usable[0]
    placed = (target, policy) if kind and binding else policy
    result = compare(target, {policy: placed}, seed=seed, **options.window(start, stop), **keywords)
    trace = result.traces[policy]
    if out:
        notes = list(dict.fromkeys([*result.notes, *output.told]))
        replace(trace, info={**trace.info, "conditions": result.conditions, "notes": notes}).save(out)
        output.note(f"Wrote {out}")
    if plot:
        trace.plot(plot)
        output.note(f"Wrote {plot}")
    described = {"id": trace.info["id"], "policy": policy, "seed": seed, "metrics": result[policy]}
    spans = {"window": result.window, "spectral_window": result.spectral_window}
    output.show_report(report_of(result), None, described | spans if json else None)
