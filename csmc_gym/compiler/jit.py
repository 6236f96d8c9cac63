"""Numba's compiler, with a cache that only saves time: a damaged or unwritable one costs a recompile."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

# Numba notices only an edit to a function's own file, and the loops in other files are built from these.
SHARED = ("../engine/driver.py", "../engine/kernels/elementwise.py", "dense_printer.py")


class _CheckedFiles(IndexDataCacheFile):
    """Numba would run damaged machine code, and raise for ever on a damaged index."""

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        try:
            digest, content = super().load(key)
            stored_key, data = pickle.loads(content) if hashlib.sha256(content).digest() == digest else (None, None)
        except Exception:  # unpickling damaged bytes can raise anything
            return None
        return data if stored_key == key else None

    def _load_index(self) -> Any:
        try:
            return {key: name for key, name in super()._load_index().items() if name.endswith(".nbc")}
        except Exception:
            return {}


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles
        edited = [(Path(__file__).parent / name).stat().st_mtime for name in SHARED]
        self._cache_file._source_stamp = self._cache_file._source_stamp, edited

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError, ValueError):
            super().save_overload(signature, data)


def compiled(function: Callable[..., Any]) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
        dispatcher._cache = _Cache(function)
    return dispatcher
