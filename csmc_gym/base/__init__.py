"""Checks, units, files and vector arithmetic. Nothing here knows about converters."""

from csmc_gym.base import checks, factors
from csmc_gym.base.files import PathLike, atomic_path, locked, write_first, write_text
from csmc_gym.base.formats import Format, NewerFormatError, release, source_digest
from csmc_gym.base.notes import Note, collected_notes, muted_notes, note
from csmc_gym.base.ownership import is_ours
from csmc_gym.base.plain import as_json, copied, digest, plain_data, storable
from csmc_gym.base.toml_files import names_file, read_toml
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
    "Format",
    "NewerFormatError",
    "Note",
    "PathLike",
    "Value",
    "as_json",
    "atomic_path",
    "checks",
    "collected_notes",
    "copied",
    "digest",
    "factors",
    "format_quantity",
    "is_ours",
    "largest",
    "limited",
    "locked",
    "muted_notes",
    "names_file",
    "note",
    "phases",
    "plain_data",
    "read_toml",
    "release",
    "smallest",
    "source_digest",
    "space_vector",
    "squared",
    "storable",
    "unit",
    "write_first",
    "write_text",
]
