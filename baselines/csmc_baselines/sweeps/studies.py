"""Scenarios that carry their files, for workers that share no file system."""

import hashlib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from csmc_gym import Plant
from csmc_gym.scenarios import read_study, scenario


@dataclass(frozen=True)
class Study:
    """A scenario's name or dict, and the content of its profile if it has one."""

    content: Any
    profile: bytes | None = None

    @classmethod
    def read(cls, plant: type[Plant], given: Any) -> "Study":
        content = read_study(given) if scenario.is_file(plant, given) else "random" if given is None else given
        path = content.get("profile") if isinstance(content, Mapping) else None
        if not isinstance(path, str | PathLike):
            return cls(content)
        try:
            return cls(content, Path(path).read_bytes())
        except OSError as error:
            raise ValueError(f"cannot read the profile {path}: {error.strerror or error}") from None

    @contextmanager
    def unpacked(self) -> Iterator[Any]:
        """The value for the keyword `scenario`, valid within the block."""
        if self.profile is None:
            yield self.content
            return
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "profile.csv").write_bytes(self.profile)
            try:
                yield {**self.content, "profile": str(path)}
            except ValueError as error:
                raise ValueError(str(error).replace(str(path), str(self.content["profile"]))) from None

    def described(self) -> Any:
        """As plain data that does not depend on where the files are."""
        if self.profile is None:
            return self.content
        return {**self.content, "profile": hashlib.sha256(self.profile).hexdigest()}
