"""Traces as CSV, NPZ and MAT files. Each holds the signals and one JSON text, the header, with the format's version."""

import json
import math
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.files import PathLike, atomic_path
from csmc_gym.base.formats import Format
from csmc_gym.base.notes import note
from csmc_gym.base.vectors import phases
from csmc_gym.traces.metrics import Array
from csmc_gym.traces.size import check_size
from csmc_gym.traces.stored_names import INFO, column_names, stored_names

TRACE = Format("trace", 2)
SUFFIXES = (".csv", ".npz", ".mat")
ROWS_AT_ONCE = 10_000

Signals = dict[str, Array]
Header = dict[str, Any]


def check_suffix(path: PathLike) -> str:
    return checks.choice("trace file type", Path(path).suffix.lower(), SUFFIXES)


def write(path: PathLike, signals: Signals, info: Mapping[str, Any]) -> None:
    suffix = check_suffix(path)
    layout = {name: "complex" if np.iscomplexobj(v) else v.shape[1:] for name, v in signals.items()}
    names = stored_names(layout, suffix)
    header = {"version": TRACE.version, "points": len(signals["t"]), "layout": layout, "info": dict(info)}
    header["stored_as"] = {name: stored for name, stored in names.items() if stored != name}
    text = json.dumps(header, default=_encoded)
    variables = {names[name]: values for name, values in signals.items()}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if suffix == ".npz":
            np.savez_compressed(file, allow_pickle=False, **variables, **{INFO: np.array(text)})
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, {INFO: text, **variables}, oned_as="column", do_compression=True)
        else:
            _write_csv(file, signals, header, text)


def _encoded(value: object) -> Any:
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise ValueError(f"a trace's info cannot hold {value!r}")


def _option(value: object) -> Any:
    """As the plant was given it."""
    if isinstance(value, dict) and list(value) == ["complex"]:
        return complex(*value["complex"])
    return tuple(map(_option, value)) if isinstance(value, list) else value


def _columns(header: Header) -> dict[str, list[str]]:
    stems = header["stored_as"]
    return {name: column_names(name, stems.get(name, name), layout) for name, layout in header["layout"].items()}


def _write_csv(file: Any, signals: Signals, header: Header, text: str) -> None:
    own, columns = _columns(header), dict[str, Array]()
    taken = {column for names in own.values() for column in names}
    for name, values in signals.items():
        parts = (values.real, values.imag) if np.iscomplexobj(values) else values.reshape(len(values), -1).T
        columns |= zip(own[name], parts, strict=True)
        if np.iscomplexobj(values) and name == header["info"]["waveform"][0]:
            by_phase = column_names(name, own[name][0].removesuffix("_re"), (3,))
            columns |= zip(by_phase, phases(values), strict=True) if taken.isdisjoint(by_phase) else ()
    # The JSON rides, percent-encoded, in the name of a last column, so that any reader sees a plain table of numbers.
    file.write(f"{','.join(columns)},{INFO}:{quote(text, safe='')}\n".encode())
    for first in range(0, header["points"], ROWS_AT_ONCE):
        table = np.column_stack([values[first : first + ROWS_AT_ONCE] for values in columns.values()])
        file.write("".join(f"{','.join(map(repr, row))},0\n" for row in table.tolist()).encode())


def read(path: PathLike) -> tuple[Signals, dict[str, Any]]:
    header, path = _header(path), Path(path)
    with _reading(path):
        points, layouts = checks.integer("points", header["points"], 1, 2**62), header["layout"]
        size = 8 * points * sum(2 if layout == "complex" else math.prod(layout) for layout in layouts.values())
        size = max(size, _unpacked_size(path))
        # A trace of format 1 that was saved again keeps its version in `info`.
        version = header["info"].get("version", 1)
    check_size(size, f"the trace in {path}", "read a part of it with other tools", version)
    with _reading(path):
        arrays = {".csv": _read_csv, ".npz": _read_npz, ".mat": _read_mat}[check_suffix(path)](path, header)
        signals = {}
        for name, layout in layouts.items():
            shape, dtype = ((), complex) if layout == "complex" else (layout, float)
            signals[name] = arrays.pop(name).astype(dtype, copy=False).reshape(-1, *shape)
            if len(signals[name]) != points:
                raise ValueError(f"{name} has {len(signals[name])} of its {points} points")
        info = header["info"]
        if "options" in info:
            info["options"] = {name: _option(value) for name, value in info["options"].items()}
        return signals, info


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    damage = ValueError, KeyError, TypeError, IndexError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error
    try:
        yield
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from error
    except damage as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not a trace that this csmc-gym can read: {cause}") from error


def _header(path: PathLike) -> Header:
    """Reads none of the signals."""
    suffix = check_suffix(path)
    with _reading(path):
        if suffix == ".npz":
            with zipfile.ZipFile(path), np.load(path, allow_pickle=False) as stored:
                text = str(stored[INFO])
        elif suffix == ".mat":
            text = str(_from_mat("loadmat", path, variable_names=[INFO])[INFO][0])
        else:
            with Path(path).open(encoding="utf-8-sig") as file:
                last = file.readline().strip().rpartition(",")[2]
            if not last.startswith(f"{INFO}:"):
                raise ValueError(f"its last column is not {INFO}")
            text = unquote(last.removeprefix(f"{INFO}:"))
        header: Header = {"stored_as": {}, **json.loads(text)}
        TRACE.checked(header["version"])
        return header


def _unpacked_size(path: Path) -> int:
    """What a compressed file says that its numbers take, which a wrong header cannot hide."""
    suffix = check_suffix(path)
    if suffix == ".mat":
        return sum(8 * math.prod(shape) for name, shape, _ in _from_mat("whosmat", path) if name != INFO)
    if suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            # Each array has a heading of 128 bytes.
            return sum(each.file_size - 128 for each in archive.infolist() if each.filename != f"{INFO}.npy")
    return 0


def _from_mat(function: str, path: PathLike, **arguments: Any) -> Any:
    from scipy import io

    try:
        with Path(path).open("rb") as file:
            return getattr(io, function)(file, **arguments)
    except (io.matlab.MatReadError, NotImplementedError) as error:
        raise ValueError(error) from error


def _by_signal(header: Header, stored: Mapping[str, Array]) -> Signals:
    return {name: stored[header["stored_as"].get(name, name)] for name in header["layout"]}


def _read_npz(path: Path, header: Header) -> Signals:
    with np.load(path, allow_pickle=False) as stored:
        return _by_signal(header, stored)


def _read_mat(path: Path, header: Header) -> Signals:
    return _by_signal(header, _from_mat("loadmat", path))


def _read_csv(path: Path, header: Header) -> Signals:
    own = _columns(header)
    wanted = Counter(column for names in own.values() for column in names)
    if shared := [column for column, users in wanted.items() if users > 1]:
        note(f"{path} has one column {shared[0]} for two signals, so one of them is wrong; simulate and save it again.")
    with path.open(encoding="utf-8-sig") as file:
        places = {name: k for k, name in enumerate(file.readline().strip().split(","))}
        table = np.loadtxt(file, delimiter=",", ndmin=2, max_rows=header["points"] + 1)
    signals = {}
    for name, layout in header["layout"].items():
        parts = np.ascontiguousarray(table[:, [places[column] for column in own[name]]])
        signals[name] = parts.view(complex) if layout == "complex" else parts
    return signals


def check_replaceable(path: Path) -> None:
    """A trace can be made again, but a profile or a measurement under the same name cannot."""
    if path.is_file() and path.stat().st_size:
        try:
            _header(path)
        except ValueError:
            raise ValueError(f"{path} exists and is not a trace; choose another name, or add --overwrite") from None
