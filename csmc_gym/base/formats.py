"""The versions of stored formats, and of the code that computes a result."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple


class NewerFormatError(ValueError):
    """The file is sound, but of a version that this release does not know."""


class Format(NamedTuple):
    """A kind of stored file, and the version that is written today. Every earlier version is still read."""

    name: str
    version: int

    @property
    def header(self) -> dict[str, str | int]:
        return {"format": f"csmc-gym {self.name}", "version": self.version}

    def checked(self, found: object, where: object = "it") -> int:
        """The version that a file states. In one that people write, it may be spelt "1" or 1.0."""
        for version in range(1, self.version + 1):
            if str(found) in (f"{version}", f"{version}.0"):
                return version
        cure = "upgrade csmc-gym" if str(found).lstrip("0")[:1].isdigit() else f"write version = {self.version}"
        raise NewerFormatError(f"{where} has version {found!r} of the {self.name} format, not {self.version}; {cure}")


@cache
def source_digest(package: Path) -> str:
    names = (path.relative_to(package).as_posix() for kind in ("py", "toml") for path in package.rglob(f"*.{kind}"))
    text = "".join((package / name).read_text(encoding="utf-8") for name in sorted(names))
    return hashlib.sha256(text.encode()).hexdigest()[:8]


@cache
def release() -> str:
    """Which simulator this is. The version alone does not tell, since a checkout changes between two of them."""
    return f"{metadata.version('csmc-gym')} ({source_digest(Path(__file__).parents[1])})"
