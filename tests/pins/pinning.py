"""Compares a value with its record. All that was recorded must still be there; keys, rows and names may be added."""

import json
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[1] / "data" / "pins"
# Relative tolerances. Without fused multiply-adds, which changes every rounding, baselines' figures moved by under 1e-6
# and those of a network in closed loop, which works in float32, by up to 1.3e-3.
TIGHT, WITH_NETWORK = 1e-5, 1e-2
DIGITS = 9


def plain(value):
    """As JSON holds it, with paths from the working folder."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.{DIGITS}g}") if math.isfinite(value) else str(value)
    if isinstance(value, str):
        return value.replace(str(Path.cwd()), ".")
    return value


def is_number(value):
    return isinstance(value, int | float) and not isinstance(value, bool)


def differences(then, now, tolerance, where=""):
    """A line for each recorded value that has gone or moved. `tolerance` holds the keywords of `pytest.approx`."""
    if isinstance(then, dict) and isinstance(now, dict):
        found = [f"{where}/{key} has gone" for key in then if key not in now]
        for key in then:
            if key in now:
                found += differences(then[key], now[key], tolerance, f"{where}/{key}")
        return found
    if isinstance(then, list) and isinstance(now, list):
        return list_differences(then, now, tolerance, where)
    if isinstance(then, np.ndarray):
        return array_differences(then, now, tolerance, where)
    expected = pytest.approx(then, **tolerance) if isinstance(then, float) else then
    return [] if now == expected else [f"{where} was {then!r}, and is {now!r}"]


def list_differences(then, now, tolerance, where):
    found = []
    if any(map(is_number, then)):
        if len(now) != len(then):
            return [f"{where} had {len(then)} values, and has {len(now)}"]
        for k, (before, after) in enumerate(zip(then, now, strict=True)):
            found += differences(before, after, tolerance, f"{where}/{k}")
        return found
    # Rows and names keep their order, and others may come between them.
    left = now
    for k, row in enumerate(then):
        if not left:
            return [*found, f"{where}/{k} has gone: {row!r}"]
        candidates = [differences(row, other, tolerance, f"{where}/{k}") for other in left]
        nearest = min(candidates, key=len)
        found += nearest
        if not nearest:
            left = left[candidates.index(nearest) + 1 :]
    return found


def array_differences(then, now, tolerance, where):
    if (now.shape, now.dtype) != (then.shape, then.dtype):
        return [f"{where} was {then.dtype} of shape {then.shape}, and is {now.dtype} of shape {now.shape}"]
    close = np.isclose(now, then, rtol=tolerance["rel"], atol=tolerance["abs"])
    if close.all():
        return []
    return [f"{where} has moved by up to {np.abs(now - then).max():.3g}, first in row {np.argwhere(~close)[0, 0]}"]


class Pins:
    """Records by their file's name: .npz for a dict of arrays, and .json for anything else."""

    def __init__(self, rewriting):
        self.rewriting = rewriting

    def check(self, name, value, rel=TIGHT, abs=1e-10):
        value = value if name.endswith(".npz") else plain(value)
        found = differences(self.recorded(name, lambda: value), value, {"rel": rel, "abs": abs})
        if found and self.rewriting:
            write(FOLDER / name, value)
        elif found:
            pytest.fail("\n".join([f"{name} differs in {len(found)} places:", *found[:20]]), pytrace=False)

    def recorded(self, name, make):
        """The record as it is. `make` gives it when it is first written."""
        path = FOLDER / name
        if not path.exists():
            assert self.rewriting, f"{name} is not recorded; record it with --rewrite-pins"
            write(path, make())
        if path.suffix == ".json":
            return json.loads(path.read_text("utf-8"))
        with np.load(path) as arrays:
            return dict(arrays)


def write(path, value):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".json":
        path.write_text(json.dumps(value, indent="\t", ensure_ascii=False) + "\n", "utf-8")
    else:
        np.savez_compressed(path, **value)
