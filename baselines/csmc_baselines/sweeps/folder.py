"""A sweep's folder: what the sweep is, and each batch that has ended."""

import json
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from csmc_baselines.comparing.result import Columns
from csmc_baselines.sweeps.identity import POLICY_CONTENT, RELEASE, differences
from csmc_baselines.sweeps.tables import FORMATS, check_format
from csmc_gym.base import Format, PathLike, as_json, atomic_path, locked, note, write_first, write_text

SWEEP = Format("sweep", 3)
DESCRIPTION, NOTES = "sweep.json", "failure/notes"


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


def _text(identity: Mapping[str, Any]) -> str:
    return as_json({**SWEEP.header, **identity}, indent=2) + "\n"


def stored_identity(folder: Path) -> dict[str, Any] | None:
    """None if the folder holds no sweep."""
    if not (folder / DESCRIPTION).is_file():
        return None
    try:
        stored = json.loads((folder / DESCRIPTION).read_text(encoding="utf-8"))
        version = stored["version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ValueError(f"cannot read {folder / DESCRIPTION} ({error}); choose another folder") from None
    SWEEP.checked(version, folder)
    if isinstance(stored.get("keywords"), dict):  # version 0.1.0 also listed those that were None
        stored["keywords"] = {name: value for name, value in stored["keywords"].items() if value is not None}
    return dict(stored)


@contextmanager
def claimed(folder: Path, identity: Mapping[str, Any]) -> Iterator[bool]:
    """Keeps other sweeps out of a folder that is new, empty or this one's. Gives whether this release began it."""
    is_used = folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*")))
    if is_used and stored_identity(folder) is None:
        raise ValueError(f"{folder} exists and is not a sweep's folder; choose a new or empty one")
    with locked(folder, "sweep"):
        write_first(folder / DESCRIPTION, _text(identity))
        yield _is_own(folder, stored_identity(folder) or {}, json.loads(_text(identity)))


def _is_own(folder: Path, stored: Mapping[str, Any], ours: Mapping[str, Any]) -> bool:
    if differing := differences(stored, ours):
        raise ValueError(
            f"{folder} holds another sweep, which differs in {', '.join(differing)}; choose another folder"
        )
    if stored.get(RELEASE) != ours.get(RELEASE):
        return False
    for label, content in ours.get(POLICY_CONTENT, {}).items():
        if content != stored.get(POLICY_CONTENT, {}).get(label):
            note(
                f"The code or the values of {label} have changed since the sweep in {folder} began. It acts the same "
                "on trial observations, so the stored results are used; if the change matters, choose another folder."
            )
    return True


def begin_again(folder: Path, table: Path, identity: Mapping[str, Any]) -> Path:
    """Sets aside all that another release has stored, as a sweep's folder of its own, and returns that."""
    aside = next(path for number in count(1) if not (path := folder / f"earlier-{number}").exists())
    aside.mkdir()
    # The description is replaced last, so an interruption never leaves old batches under a new one.
    shutil.copy2(folder / DESCRIPTION, aside)
    for path in (folder / "batches", table, folder / "report.html", *folder.glob("*.png")):
        if path.exists():
            shutil.move(path, aside)
    write_text(folder / DESCRIPTION, _text(identity))
    return aside


def _batch_path(folder: Path, number: int) -> Path:
    return folder / "batches" / f"{number:06}.npz"


def save_batch(folder: Path, number: int, columns: Columns, notes: Sequence[str] = ()) -> None:
    reasons, failure = np.unique(columns["failure"], return_inverse=True)
    arrays: dict[str, Any] = {**columns, "failure": failure, "failure/reasons": reasons.astype(str)}
    arrays[NOTES] = np.array(notes, str)
    with atomic_path(_batch_path(folder, number)) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w") as file:
                np.save(file, values, allow_pickle=False)


def load_batch(folder: Path, number: int, names: list[str] | None, size: int) -> Columns | None:
    """None if the batch has not ended or its file is damaged; it then runs again. No `names` means all that it has."""
    try:
        with _batch_path(folder, number).open("rb") as file, np.load(file, allow_pickle=False) as stored:
            columns = {name: stored[name] for name in names or stored if not name.startswith("failure/")}
            notes = stored[NOTES].tolist() if NOTES in stored else []
            columns["failure"] = stored["failure/reasons"].astype(object)[columns["failure"]]
    except (OSError, ValueError, KeyError, IndexError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
    if any(values.shape != (size,) for values in columns.values()):
        return None
    for text in notes:
        note(text)
    return columns
