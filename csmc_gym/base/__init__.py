"""Checks, units, files and vector arithmetic. Nothing here knows about converters."""

from csmc_gym.base import checks, factors
from csmc_gym.base.files import PathLike, atomic_path, write_text
from csmc_gym.base.notes import Note, collected_notes, muted_notes, note
from csmc_gym.base.plain import plain_data
from csmc_gym.base.units import ASCII, format_quantity
from csmc_gym.base.vectors import (
    ACTIVE_LENGTH,
    LEGS,
    Value,
    largest,
    limited,
    phases,
    smallest,
    space_vector,
    squared,
    unit,
)

__all__ = [
    "ACTIVE_LENGTH",
    "ASCII",
    "LEGS",
    "Note",
    "PathLike",
    "Value",
    "atomic_path",
    "checks",
    "collected_notes",
    "factors",
    "format_quantity",
    "largest",
    "limited",
    "muted_notes",
    "note",
    "phases",
    "plain_data",
    "smallest",
    "space_vector",
    "squared",
    "unit",
    "write_text",
]
