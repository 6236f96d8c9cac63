"""Studies as TOML files."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from csmc_gym.base.files import PathLike
from csmc_gym.base.text_files import read_text
from csmc_gym.scenarios.profile_source import with_profile_file

MAX_MEGABYTES = 1
DEVICE_FILE = re.compile(r"\.(xml|toml)$", re.IGNORECASE)
# What a line that is not TOML may hold, and the advice for it.
SLIPS = (
    (r"[“”‘’„]", "use straight quotes"),
    (r'"[^"]*\\', "write a path with / in place of \\"),
    (r"=\s*[-+]?\d+,\d", "write a decimal point, not a comma"),
    (r"=\s*[-+]?\.\d", "write a digit before the point"),
    (r"=\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*(?![eE][-+]?\d)([^\W\d]|%)", 'put a number with a unit in quotes: "2 mH"'),
    (r"=\s*(True|False|TRUE|FALSE)", "write true or false in lower case"),
    (r"=\s*(?!true|false)[A-Za-z]", "put a name in quotes"),
)


def names_file(value: Any) -> bool:
    """Whether `value` is a path rather than the name of a plant or scenario."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and bool(re.search(r"[./\\]", value)))


def read_toml(path: PathLike) -> dict[str, Any]:
    text = read_text(Path(path), MAX_MEGABYTES).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        advice = next((f"; {advice}" for slip, advice in SLIPS if re.search(slip, line.partition("#")[0])), "")
        raise ValueError(f"{path} is not valid TOML: {error}{f' in {line[:80]!r}' if line else ''}{advice}") from None


def read_study(path: PathLike) -> dict[str, Any]:
    """The file as a scenario dict, whose profile and device no longer depend on where the file is."""
    if Path(path).suffix.lower() == ".csv":
        raise ValueError(f'{path} is a profile, not a study; name it in a TOML file: profile = "{Path(path).name}"')
    folder = Path(path).parent
    study = with_profile_file(read_toml(path), lambda file: _beside(folder, file))
    return study | ({"options": with_device_beside(study["options"], folder)} if "options" in study else {})


def _beside(folder: Path, file: str) -> Path:
    return folder / os.path.expanduser(file.replace("\\", "/"))  # noqa: PTH111


def with_device_beside(table: Any, folder: Path) -> Any:
    """A table of keywords from a file in `folder`, with the paths of its device's files counted from there."""

    def found(value: Any) -> Any:
        return str(_beside(folder, value).absolute()) if names_file(value) and DEVICE_FILE.search(value) else value

    if not isinstance(table, dict) or "device" not in table:
        return table
    device = table["device"]
    return table | {"device": {k: found(v) for k, v in device.items()} if isinstance(device, dict) else found(device)}


def study_target(target: str, scenario: str | None) -> tuple[str, str | None]:
    """The plant or id, and the scenario, where a study file may stand for both."""
    if not names_file(target):
        return target, scenario
    if Path(target).is_dir():
        raise ValueError(f"{target} is a folder; name a plant or a study file, and give a run folder as the policy")
    if scenario is not None:
        raise ValueError(f"{target} is a scenario already; to start from {scenario!r}, give that as its base")
    plant = read_study(target).get("plant")
    if not isinstance(plant, str):
        raise ValueError(f'{target} does not name its plant; add a first line such as plant = "VSI"')
    return plant, target
