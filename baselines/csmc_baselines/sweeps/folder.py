"""A sweep's folder: what the sweep is, and each batch that has ended."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from csmc_baselines.sweeps.cases import Columns
from csmc_baselines.sweeps.identity import differences, plain
from csmc_baselines.sweeps.tables import FORMATS, check_format
from csmc_gym.base import PathLike, atomic_path, write_text

FORMAT, VERSION = "csmc-gym sweep", 1
DESCRIPTION = "sweep.json"


def places(out: PathLike) -> tuple[Path, Path]:
    """The sweep's folder and its table, where `out` is either."""
    if not isinstance(out, str | os.PathLike):
        raise ValueError(f"out must be a folder, or a .csv or .parquet file; got {out!r}")
    path = Path(out)
    if (kind := path.suffix.lower().removeprefix(".")) not in FORMATS:
        return path, path / "results.csv"
    check_format(kind)
    folder = path.with_suffix(".sweep")
    if path.exists() and not (folder / DESCRIPTION).is_file():
        raise ValueError(f"{path} exists already; choose another name")
    return folder, path


def claim(folder: Path, identity: Mapping[str, Any]) -> None:
    """Raises ValueError unless the folder is new, empty or this sweep's own."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **identity}, indent=2, default=plain)
    if not (folder / DESCRIPTION).is_file():
        if folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
            raise ValueError(f"{folder} exists and is not a sweep's folder; choose a new or empty one")
        write_text(folder / DESCRIPTION, text + "\n")
        return
    try:
        stored, ours = json.loads((folder / DESCRIPTION).read_text(encoding="utf-8")), json.loads(text)
        version = stored["version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ValueError(f"cannot read {folder / DESCRIPTION} ({error}); choose another folder") from None
    if version != VERSION:
        raise ValueError(f"{folder} has version {version!r} of the sweep format, not {VERSION}; upgrade csmc-gym")
    if differing := differences(stored, ours):
        raise ValueError(
            f"{folder} holds another sweep, which differs in {', '.join(differing)}; choose another folder"
        )


def _batch_path(folder: Path, number: int) -> Path:
    return folder / "batches" / f"{number:06}.npz"


def save_batch(folder: Path, number: int, columns: Columns) -> None:
    reasons, failure = np.unique(columns["failure"], return_inverse=True)
    arrays: dict[str, Any] = {**columns, "failure": failure, "failure/reasons": reasons.astype(str)}
    with atomic_path(_batch_path(folder, number)) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w") as file:
                np.save(file, values, allow_pickle=False)


def load_batch(folder: Path, number: int, names: list[str], count: int) -> Columns | None:
    """None if the batch has not ended or its file is damaged; it then runs again."""
    try:
        with _batch_path(folder, number).open("rb") as file, np.load(file, allow_pickle=False) as stored:
            columns = {name: stored[name] for name in names}
            columns["failure"] = stored["failure/reasons"].astype(object)[columns["failure"]]
    except (OSError, ValueError, KeyError, IndexError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
    return columns if all(values.shape == (count,) for values in columns.values()) else None
