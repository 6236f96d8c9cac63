"""Columns as CSV or Parquet files."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from csmc_gym.base import PathLike, atomic_path, checks
from csmc_gym.traces import Array

TABLE_VERSION = 1
FORMATS = ("csv", "parquet")
ROWS_AT_ONCE = 10_000


def check_format(name: str) -> str:
    if checks.choice("table format", name, FORMATS) == "parquet":
        checks.require("pyarrow", "parquet")
    return name


def write_table(path: PathLike, columns: Mapping[str, Array]) -> None:
    kind = check_format(Path(path).suffix.lower().removeprefix("."))
    count = len(next(iter(columns.values())))
    columns = {**columns, "format_version": np.full(count, TABLE_VERSION)}
    with atomic_path(path) as temporary:
        if kind == "parquet":
            import pyarrow
            from pyarrow import parquet

            parquet.write_table(pyarrow.table(columns), temporary)
            return
        with temporary.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, columns))
            for first in range(0, count, ROWS_AT_ONCE):
                cells = (map(_cell, values[first : first + ROWS_AT_ONCE].tolist()) for values in columns.values())
                writer.writerows(zip(*cells, strict=True))


def _cell(value: object) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return (
            f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")) else value
        )
    return "" if value != value else value
