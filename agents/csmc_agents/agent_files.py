"""Agent files: an .npz archive of plain arrays with a JSON description. Nothing in one is ever unpickled or run."""

import io
import json
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from csmc_gym.base import Format, NewerFormatError, PathLike, atomic_path

PARTS = ("weight", "bias")
AGENT = Format("agent", 1)
DESCRIPTION = "agent.json"
LARGEST_BYTES, LARGEST_DESCRIPTION = 2**28, 2**24
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError, EOFError, MemoryError),
    *(KeyError, TypeError, ValueError, RuntimeError),
)


@contextmanager
def opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    try:
        with zipfile.ZipFile(path) as archive:
            if "policy.pth" in archive.namelist():
                raise ValueError("it is an SB3 pickle; open it with SB3 and pass the model to csmc_agents.from_sb3")
            if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
                raise ValueError(f"it unpacks to more than {LARGEST_BYTES >> 20} MiB")
            if archive.getinfo(DESCRIPTION).file_size > LARGEST_DESCRIPTION:
                raise ValueError(f"its description has more than {LARGEST_DESCRIPTION >> 20} MiB")
            description = json.loads(_content(archive, DESCRIPTION))
            if description["format"] != AGENT.header["format"]:
                raise ValueError(f"its format is {description['format']!r}")
            AGENT.checked(description["version"], path)
            yield archive, description
    except NewerFormatError:
        raise
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    except DAMAGE as error:
        cause = f"missing: {error.args[0]}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged or is not a csmc-gym agent ({cause})") from None


def _content(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more than the size that was checked. `ZipFile.read` unpacks all that there is before it compares the two."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is packed with another method than deflate")
    with archive.open(member) as file:
        return file.read(member.file_size)


def read_layers(archive: zipfile.ZipFile, count: int) -> list[list[Any]]:
    return [
        [np.load(io.BytesIO(_content(archive, f"{part}_{k}.npy")), allow_pickle=False) for part in PARTS]
        for k in range(count)
    ]


def write(path: PathLike, described: Mapping[str, Any], layers: Sequence[Sequence[Any]]) -> None:
    if Path(path).suffix != ".npz":
        raise ValueError(f"an agent's file must end in .npz, got {path}")
    description = {**AGENT.header, "layers": len(layers), **described}
    try:
        members = {DESCRIPTION: json.dumps(description, indent=2).encode()}
    except TypeError as error:
        raise ValueError(f"an agent's keywords and training must be plain data: {error}") from None
    for number, layer in enumerate(layers):
        for part, array in zip(PARTS, layer, strict=True):
            np.save(buffer := io.BytesIO(), array, allow_pickle=False)
            members[f"{part}_{number}.npy"] = buffer.getvalue()
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, content in members.items():
            # ZipInfo's fixed date makes equal agents equal files.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
