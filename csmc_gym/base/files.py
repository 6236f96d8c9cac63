"""Writing files so that a reader, a crash or a second writer never meets half of one."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary path, with the same suffix, that replaces `path` if the block ends without an error."""
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_name(f".{path.stem}.{secrets.token_hex(4)}{path.suffix}")
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror or error}") from error


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_first(path: Path, text: str) -> None:
    """Writes the file unless there is one. Of two processes that try at once, one wins, even without locks."""
    if path.exists():
        return
    write_text(whole := path.with_name(f".{path.stem}.{secrets.token_hex(4)}{path.suffix}"), text)
    try:
        path.hardlink_to(whole)
    except OSError:
        if not path.exists():  # the file system has no hard links
            whole.replace(path)
    finally:
        whole.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path, job: str) -> Iterator[None]:
    """Makes the folder, and keeps every other `job` out of it. The system frees the lock if this process is killed."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"cannot write {folder}: {error.strerror or error}") from None
        # A folder that is only read needs no lock, and one that must be written says so at its first file.
        with suppress(OSError):
            if not _lock(stack.enter_context((folder / ".lock").open("ab"))):
                raise ValueError(f"another {job} is running in {folder}")
        yield


def _lock(file: BinaryIO) -> bool:
    """Locks the file until it is closed, unless someone else has. A file system without locks raises OSError."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
