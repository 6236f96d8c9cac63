"""Results go to standard output, and everything else to standard error."""

import json
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from csmc_baselines.reports.report import Report, Table
from csmc_gym.base import as_json, collected_notes

# What this command has printed after "Note:", whoever warned of it. Its report and its JSON repeat them.
told: list[str] = []


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def telling() -> Iterator[None]:
    """Prints each warning once, as a note."""

    def tell(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in told:
            told.append(str(message))
            note(f"Note: {message}")

    told.clear()
    with warnings.catch_warnings(), collected_notes():
        warnings.showwarning = tell
        yield


@contextmanager
def compiling() -> Iterator[None]:
    """Says so if numba has to compile the engine, which happens once for an installation."""
    from numba.core import event

    said = threading.Event()

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if not said.is_set():
                said.set()
                note("Compiling the engine; this takes some seconds, the first time only.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def print_json(value: object) -> None:
    """JSON has no NaN and no infinity, so each becomes null."""
    print(json.dumps(json.loads(as_json(value), parse_constant=lambda _: None), indent=2))


def print_table(table: Table) -> None:
    shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in table.headings:
        # A unit on a line of its own keeps the columns narrow.
        shown.add_column(Text(heading.replace(" (", "\n(")), justify="right" if table.numeric(heading) else "left")
    for cells in table.cells():
        shown.add_row(*map(Text, cells))
    console = Console()
    least = console.measure(shown, options=console.options.update(width=1000)).minimum + 2 * len(table.headings)
    console = Console(width=max(console.width if console.is_terminal else 160, least))
    console.print(Text(table.title, style="bold"))
    console.print(shown)
    console.print(Text(f"{table.note}\n" if table.note else ""))


def show_report(report: Report, path: Path | None, json_value: Any = None) -> None:
    """Prints the tables, or `json_value` in their place, and writes the page if there is a path."""
    report = replace(report, notes=list(dict.fromkeys([*report.notes, *told])))
    if isinstance(json_value, dict) and report.conditions:
        json_value = json_value | {"conditions": report.conditions, "notes": report.notes}
    if json_value is not None:
        print_json(json_value)
    else:
        for table in report.tables:
            print_table(table)
    if path is not None:
        note(f"Wrote {report.save(path)}")
