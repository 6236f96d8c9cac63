"""Notes: what a user must know to read a figure rightly, although nothing was refused.

A note is a Python warning, which the command prints. Results also keep the notes of their run, for reports and files.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_muted: ContextVar[bool] = ContextVar("muted", default=False)


class Note(UserWarning):
    """The category of every warning that csmc-gym gives about a result."""


def note(text: str) -> None:
    """Gives a note, as a whole sentence. It is not repeated while a collector holds it already."""
    collectors = _collectors.get()
    known = any(text in notes for notes in collectors)
    for notes in collectors:
        if text not in notes:
            notes.append(text)
    if not (known or _muted.get()):
        warnings.warn(text, Note, stacklevel=_users_level())


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """The notes given inside the block, whatever the warning filters do with them. Blocks may nest."""
    notes: list[str] = []
    token = _collectors.set((*_collectors.get(), notes))
    try:
        yield notes
    finally:
        _collectors.reset(token)


@contextmanager
def muted_notes() -> Iterator[list[str]]:
    """Keeps the notes of the block from the user: those of trial runs, or those that are to be given later."""
    notes: list[str] = []
    tokens = _collectors.set((notes,)), _muted.set(True)
    try:
        yield notes
    finally:
        _collectors.reset(tokens[0])
        _muted.reset(tokens[1])


def _users_level() -> int:
    """The `stacklevel` of the user's own line, so that Python shows a note once for each place that earns it."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(("csmc_", "gymnasium.", "contextlib")):
        frame, level = frame.f_back, level + 1
    return level
