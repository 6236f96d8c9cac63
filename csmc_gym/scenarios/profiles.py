"""CSV profiles: the course of parameters over time, as spreadsheets and oscilloscopes save it."""

import csv
import re
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base import checks
from csmc_gym.base.files import PathLike
from csmc_gym.base.text_files import read_text
from csmc_gym.base.units import normalised, unit_size
from csmc_gym.model.plant import Parameter
from csmc_gym.scenarios.cells import cell_reader, doubtful_marks

MAX_MEGABYTES, MAX_ROWS, MAX_TITLE_LINES = 200, 5_000_000, 1000
# A space stands for any run of blanks.
DELIMITERS = ",;\t| "
TIME_NAMES = ("t", "time")
# "t (ms)", "t [ms]", "t / ms" and "t in ms".
HEADING = re.compile(r"(.*?)(?:\((.*)\)|\[(.*)\]|/(.*)| in (.*))?", re.IGNORECASE | re.DOTALL)
# Not #DIV/0!, #N/A or ####, which a spreadsheet writes in place of a number.
COMMENT = re.compile(r"^[^\S\n]*#(?![#A-ZА-Я¡]).*", re.MULTILINE)

Parameters = Mapping[str, Parameter]
Columns = dict[str, NDArray[np.float64]]


class Heading(NamedTuple):
    name: str
    unit: str


class LineError(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(f"line {line}: {cause}")


def read_profile(path: PathLike, parameters: Parameters) -> Columns:
    """The column `t`, and a column for each parameter that the file names, in SI units."""
    text = read_text(Path(path), MAX_MEGABYTES)
    try:
        return dict(_parse(text, tuple(parameters.items())))
    except ValueError as error:
        raise ValueError(f"{path}{',' if isinstance(error, LineError) else ':'} {error}") from None


# A comparison makes an environment for each policy, all from the same file.
@lru_cache(maxsize=1)
def _parse(text: str, items: tuple[tuple[str, Parameter], ...]) -> Columns:
    parameters = dict(items)
    line, delimiter, headings = _find_header(text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES], parameters)
    body = "".join(text.split("\n", line)[line:])
    lines = (COMMENT.sub("", body) if "#" in body else body).split("\n")
    try:
        _check_names([heading.name for heading in headings], parameters)
    except ValueError as error:
        raise LineError(line, error) from None
    units = {"t": "s"} | {name: parameter.unit for name, parameter in items}
    header_line, headings = _take_unit_row(lines, line, delimiter, headings)
    marks = doubtful_marks("\n".join(lines), delimiter)
    try:
        readers = {
            k: cell_reader(name, units[name], unit_size(name, unit, units[name], unit), marks)
            for k, (name, unit) in enumerate(headings)
            if name
        }
    except ValueError as error:
        raise LineError(header_line, error) from None
    table, numbers = _read_rows(_rows(lines, line, delimiter), readers, delimiter)
    table.flags.writeable = False
    columns = {headings[k].name: column for k, column in zip(readers, table.T, strict=True)}
    _check_values(columns, numbers, parameters)
    return columns


def _rows(lines: Sequence[str], before: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the number of its line."""
    reader = csv.reader(
        (" ".join(line.split()) for line in lines) if delimiter == " " else lines,
        delimiter=delimiter,
        skipinitialspace=True,
    )
    number = before + 1
    try:
        for row in reader:
            if before + reader.line_num > number:
                raise LineError(number, "a quotation mark is not closed")
            if "".join(row).strip():
                yield number, row
            number += 1
    except csv.Error as error:
        raise LineError(number, error) from None


def _headings(line: str, delimiter: str, parameters: Parameters) -> list[Heading]:
    line = normalised(line[:10_000].join("<>"))[1:-1].lstrip("#% ")  # the brackets keep a leading tab
    if delimiter == " ":
        cells = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?', line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    headings = []
    for cell in cells:
        name, *units = HEADING.fullmatch(cell.strip(" \t\"'")).groups("")  # type: ignore[union-attr]
        headings.append(Heading(_proper_name(name.strip(), parameters), "".join(units)))
    return headings


def _proper_name(written: str, parameters: Parameters) -> str:
    """The name that `written` is in another letter case, if there is only one."""
    if written in parameters:
        return written
    key = re.sub(r"[\s-]+", "_", written).casefold()
    same = [name for name in parameters if name.casefold() == key]
    if any(name.startswith(f"{written}_") for name in parameters):  # R may be r, or short for R_load
        same = []
    return "t" if key in TIME_NAMES else same[0] if len(same) == 1 else written


def _find_header(lines: Sequence[str], parameters: Parameters) -> tuple[int, str, list[Heading]]:
    """The line, delimiter and headings of the row most like a header. Title rows may hold one of its names too."""
    best, found = (False, False, 0), None
    for number, line in enumerate(lines, 1):
        if not re.search(r"(?![eE])[^\W\d]|\b[eE]\b", line):
            if found and best[0] and re.search(r"\d", line):
                break
            continue
        for delimiter in DELIMITERS:
            headings = _headings(line, delimiter, parameters)
            names = {heading.name for heading in headings} - {""}
            known = names & {"t", *parameters}
            if delimiter == " " and (line.count("\t") or 2 * len(known) < len(names)):
                continue  # a sentence
            rank = ("t" in known and len(known) > 1, delimiter != " " or known == names, len(known))
            if known and (rank > best or (rank == best and len(names) > 1)):
                best, found = rank, (number, delimiter, headings)
    if found is None:
        raise ValueError(f"no row names the columns; they are t and any of {', '.join(_movable(parameters))}")
    return found


def _movable(parameters: Parameters) -> list[str]:
    return [name for name, parameter in parameters.items() if parameter.kind != "setting" and not parameter.whole]


def _check_names(names: Sequence[str], parameters: Parameters) -> None:
    valid = ["t", *_movable(parameters)]
    for name in filter(None, names):
        if name in parameters and name not in valid:
            raise ValueError(f"{name} cannot follow a profile; give it in params")
        checks.choice("column", name, valid)
        if names.count(name) > 1:
            raise ValueError(f"two columns are named {name}")
    if "t" not in names:
        raise ValueError("there is no time column; name it t")
    if not set(names) - {"t", ""}:
        raise ValueError(f"there is no column beside t; valid: {', '.join(valid[1:])}")


def _take_unit_row(lines: list[str], line: int, delimiter: str, headings: list[Heading]) -> tuple[int, list[Heading]]:
    """Oscilloscopes put the units in a row of their own. If there is one, it is blanked and the headings get them."""
    number, row = next(_rows(lines, line, delimiter), (line, []))
    if not row or any(re.match(r"\s*[-+−]?[.,]?\d(?!/)", cell) for cell in row):
        return line, headings
    units = [re.sub(r"^[(\[](.*)[)\]]$|^-$", r"\1", cell.strip()) for cell in row] + [""] * len(headings)
    pairs = list(zip(headings, units, strict=False))
    if any(heading.unit and unit and heading.unit.strip() != unit for heading, unit in pairs):
        raise LineError(number, f"expected numbers, or the header's units, got {delimiter.join(row)[:40]!r}")
    lines[number - line - 1] = ""
    return number, [Heading(heading.name, unit or heading.unit) for heading, unit in pairs]


def _read_rows(
    rows: Iterator[tuple[int, list[str]]], readers: Mapping[int, Callable[[str], float]], delimiter: str
) -> tuple[NDArray[np.float64], Sequence[int]]:
    """The values of the named columns, and each row's line."""
    values, numbers, width, pairs = array("d"), array("q"), max(readers) + 1, list(readers.items())
    for number, row in rows:
        try:
            if len(row) != width or len(pairs) != width:
                row += [""] * (width - len(row))
                _check_unnamed(row, readers, len(numbers), delimiter)
            for k, read in pairs:
                values.append(read(row[k]))
        except ValueError as error:
            raise LineError(number, error) from None
        numbers.append(number)
        if len(numbers) > MAX_ROWS:
            raise ValueError(f"a profile holds at most {MAX_ROWS:,} rows")
    if not numbers:
        raise ValueError("there are no rows below the header")
    return np.frombuffer(values).reshape(len(numbers), -1), numbers


def _check_unnamed(row: Sequence[str], named: Mapping[int, object], index: int, delimiter: str) -> None:
    """A column without a name must be empty, or come first and count the rows, as pandas and R write it."""
    for k, cell in enumerate(row):
        if k not in named and cell.strip() and not (k == 0 and cell in (str(index), str(index + 1))):
            hint = "; with decimal commas, separate the columns by semicolons" * (delimiter == "," and k > max(named))
            raise ValueError(f"column {k + 1} has no name, but holds {cell[:40]!r}{hint}")


def _check_values(columns: Columns, lines: Sequence[int], parameters: Parameters) -> None:
    for name, values in columns.items():
        limits = Parameter(0, "s", low=-1e12) if name == "t" else parameters[name]
        first = int(np.argmin((values >= limits.low) & (values <= limits.high)))
        try:
            checks.number(name, values[first], limits.low, limits.high, limits.unit)
        except ValueError as error:
            raise LineError(lines[first], error) from None
    t = columns["t"]
    for k in np.flatnonzero(np.diff(t) < 0)[:1]:
        raise LineError(lines[k + 1], f"time runs backwards, from {t[k]:.12g} s to {t[k + 1]:.12g} s")
