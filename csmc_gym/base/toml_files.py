"""TOML files as people write them, and the paths in them."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from csmc_gym.base.files import PathLike
from csmc_gym.base.text_files import read_text

MAX_MEGABYTES = 1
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


def names_file(value: object) -> bool:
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


def beside(folder: Path, file: str) -> Path:
    """A path that a file in `folder` states."""
    return folder / os.path.expanduser(file.replace("\\", "/"))  # noqa: PTH111
