from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from csmc_agents.exporting import export
from csmc_agents.exporting.subject import find_subject
from csmc_cli import options, output


def command(
    policy: Annotated[str, Argument(help="A run folder, a shipped agent, or a baseline such as zcsa:d0=0.25.")],
    format: Annotated[
        str | None, Option(help="c (the default) for the whole control step, or onnx for the network.")
    ] = None,
    out: Annotated[Path, Option(help="A folder, or a .c or .onnx file.")] = Path(),
    plant: Annotated[str | None, Option(help="The plant of a baseline; by default VSI.")] = None,
    preset: options.Preset = None,
    scenario: Annotated[str | None, Option(help="A study file whose parameters and delay to use.")] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="A parameter (L=2mH) or a keyword (min_pulse=1us). Repeat for more."
        ),
    ] = None,
    delay: options.Delay = None,
    runtime: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Make a component (V_bus) or a baseline's option (kp) an input. Repeat for more."),
    ] = None,
    plant_file: options.PlantFile = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
    json: options.Json = False,
) -> None:
    """Write a controller as C99 for a microcontroller, or an agent's network as ONNX."""
    options.load_plants(plant_file)
    keywords: dict[str, Any] = {"preset": preset, "scenario": scenario, "delay": delay}
    if settings and (plant_type := find_subject(policy, plant, scenario)[0]):
        keywords = options.env_keywords(plant_type, scenario, settings, delay=delay, preset=preset)
    paths = export(policy, out, format=format, plant=plant, overwrite=overwrite, runtime=runtime or (), **keywords)
    for path in paths:
        output.note(f"Wrote {path}")
    if json:
        output.print_json({"files": paths})
