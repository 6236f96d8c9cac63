from typing import Annotated

from typer import Argument

from csmc_baselines.reproductions import reproduce
from csmc_cli import options, output
from csmc_gym.model import parse_target


def command(
    target: Annotated[str, Argument(metavar="PLANT", help="A plant with a paper, such as VSI.")],
    report: options.ReportPath = None,
    json: options.Json = False,
) -> None:
    """Put a paper's published results beside ours; --report adds its figures, drawn from our data."""
    result = reproduce(parse_target(target)[0].name)
    if not json:
        print(f"{result.title}\n{result.introduction}\n")
    output.show_report(result, report, result.to_json() if json else None)
    if report is None and result.pictures:
        output.note(f"For the figures: csmc-gym reproduce {target} --report out/")
