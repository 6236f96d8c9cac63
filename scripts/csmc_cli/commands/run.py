from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from csmc_baselines import compare
from csmc_baselines.comparing.comparison import comparison_report
from csmc_baselines.making.catalogue import controllers_for
from csmc_cli import options, output
from csmc_cli.policies import find_policy
from csmc_gym.model import parse_target
from csmc_gym.scenarios import names_file, study_target
from csmc_gym.traces import trace_files


def command(
    target: options.Target,
    policy: Annotated[str | None, Option(help="A baseline (zcsa:d0=0.3), an agent, a run folder or a .c file.")] = None,
    preset: options.Preset = None,
    scenario: options.Scenario = None,
    settings: options.Settings = None,
    mismatch: options.Mismatch = None,
    delay: options.Delay = None,
    duration: options.Duration = None,
    hardware: options.Hardware = False,
    device: options.Device = None,
    cooling: options.Cooling = None,
    plant_file: options.PlantFile = None,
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
    target, scenario = study_target(target, scenario)
    plant = options.plant_of(target, plant_file)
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
    found = find_policy(plant, policy)
    keywords = options.env_keywords(
        plant, scenario, settings, mismatch, delay, duration, hardware, preset=preset, device=device, cooling=cooling
    )
    window: dict[str, Any] = {"start": options.seconds("--start", start), "stop": options.seconds("--stop", stop)}
    result = compare(target, {policy: (target, found) if kind and binding else found}, seed=seed, **window, **keywords)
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
    output.show_report(comparison_report(result), None, described | spans if json else None)
