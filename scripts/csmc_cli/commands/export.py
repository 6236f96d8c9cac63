from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from csmc_agents.exporting import export
from csmc_agents.exporting.subject import find_subject, origin_of_export
from csmc_cli import options, output
from csmc_gym.base import names_file
from csmc_gym.engine import KEYWORDS
from csmc_gym.experiment import StudyFile

FLAGS = ["scenario", "hardware", *(name for name, keyword in KEYWORDS.items() if keyword.exported)]


def command(
    flags: options.Flags,
    policy: Annotated[str, Argument(help="A run folder, a shipped agent, or a baseline such as zcsa:d0=0.25.")],
    format: Annotated[
        str | None, Option(help="c (the default) for the whole control step, or onnx for the network.")
    ] = None,
    out: Annotated[Path, Option(help="A folder, or a .c or .onnx file.")] = Path(),
    plant: Annotated[str | None, Option(help="The plant of a baseline; by default VSI.")] = None,
    runtime: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Make a component (V_bus) or a baseline's option (kp) an input. Repeat for more."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
    json: options.Json = False,
) -> None:
    """Write a controller as C99 for a microcontroller, or an agent's network as ONNX."""
    keywords: dict[str, Any] = dict(flags.given)
    if flags.settings:
        study = StudyFile(keywords["scenario"]) if names_file(keywords.get("scenario")) else keywords.get("scenario")
        plant_type = origin_of_export(find_subject(policy, plant), plant, study).plant_type
        keywords = flags.keywords(plant_type, study)
    paths = export(policy, out, format=format, plant=plant, overwrite=overwrite, runtime=runtime or (), **keywords)
    for path in paths:
        output.note(f"Wrote {path}")
    if json:
        output.print_json({"files": paths})
