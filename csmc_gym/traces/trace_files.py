"""Traces as CSV, NPZ and MAT files. Each holds the signals and one JSON text with the format's version."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.files import PathLike, atomic_path
from csmc_gym.base.vectors import phases
from csmc_gym.traces.metrics import Array

TRACE_VERSION = 1
SUFFIXES = (".csv", ".npz", ".mat")
INFO = "csmc_gym_info"

Signals = dict[str, Array]


def check_suffix(path: PathLike) -> str:
    return checks.choice("trace file type", Path(path).suffix.lower(), SUFFIXES)


def write(path: PathLike, signals: Signals, info: Mapping[str, Any]) -> None:
    suffix = check_suffix(path)
    layout = {name: "complex" if np.iscomplexobj(v) else v.shape[1:] for name, v in signals.items()}
    text = json.dumps({"version": TRACE_VERSION, "points": len(signals["t"]), "layout": layout, "info": dict(info)})
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if suffix == ".npz":
            np.savez_compressed(file, allow_pickle=False, **signals, **{INFO: np.array(text)})
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, {**signals, INFO: text}, oned_as="column", do_compression=True)
        else:
            _write_csv(file, signals, info["waveform"][0], text)


def _column_names(name: str, layout: Any) -> list[str]:
    if layout == "complex":
        return [f"{name}_re", f"{name}_im"]
    parts = range(layout[0]) if layout and name == "action" else "abcn"[: layout[0]] if layout else ()
    return [f"{name}_{part}" for part in parts] or [name]


def _write_csv(file: Any, signals: Signals, waveform: str, text: str) -> None:
    columns: Signals = {}
    for name, values in signals.items():
        if np.iscomplexobj(values):
            columns |= zip(_column_names(name, "complex"), (values.real, values.imag), strict=True)
            if name == waveform:
                columns |= zip(_column_names(name, (3,)), phases(values), strict=True)
        else:
            columns |= zip(_column_names(name, values.shape[1:]), values.reshape(len(values), -1).T, strict=True)
    # The JSON rides, percent-encoded, in the name of a last column, so that any reader sees a plain table of numbers.
    file.write(f"{','.join(columns)},{INFO}:{quote(text, safe='')}\n".encode())
    table = np.column_stack(list(columns.values()))
    for first in range(0, len(table), 10_000):
        file.write(
            "".join(f"{','.join(map(repr, row))},0\n" for row in table[first : first + 10_000].tolist()).encode()
        )


def read(path: PathLike) -> tuple[Signals, dict[str, Any]]:
    reader = {".csv": _read_csv, ".npz": _read_npz, ".mat": _read_mat}[check_suffix(path)]
    try:
        header, arrays = reader(Path(path))
        signals = {}
        for name, layout in header["layout"].items():
            shape, dtype = ((), complex) if layout == "complex" else (layout, float)
            signals[name] = arrays[name].astype(dtype).reshape(-1, *shape)
            if len(signals[name]) != header["points"]:
                raise ValueError(f"{name} has {len(signals[name])} of its {header['points']} points")
        return signals, header["info"]
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from error
    except (ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not a trace that this csmc-gym can read: {cause}") from error


def _header(text: str) -> dict[str, Any]:
    header: dict[str, Any] = json.loads(text)
    if header["version"] != TRACE_VERSION:
        raise ValueError(f"its format is version {header['version']}, not {TRACE_VERSION}; upgrade csmc-gym")
    return header


def _read_npz(path: Path) -> tuple[dict[str, Any], Signals]:
    with zipfile.ZipFile(path), np.load(path, allow_pickle=False) as stored:
        return _header(str(stored[INFO])), dict(stored)


def _read_mat(path: Path) -> tuple[dict[str, Any], Signals]:
    from scipy.io import loadmat, matlab

    try:
        with path.open("rb") as file:
            stored = loadmat(file)
    except (matlab.MatReadError, NotImplementedError) as error:
        raise ValueError(error) from error
    return _header(str(stored[INFO][0])), stored


def _read_csv(path: Path) -> tuple[dict[str, Any], Signals]:
    with path.open(encoding="utf-8-sig") as file:
        *names, last = file.readline().strip().split(",")
        if not last.startswith(f"{INFO}:"):
            raise ValueError(f"its last column is not {INFO}")
        header = _header(unquote(last.removeprefix(f"{INFO}:")))
        columns = dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=False))
    signals = {}
    for name, layout in header["layout"].items():
        parts = [columns[column] for column in _column_names(name, layout)]
        signals[name] = parts[0] + 1j * parts[1] if layout == "complex" else np.stack(parts, -1)
    return header, signals


def check_replaceable(path: Path) -> None:
    """A trace can be made again, but a profile or a measurement under the same name cannot."""
    if path.is_file() and path.stat().st_size:
        try:
            read(path)
        except ValueError:
            raise ValueError(f"{path} exists and is not a trace; choose another name, or add --overwrite") from None
