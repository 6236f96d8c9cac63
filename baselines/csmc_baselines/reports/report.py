"""Results as text, tables and figures, which the command prints and which one HTML page can hold."""

import base64
import html
import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from csmc_baselines.reports.conditions import condition_texts
from csmc_gym import Plant
from csmc_gym.base import PathLike, atomic_path, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STYLE = (
    "body{font:15px/1.5 system-ui,sans-serif;max-width:72rem;margin:2rem auto;padding:0 1rem;color:#1a1a1a}"
    "table{border-collapse:collapse;font-variant-numeric:tabular-nums}img{max-width:100%}"
    "th,td{padding:.25rem .8rem;border-bottom:1px solid #ddd;text-align:left}.number{text-align:right}"
)


def cell_text(value: object) -> str:
    """Three significant digits; a dash for what is absent."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.3g}".rstrip(".")
    return str(value)


@dataclass(frozen=True)
class Table:
    """Rows by column heading. Numbers stay numbers until they are shown."""

    title: str
    rows: Sequence[Mapping[str, Any]]
    note: str = ""

    @property
    def headings(self) -> list[str]:
        return list(dict.fromkeys(heading for row in self.rows for heading in row))

    def numeric(self, heading: str) -> bool:
        return not any(isinstance(row.get(heading), str) for row in self.rows)

    def cells(self) -> list[list[str]]:
        return [[cell_text(row.get(heading)) for heading in self.headings] for row in self.rows]

    def __str__(self) -> str:
        """The table in Markdown, aligned so that it also reads as plain text."""
        lines = [self.headings, *self.cells()]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        right = [self.numeric(heading) for heading in self.headings]
        lines.insert(1, ["-" * (width - 1) + ":-"[not r] for width, r in zip(widths, right, strict=True)])
        pad = [str.rjust if r else str.ljust for r in right]
        return "\n".join(
            f"| {' | '.join(p(c, w) for p, c, w in zip(pad, line, widths, strict=True))} |" for line in lines
        )

    def html(self) -> str:
        kinds = [' class="number"' if self.numeric(heading) else "" for heading in self.headings]

        def line(tag: str, cells: Sequence[str]) -> str:
            inner = "".join(f"<{tag}{kind}>{html.escape(c)}</{tag}>" for kind, c in zip(kinds, cells, strict=True))
            return f"<tr>{inner}</tr>"

        body = "\n".join([line("th", self.headings), *(line("td", cells) for cells in self.cells())])
        return f"<h2>{html.escape(self.title)}</h2>\n<table>\n{body}\n</table>\n<p>{html.escape(self.note)}</p>"


@dataclass(frozen=True)
class Picture:
    """A figure that is drawn only if it is saved. Its file is called after `name`."""

    name: str
    title: str
    draw: "Callable[[], Figure]"


def _file_stems(names: Sequence[str]) -> list[str]:
    """A name can be any text, and its stem is a plain file name on every system, whatever the case of its letters."""
    stems: dict[str, str] = {}
    for name in names:
        stem = first = re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)[:100] or "picture"
        count = 1
        while stem.lower() in stems or re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem.lower()):
            count += 1
            stem = f"{first}-{count}"
        stems[stem.lower()] = stem
    return list(stems.values())


@dataclass(frozen=True)
class Report:
    title: str
    introduction: str
    tables: Sequence[Table]
    pictures: Sequence[Picture] = field(default_factory=tuple)
    # What the results were run under, with the plant that gives the units, and the notes that the run gave.
    conditions: Mapping[str, Any] = field(default_factory=dict)
    plant: Plant | None = None
    notes: Sequence[str] = ()

    def to_json(self) -> dict[str, Any]:
        tables = [{"title": table.title, "rows": list(table.rows), "note": table.note} for table in self.tables]
        return {"title": self.title, "introduction": self.introduction, "tables": tables}

    def _circumstances(self) -> list[str]:
        parts = []
        if self.notes:
            parts += ["<h2>Notes</h2>", "<ul>", *(f"<li>{html.escape(note)}</li>" for note in self.notes), "</ul>"]
        if self.plant:
            texts = condition_texts(self.conditions, self.plant)
            parts.append(Table("Conditions", [{"condition": name, "value": t} for name, t in texts.items()]).html())
        return parts

    def save(self, path: PathLike) -> Path:
        """Writes one self-contained page: to an .html path, or as report.html in a folder, beside the figures' PNGs."""
        path = Path(path)
        folder = None if path.suffix.lower() in (".html", ".htm") else path
        parts = [f"<h1>{html.escape(self.title)}</h1>", f"<p>{html.escape(self.introduction)}</p>"]
        parts += [table.html() for table in self.tables]
        parts += self._circumstances()
        for picture, stem in zip(self.pictures, _file_stems([each.name for each in self.pictures]), strict=True):
            image = io.BytesIO()
            picture.draw().savefig(image, format="png", dpi=100)
            title, data = html.escape(picture.title), base64.b64encode(image.getvalue()).decode()
            parts.append(f'<h2>{title}</h2>\n<img alt="{title}" src="data:image/png;base64,{data}">')
            if folder:
                with atomic_path(folder / f"{stem}.png") as temporary:
                    temporary.write_bytes(image.getvalue())
        page = folder / "report.html" if folder else path
        head = f'<meta charset="utf-8"><title>{html.escape(self.title)}</title><style>{STYLE}</style>'
        write_text(
            page,
            "\n".join(
                ['<!doctype html>\n<html lang="en">', f"<head>{head}</head>", "<body>", *parts, "</body></html>\n"]
            ),
        )
        return page
