"""Notes: what a user must know to read a figure rightly, although nothing was refused.

A note is a Python warning, which the command prints. Results also keep the notes of their run, for reports and files.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


class Note(UserWarning):
    """The category of every warning that csmc-gym gives about a result."""


def note(text: str) -> None:
    """Gives a note, as a whole sentence. It is not repeated while a collector holds it already."""
    collectors = _collectors.get()
    known = any(text in notes for notes in collectors)
    for notes in collectors:
        if text not in notes:
            notes.append(text)
    if not known:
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
def muted_notes() -> Iterator[None]:
    """Drops the notes of trial runs, whose figures nobody sees."""
    token = _collectors.set(())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Note)
            yield
    finally:
        _collectors.reset(token)


def _users_level() -> int:
    """The `stacklevel` of the user's own line, so that Python shows a note once for each place that earns it."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(("csmc_", "gymnasium.", "contextlib")):
        frame, level = frame.f_back, level + 1
    return level
