"""Any value as plain data, for the descriptions that files and reports hold."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

# A longer array or list is summarised.
MOST_ITEMS = 200


def plain_data(value: Any) -> Any:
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
