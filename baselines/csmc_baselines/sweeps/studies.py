"""Scenarios that carry their files, for workers that share no file system."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from csmc_gym import Plant
from csmc_gym.envs import with_device_read
from csmc_gym.scenarios import profile_bytes, profile_file, read_study, scenario, with_profile_file


@dataclass(frozen=True)
class Study:
    """A scenario's name or dict, and the content of its profile if it has one."""

    content: Any
    profile: bytes | None = None

    @classmethod
    def read(cls, plant: type[Plant], given: Any) -> "Study":
        content = read_study(given) if scenario.is_file(plant, given) else "random" if given is None else given
        content = with_device_read(plant, {"scenario": content})["scenario"]
        return cls(content, profile_bytes(content))

    @contextmanager
    def unpacked(self) -> Iterator[Any]:
        """The value for the keyword `scenario`, valid within the block."""
        if self.profile is None:
            yield self.content
            return
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "profile.csv").write_bytes(self.profile)
            try:
                yield with_profile_file(self.content, lambda _: path)
            except ValueError as error:
                raise ValueError(str(error).replace(str(path), str(profile_file(self.content)))) from None

    def described(self) -> Any:
        """As plain data that does not depend on where the files are."""
        if self.profile is None:
            return self.content
        digest = hashlib.sha256(self.profile).hexdigest()
        return with_profile_file(self.content, lambda _: digest)
