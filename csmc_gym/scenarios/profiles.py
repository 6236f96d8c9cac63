"""CSV profiles: the course of parameters over time, as spreadsheets and oscilloscopes save it."""

import io
import json
import re
from array import array
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base import checks
from csmc_gym.base.notes import note
from csmc_gym.base.text_files import decoded
from csmc_gym.base.units import unit_size
from csmc_gym.model.plant import Parameter
from csmc_gym.scenarios.cells import cell_reader, doubtful_marks
from csmc_gym.scenarios.csv_rows import (
    STARTS_AS_NUMBER,
    TIME_NAMES,
    Body,
    Heading,
    LineError,
    Rows,
    bare_unit,
    first_lines,
    header_cells,
)
from csmc_gym.scenarios.profile_source import Profile
from csmc_gym.scenarios.scope_files import Layout, find_channel, find_layout, matching

MAX_ROWS = 5_000_000
DELIMITERS = ",;\t| "
TIME = Parameter(0, "s", low=-1e12)

Parameters = Mapping[str, Parameter]
Columns = dict[str, NDArray[np.float64]]
Reader = Callable[[str], float]


def read_profile(profile: object, parameters: Parameters) -> Columns:
    """The column `t`, and a column for each parameter that the profile names, in SI units."""
    file, _, content, channels, scale = profile if isinstance(profile, Profile) else Profile.read(profile)
    text = decoded(content, file)
    try:
        columns = dict(_parse(text, tuple(parameters.items()), channels, scale))
    except ValueError as error:
        raise ValueError(f"{file}{',' if isinstance(error, LineError) else ':'} {error}") from None
    t = columns["t"]
    for k in np.flatnonzero(t[3:] == t[:-3])[:1]:
        note(
            f"Four or more rows of the profile have the time {t[k]:g} s, so only the first and the last of them count. "
            "If a spreadsheet rounded the times, use the original file."
        )
    return columns


# Each kind of action and each cell of a sweep has a configuration of its own, all with the same profile.
@lru_cache(maxsize=1)
def _parse(
    text: str,
    items: tuple[tuple[str, Parameter], ...],
    channels: tuple[tuple[str, str], ...],
    scale: tuple[tuple[str, float], ...],
) -> Columns:
    parameters = dict(items)
    if channels:
        columns, lines = _read_channels(text, parameters, dict(channels), dict(scale))
    else:
        columns, lines = _read_named(text, parameters, dict(scale))
    _check_values(columns, lines, parameters)
    for values in columns.values():
        values.flags.writeable = False
    return columns


def _read_named(text: str, parameters: Parameters, scale: Mapping[str, float]) -> tuple[Columns, Sequence[int]]:
    """A file whose columns are named as the parameters, and the line of each row."""
    head, line = first_lines(text), None
    try:
        line, delimiter, headings = _find_header(head, parameters)
        _check_names([heading.name for heading in headings], parameters)
    except ValueError as error:
        found = find_layout(head)
        if found and not any(heading.name in parameters for heading in found[0].channels):
            cause = f"{error}. Otherwise, " if line and 0 <= found[0].line - line <= 1 else ""
            advice = f"{cause}{_advice(found[0], parameters)}"
            raise (LineError(line, advice) if line and cause else ValueError(advice)) from None
        ignoring = "; with the profile's `columns`, other columns are ignored" if found else ""
        raise (LineError(line, f"{error}{ignoring}") if line else error) from None
    body, headings = _take_unit_row(Body(text, line, delimiter), headings)
    _check_size(body)
    named = {k: heading for k, heading in enumerate(headings) if heading.name}
    checks.table("the profile's scale", scale, [heading.name for heading in named.values()])
    marks = doubtful_marks("\n".join(body.blocks()), delimiter)
    readers = [(k, _reader(heading, parameters, scale, marks, body.line)) for k, heading in named.items()]
    table, lines = _read_rows(_without_unnamed(body, named), readers)
    return {heading.name: column for heading, column in zip(named.values(), table.T, strict=True)}, lines


def _read_channels(
    text: str, parameters: Parameters, names: Mapping[str, str], scale: Mapping[str, float]
) -> tuple[Columns, Sequence[int]]:
    """The channels that `names` gives for parameters, and the line of each row."""
    found = find_layout(first_lines(text), names.get("t"))
    if found is None:
        raise ValueError(
            f"no row names a column {names['t']!r} above numbers"
            if "t" in names
            else 'no row names a time column above numbers; name it in the profile\'s columns, as in t = "Timestamp"'
        )
    layout, delimiter = found
    if not any(name in parameters for name in names) and any(matching(str(n), [*layout.channels]) for n in names):
        raise ValueError(f"in columns, each parameter comes before its channel; {_advice(layout, parameters)}")
    _check_names([*dict.fromkeys(["t", *names])], parameters, "parameter in columns")
    checks.table("the profile's scale", scale, dict.fromkeys(["t", *names]))
    chosen = {name: find_channel(channel, layout) for name, channel in names.items() if name != "t"}
    clocks = list(dict.fromkeys(layout.channels[column] for column in chosen.values()))
    wanted = [*chosen.items(), *(("t", clock) for clock in clocks if clock)]
    _check_size(body := Body(text, layout.line, delimiter))
    marks = _marks(body, layout, [column.place for _, column in wanted])
    readers = [(c.place, _reader(Heading(name, c.unit), parameters, scale, marks, body.line)) for name, c in wanted]
    table, lines = _read_rows(_samples(body, layout, [column.place for column in chosen.values()]), readers)

    times = table.T[len(chosen) :]
    if len(times) > 1 and np.any(times != times[0]):
        raise ValueError("the chosen channels were not sampled at the same times")
    t = times[0] if len(times) else np.arange(len(lines)) * scale.get("t", 1.0)
    if layout.clock:
        start, step = map(_reader(Heading("t", ""), parameters, {}, marks, body.line), layout.clock)
        t = start * scale.get("t", 1.0) + step * t
    return {"t": t, **dict(zip(chosen, table.T, strict=False))}, lines


def _marks(body: Body, layout: Layout, places: Sequence[int]) -> Mapping[str, str]:
    """Only the chosen cells tell which mark is decimal: a date or a version number elsewhere would mislead."""
    if body.delimiter == "," and '"' not in body.text:  # no cell can hold a comma
        return {".": "."}
    with io.StringIO() as cells:
        cells.writelines(f'"{cell}"\n' for cell in layout.clock or ())
        cells.writelines(f'"{row[k]}"\n' for _, row in _samples(body, layout, places) for k in places)
        return doubtful_marks(cells.getvalue(), body.delimiter)


def _advice(layout: Layout, parameters: Parameters) -> str:
    """The file's channels, and a profile that reads one of them."""
    listed = ", ".join(f"{c.name} ({c.unit})" if c.unit else c.name for c in layout.channels)
    movable = _movable(parameters)
    name = next((name for name in movable if parameters[name].kind == "reference"), movable[0] if movable else "name")
    channel = json.dumps(max(layout.channels, key=lambda column: bool(column.unit)).name, ensure_ascii=False)
    return (
        f"say which of the file's channels is which parameter. They are: {listed}. In a study file, write "
        f'profile = {{ file = "...", columns = {{ {name} = {channel} }}, scale = {{ {name} = 1 }} }}; in Python, '
        f'"profile": {{"file": ..., "columns": {{"{name}": {channel}}}, "scale": {{"{name}": 1}}}}. '
        "The scale turns the file's numbers into SI units"
    )


def _reader(
    heading: Heading, parameters: Parameters, scale: Mapping[str, float], marks: Mapping[str, str], line: int
) -> Reader:
    name, written = heading
    if name in scale:
        read, factor = cell_reader(f"{name}, which has a scale,", "", Decimal(1), marks), scale[name]
        return lambda cell: read(cell) * factor
    unit = parameters.get(name, TIME).unit
    try:
        return cell_reader(name, unit, unit_size(name, written, unit, written), marks)
    except ValueError as error:
        cure = f"to convert the file's numbers, give the profile a scale, as in scale = {{ {name} = 10 }}"
        raise LineError(max(line, 1), f"{error}; {cure}") from None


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
            headings = [Heading.parse(cell) for cell in header_cells(line, delimiter)]
            headings = [Heading(_proper_name(name, parameters), unit) for name, unit in headings]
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


def _check_names(names: Sequence[str], parameters: Parameters, what: str = "column") -> None:
    valid = ["t", *_movable(parameters)]
    for name in filter(None, names):
        if name in parameters and name not in valid:
            raise ValueError(f"{name} cannot follow a profile; give it in params")
        checks.choice(what, name, valid)
        if names.count(name) > 1:
            raise ValueError(f"two columns are named {name}")
    if "t" not in names:
        raise ValueError("there is no time column; name it t")
    if not set(names) - {"t", ""}:
        raise ValueError(f"there is no column beside t; valid: {', '.join(valid[1:])}")


def _take_unit_row(body: Body, headings: list[Heading]) -> tuple[Body, list[Heading]]:
    """Oscilloscopes put the units in a row of their own. If there is one, the headings get them."""
    number, row = next(body.rows(), (0, []))
    if not row or any(map(STARTS_AS_NUMBER.match, row)):
        return body, headings
    pairs = list(zip(headings, [*map(bare_unit, row), *[""] * len(headings)], strict=False))
    if any(heading.unit and unit and heading.unit.strip() != unit for heading, unit in pairs):
        raise LineError(number, f"expected numbers, or the header's units, got {body.delimiter.join(row)[:40]!r}")
    return body._replace(line=number), [Heading(heading.name, unit or heading.unit) for heading, unit in pairs]


def _check_size(body: Body) -> None:
    if body.row_count() > MAX_ROWS:
        raise ValueError(f"a profile holds at most {MAX_ROWS:,} rows")


def _without_unnamed(body: Body, named: Mapping[int, object]) -> Rows:
    """A column without a name must be empty, or come first and count the rows, as pandas and R write it."""
    width = max(named) + 1
    for index, (number, row) in enumerate(body.rows()):
        if len(row) != width or len(named) != width:
            row += [""] * (width - len(row))
            for k, cell in enumerate(row):
                if k not in named and cell.strip() and not (k == 0 and cell in (str(index), str(index + 1))):
                    raise _unnamed(number, k, cell, body.delimiter == "," and k >= width)
        yield number, row


def _samples(body: Body, layout: Layout, places: Sequence[int]) -> Rows:
    """The rows but for those at either end that have a time and no value yet, which some oscilloscopes write."""
    begun, gap = None in layout.channels.values(), None
    for number, row in body.rows():
        if len(row) != layout.width:
            for k in range(layout.width, len(row)):
                if row[k].strip():
                    raise _unnamed(number, k, row[k], body.delimiter == ",")
            row += [""] * (layout.width - len(row))
        if any([row[k].strip() for k in places]):  # noqa: C419  (a list is faster for so few)
            if gap:
                yield gap
            begun = True
            yield number, row
        elif begun:
            gap = gap or (number, row)


def _unnamed(line: int, place: int, cell: str, split_at_commas: bool) -> LineError:
    hint = "; with decimal commas, separate the columns by semicolons" * split_at_commas
    return LineError(line, f"column {place + 1} has no name, but holds {cell[:40]!r}{hint}")


def _read_rows(rows: Rows, readers: Sequence[tuple[int, Reader]]) -> tuple[NDArray[np.float64], Sequence[int]]:
    """The values of the columns that have a reader, and each row's line."""
    values, numbers = array("d"), array("q")
    for number, row in rows:
        try:
            for k, read in readers:
                values.append(read(row[k]))
        except ValueError as error:
            raise LineError(number, error) from None
        numbers.append(number)
    if not numbers:
        raise ValueError("there are no rows below the header")
    return np.frombuffer(values).reshape(len(numbers), -1), numbers


def _check_values(columns: Columns, lines: Sequence[int], parameters: Parameters) -> None:
    t = columns["t"]
    # What was recorded before the trigger is never played, so it need not suit the parameter.
    unplayed = np.append(t[1:] <= 0, False) & (t < 0)
    for name, values in columns.items():
        limits = parameters.get(name, TIME)
        suits = ((values >= limits.low) & (values <= limits.high)) | (unplayed & np.isfinite(values))
        for k in np.flatnonzero(~suits)[:1]:
            try:
                checks.number(name, values[k], limits.low, limits.high, limits.unit)
            except ValueError as error:
                raise LineError(lines[k], error) from None
    for k in np.flatnonzero(np.diff(t) < 0)[:1]:
        raise LineError(lines[k + 1], f"time runs backwards, from {t[k]:.12g} s to {t[k + 1]:.12g} s")
