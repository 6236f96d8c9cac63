"""Where oscilloscopes and other programs put the time and the channels in their CSV files."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from csmc_gym.base import checks
from csmc_gym.base.units import normalised, unit_size
from csmc_gym.scenarios.csv_rows import STARTS_AS_NUMBER, TIME_NAMES, Heading, bare_unit, header_cells

# A comma may be a decimal mark and a space part of a name, so they are tried last.
DELIMITERS = "\t;|, "


class Column(NamedTuple):
    """`cell` is the heading as it is written, and `place` counts from 0."""

    place: int
    name: str
    unit: str
    cell: str = ""


class Layout(NamedTuple):
    """Where a file's samples are.

    Attributes:
        line: The last line above the samples.
        width: How many cells a row of samples may fill.
        channels: Each channel with the column of its time, or with None where the rows are simply counted.
        clock: Where the time column counts samples, the cells that hold the start and the increment in seconds.
    """

    line: int
    width: int
    channels: dict[Column, Column | None]
    clock: tuple[str, str] | None = None


class Row(NamedTuple):
    line: int
    cells: list[str]

    def __call__(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""

    def holds_number(self, place: int) -> bool:
        return bool(STARTS_AS_NUMBER.match(self(place)))


def _counted(rows: Sequence[Row], at: int, time: str | None) -> Layout | None:
    """Rigol: `X,CH1,Start,Increment` above `Sequence,Volt,-1e-5,2e-9`. Some leave out the column X."""
    names, units = rows[at : at + 2]
    if "start" not in (keys := [cell.casefold() for cell in names.cells]) or "increment" not in keys:
        return None
    start, step = keys.index("start"), keys.index("increment")
    count = Column(0, "X", "") if keys[0] == "x" else None
    channels = {Column(k, names(k), units(k)): count for k in range(count is not None, start)}
    return Layout(units.line, start, channels, (units(start), units(step))) if units.holds_number(step) else None


def _beside_settings(rows: Sequence[Row], at: int, time: str | None) -> Layout | None:
    """Tektronix TDS and TBS: for each channel, three columns of settings, then its time and its values."""
    starts = [k for k, cell in enumerate(rows[at].cells) if cell.casefold() == "record length"]
    if not starts or not all(rows[at].holds_number(k + 3) and rows[at].holds_number(k + 4) for k in starts):
        return None
    if any(rows[at].holds_number(k + 2) for k in starts):  # a length for each channel, above the samples
        return None
    channels: dict[Column, Column | None] = {}
    for number, k in enumerate(starts, 1):
        settings = {row(k).casefold(): row(k + 1) for row in rows[at : at + 30]}
        channel = Column(k + 4, settings.get("source", f"Y{number}"), settings.get("vertical units", ""))
        channels[channel] = Column(k + 3, "t", settings.get("horizontal units", ""))
    return Layout(rows[at].line - 1, starts[-1] + 5, channels)


def _named(rows: Sequence[Row], at: int, time: str | None) -> Layout | None:
    """A row of names, perhaps a row of units, then numbers: Keysight, Siglent, PicoScope, Tektronix MSO and so on."""
    names, below = rows[at : at + 2]
    has_units = not any(map(below.holds_number, range(_first_unit(below), len(below.cells))))
    columns = []
    for k, cell in enumerate(names.cells):
        name, unit = Heading.parse(cell)
        columns.append(Column(k, name, unit or (bare_unit(below(k)) if has_units else ""), cell))
    clock = _time_column(columns, time)
    if clock is None:
        return None
    # Without a name to go by, one number below proves little, since settings hold numbers too.
    top, count = at + 1 + has_units, 1 if clock.name.casefold() in TIME_NAMES else 3
    samples = [row for row in rows[top : top + count] if row.cells]
    if not samples or not all(row.holds_number(clock.place) for row in samples):
        return None
    if has_units and bare_unit(below(clock.place)) not in ("", clock.unit.strip()):
        return None
    # Siglent may put its settings to the left of `Source`.
    first = clock.place if clock.name.casefold() == "source" else 0
    channels = [column for column in columns[first:] if column.name and column.place != clock.place]
    stated = _vertical_units(rows[:at], len(channels))
    channels = [c if c.unit else c._replace(unit=unit) for c, unit in zip(channels, stated, strict=True)]
    return Layout((below if has_units else names).line, len(columns), dict.fromkeys(channels, clock))


LAYOUTS: tuple[Callable[[Sequence[Row], int, str | None], Layout | None], ...] = (_counted, _beside_settings, _named)


def find_layout(lines: Sequence[str], time: str | None = None) -> tuple[Layout, str] | None:
    """The layout and the delimiter of a file that begins with `lines`. `time` is the name of its time column."""
    for delimiter in DELIMITERS:
        if not any(delimiter in line for line in lines):
            continue
        rows = [Row(number, header_cells(line, delimiter)) for number, line in enumerate(lines, 1)]
        rows = [row for row in rows if any(row.cells)] + [Row(0, [])]
        for at in range(len(rows) - 1):
            if len(rows[at].cells) < 2 or all(STARTS_AS_NUMBER.match(cell or "0") for cell in rows[at].cells):
                continue
            for recognise in LAYOUTS:
                if (layout := recognise(rows, at, time)) and layout.channels:
                    return layout, delimiter
    return None


def matching(name: str, columns: Sequence[Column]) -> list[Column]:
    """The columns of that name: as it is written, or else in any case, with or without the word for "channel"."""

    def key(text: str) -> str:
        return re.sub(r"^(channel|kanal) ?|^(ch|c) ?(?=\d)", "", normalised(text).casefold())

    exact = [column for column in columns if normalised(name) in (column.name, column.cell or None)]
    return exact or [column for column in columns if key(name) in (key(column.name), key(column.cell) or None)]


def find_channel(name: str, layout: Layout) -> Column:
    found = matching(name, list(layout.channels))
    if not found:
        raise ValueError(checks.unknown("channel", name, [column.name for column in layout.channels]))
    if len(found) > 1:
        places = " and ".join(str(column.place + 1) for column in found)
        raise ValueError(f"{name!r} names the columns {places}; write the whole heading, or rename one in the file")
    return found[0]


def _time_column(columns: Sequence[Column], name: str | None) -> Column | None:
    """The one of that name, or else the likeliest: T may be a temperature, and Time the time of day."""

    def rank(column: Column) -> tuple[bool, bool, bool]:
        named = column.name.casefold() in TIME_NAMES
        return named and _is_time(column.unit), named and not column.unit and column.name != "T", _is_time(column.unit)

    if name is None:
        found = [c for c in columns if any(rank(c)) or (c.name == "T" and not c.unit)]
    else:
        found = matching(name, columns)
    column = max(found, key=rank, default=None)
    if column and not column.unit and "_" in column.name and _is_time(suffix := column.name.rpartition("_")[2]):
        return column._replace(unit=suffix)
    return column


def _first_unit(row: Row) -> int:
    """Where a row of units begins, if settings stand to its left."""
    return next((k for k, cell in enumerate(row.cells) if cell.casefold() == "second"), 0)


def _vertical_units(settings: Sequence[Row], count: int) -> list[str]:
    """Each channel's unit from `Vertical Units,V,A`, which may repeat its first cell. A lone unit holds for all."""
    row = next((row for row in settings if row(0).casefold() == "vertical units"), Row(0, []))
    units = [cell.rpartition(":")[2] for cell in row.cells if cell and cell != row(0)]
    return units if len(units) == count else [" or ".join(dict.fromkeys(units))] * count


def _is_time(unit: str) -> bool:
    try:
        return bool(unit.strip() and unit_size("t", unit, "s", unit))
    except ValueError:
        return False
