"""A scenario's `profile`: a file's path, or a table that also says how to read the file."""

import os
from collections.abc import Callable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from csmc_gym.base import checks
from csmc_gym.base.files import PathLike
from csmc_gym.base.text_files import read_bytes

MAX_MEGABYTES = 200
KEYS = ("file", "columns", "scale")


class Profile(NamedTuple):
    """A profile with the content of its file, so that nothing reads it again.

    `columns` pairs parameters with the file's channels, and `scale` pairs them with factors into SI.
    """

    file: PathLike
    location: Path
    content: bytes
    columns: tuple[tuple[str, str], ...] = ()
    scale: tuple[tuple[str, float], ...] = ()

    @classmethod
    def read(cls, given: object) -> "Profile":
        table = checks.table("profile", given if isinstance(given, Mapping) else {"file": given}, KEYS)
        if not isinstance(file := table.get("file"), str | os.PathLike):
            raise ValueError(f"profile must be the path of a CSV file, or a table with that as `file`; got {given!r}")
        columns = checks.table("the profile's columns", table.get("columns"))
        for name, channel in columns.items():
            if isinstance(channel, bool) or not isinstance(channel, str | Integral):
                raise ValueError(f"the column of {name} must be a channel's name, such as 'CH1'; got {channel!r}")
        scale = checks.table("the profile's scale", table.get("scale"))
        for name, value in scale.items():
            scale[name] = checks.number(f"the scale of {name}", value)
            if not scale[name]:
                raise ValueError(f"the scale of {name} must not be 0")
        channels = tuple((name, str(channel)) for name, channel in columns.items())
        content = read_bytes(Path(file), MAX_MEGABYTES)
        return cls(file, Path(file).expanduser().resolve(), content, channels, tuple(scale.items()))


def profile_file(study: Any) -> PathLike | None:
    """The path of a study's profile, if it has one."""
    profile = study.get("profile") if isinstance(study, Mapping) else None
    file = profile.get("file") if isinstance(profile, Mapping) else profile
    return file if isinstance(file, str | os.PathLike) else None


def with_profile_file(study: Mapping[str, Any], change: Callable[[str], object]) -> dict[str, Any]:
    """A copy of the study in which `change` has replaced the path of its profile, if it has one."""
    if (file := profile_file(study)) is None:
        return dict(study)
    profile, path = study["profile"], str(change(os.fspath(file)))
    return {**study, "profile": {**profile, "file": path} if isinstance(profile, Mapping) else path}
