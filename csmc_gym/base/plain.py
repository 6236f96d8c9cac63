"""Any value as plain data, for what files and reports hold."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

# A longer array or list is summarised.
MOST_ITEMS = 200


def plain_data(value: object) -> Any:
    """Dicts, lists, text and numbers that JSON returns unchanged."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= MOST_ITEMS:
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if is_dataclass(value) and not isinstance(value, type):
        return {field.name: plain_data(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, list | tuple) and len(value) <= MOST_ITEMS:
        return [plain_data(item) for item in value]
    if isinstance(value, list | tuple | np.ndarray):
        return _summary(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return getattr(value, "__name__", type(value).__name__) if callable(value) else str(value)


def _summary(values: Any) -> str:
    try:
        numbers = np.asarray(values, float)
    except (TypeError, ValueError):
        return f"{len(values):,} entries"
    digest = hashlib.sha256(numbers.tobytes()).hexdigest()[:12]
    return f"{len(numbers):,} values from {numbers.min():g} to {numbers.max():g} (SHA-256 {digest})"


def storable(what: str, value: object) -> Any:
    """The value as JSON would give it back. Unlike `plain_data`, it refuses what it cannot keep whole."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): storable(f"{what}.{key}", item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [storable(what, item) for item in value]
    if not (value is None or isinstance(value, str | int | float)):
        raise ValueError(f"{what} must be a number, text, a list or a dict, so that it can be stored; got {value!r}")
    return value


def as_json(value: object, **layout: Any) -> str:
    """Arrays are written whole, a function as its name, and anything else that JSON lacks as its text."""

    def substitute(value: object) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, Mapping):
            return dict(value)
        return getattr(value, "__qualname__", type(value).__qualname__) if callable(value) else str(value)

    return json.dumps(value, default=substitute, **layout)


def digest(value: object) -> str:
    """Stored sweeps hold these, so the same value must always give the same one."""
    return hashlib.sha256(as_json(value, sort_keys=True).encode()).hexdigest()[:16]


def copied(value: Any) -> Any:
    """A copy of nested dicts, lists and arrays, which later changes to them do not reach."""
    if isinstance(value, Mapping):
        return {key: copied(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    return value.copy() if isinstance(value, np.ndarray) else value
