"""Agent files: an .npz archive of plain arrays with a JSON description. Nothing in one is ever unpickled or run."""

import io
import json
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from csmc_agents.agent import Agent, Layer
from csmc_gym import checks
from csmc_gym.files import PathLike, atomic_path

FORMAT, VERSION = "csmc-gym agent", 1
DESCRIPTION = "agent.json"
AGENT_FILE = "agent.npz"  # in a run folder
SHIPPED = Path(__file__).parent / "shipped"
LARGEST_BYTES = 2**28
DESCRIBED = [field.name for field in fields(Agent) if field.name != "layers"]
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError, EOFError, MemoryError),
    *(KeyError, TypeError, ValueError, RuntimeError),
)


class NewerFormatError(ValueError):
    """The file is sound, but from a later version."""


def shipped_agents() -> dict[str, str]:
    """The id that each shipped agent is for, by its name."""
    ids = {}
    for path in sorted(SHIPPED.glob("[!.]*.npz")):
        with _opened(path) as (_, description):
            ids[path.stem] = description["env_id"]
    return ids


def load(name_or_path: PathLike) -> Agent:
    """A shipped agent by its name, or the agent in a run folder or an .npz file. It needs no torch."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise ValueError(f"load takes a shipped agent's name, a run folder or an .npz file, got {name_or_path!r}")
    path, shipped = Path(name_or_path), shipped_agents()
    if isinstance(name_or_path, str) and name_or_path in shipped:
        path = SHIPPED / f"{name_or_path}.npz"
    elif path.is_dir():
        if not (path / AGENT_FILE).exists():
            raise ValueError(f"{path} holds no {AGENT_FILE}; give one in which train has reached a checkpoint")
        path /= AGENT_FILE
    elif not path.exists():
        raise ValueError(f"{checks.unknown('agent', str(name_or_path), shipped)}, a run folder or an .npz file")
    with _opened(path) as (archive, description):
        layers = tuple(
            Layer(*(np.load(io.BytesIO(archive.read(f"{part}_{k}.npy")), allow_pickle=False) for part in Layer._fields))
            for k in range(description["layers"])
        )
        return Agent(layers=layers, **{name: description[name] for name in DESCRIBED})


@contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    try:
        with zipfile.ZipFile(path) as archive:
            if "policy.pth" in archive.namelist():
                raise ValueError("it is an SB3 pickle; open it with SB3 and pass the model to csmc_agents.from_sb3")
            if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
                raise ValueError(f"it unpacks to more than {LARGEST_BYTES >> 20} MiB")
            description = json.loads(archive.read(DESCRIPTION))
            if description["format"] != FORMAT:
                raise ValueError(f"its format is {description['format']!r}")
            if description["version"] != VERSION:
                raise NewerFormatError(
                    f"{path} has version {description['version']!r} of the agent format, and this csmc-gym reads "
                    f"version {VERSION}; upgrade csmc-gym"
                )
            yield archive, description
    except NewerFormatError:
        raise
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    except DAMAGE as error:
        cause = f"missing: {error.args[0]}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged or is not a csmc-gym agent ({cause})") from None


def save(agent: Agent, path: PathLike) -> None:
    if Path(path).suffix != ".npz":
        raise ValueError(f"an agent's file must end in .npz, got {path}")
    description = {"format": FORMAT, "version": VERSION, "layers": len(agent.layers)}
    description |= {name: getattr(agent, name) for name in DESCRIBED}
    try:
        members = {DESCRIPTION: json.dumps(description, indent=2).encode()}
    except TypeError as error:
        raise ValueError(f"an agent's keywords and training must be plain data: {error}") from None
    for number, layer in enumerate(agent.layers):
        for part, array in layer._asdict().items():
            np.save(buffer := io.BytesIO(), array, allow_pickle=False)
            members[f"{part}_{number}.npy"] = buffer.getvalue()
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, content in members.items():
            # ZipInfo's fixed date makes equal agents equal files.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
