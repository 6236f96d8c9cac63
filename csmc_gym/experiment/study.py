"""The keyword `scenario`: a name, a dict or a TOML file, which may also state other keywords."""

import hashlib
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from csmc_gym.base import checks
from csmc_gym.base.files import PathLike
from csmc_gym.base.formats import Format
from csmc_gym.base.plain import copied
from csmc_gym.base.toml_files import beside, names_file, read_toml
from csmc_gym.experiment.keywords import in_table, keywords_of, merged, paths_beside, read_values
from csmc_gym.model.plant import Plant, plant_options
from csmc_gym.model.registry import env_id
from csmc_gym.scenarios.profile_source import Profile, with_profile_file
from csmc_gym.scenarios.scenario import scenario_names

STUDY = Format("scenario", 1)
TABLES = ("params", "mismatch", "effects", "options")
KEYS = ("version", "plant", "preset", "base", "duration", "events", "profile", *TABLES)


class StudyFile(dict[str, Any]):
    """The content of a file, whose paths no longer depend on where the file is."""

    def __init__(self, path: PathLike) -> None:
        if Path(path).suffix.lower() == ".csv":
            raise ValueError(f'{path} is a profile, not a study; name it in a TOML file: profile = "{Path(path).name}"')
        self.path, folder = os.fspath(path), Path(path).parent
        super().__init__(with_profile_file(read_toml(path), lambda file: beside(folder, file).absolute()))
        if "options" in self:
            self["options"] = paths_beside(self["options"], folder)


def study_target(target: PathLike, scenario: object) -> tuple[str, Any]:
    """The plant or id, and the scenario, where a study file may stand for both."""
    if not names_file(target):
        return os.fspath(target), scenario
    if Path(target).is_dir():
        raise ValueError(f"{target} is a folder; name a plant or a study file, and give a run folder as the policy")
    if scenario is not None:
        raise ValueError(f"{target} is a scenario already; to start from {scenario!r}, give that as its base")
    study = StudyFile(target)
    if not isinstance(plant := study.get("plant"), str):
        raise ValueError(f'{target} does not name its plant; add a first line such as plant = "VSI"')
    return plant, study


@dataclass(frozen=True)
class Study:
    """A scenario with its files read.

    Attributes:
        given: Its name, or the dict as it was written.
        resolved: That merged with the scenario that it is based on. `base` remains only if it is "random" or a
            preset's "rated", or if it supplies the events.
        file: The file that it came from.
        implied: Whether it is `random` because none was given.
    """

    given: str | Mapping[str, Any]
    resolved: Mapping[str, Any]
    profile: Profile | None = None
    file: str | None = None
    implied: bool = False

    @classmethod
    def read(cls, plant: type[Plant], given: Any) -> "Study":
        if isinstance(given, Study):
            return given
        if given is None:
            return cls("random", {"base": "random"}, implied=True)
        if names_file(given) and not (isinstance(given, str) and given in plant.scenarios):
            given = StudyFile(given)
        file = given.path if isinstance(given, StudyFile) else None
        with blamed_on(file):
            given = copied(given)
            if isinstance(given, dict) and isinstance(given.get("options"), dict):
                given["options"] = read_values(plant, given["options"])
            resolved = _resolved(plant, given)
            profile = None if resolved.get("profile") is None else Profile.read(resolved["profile"])
        return cls(given, resolved, profile, file)

    @property
    def is_name(self) -> bool:
        return isinstance(self.given, str)

    @property
    def label(self) -> str:
        if isinstance(self.given, str):
            return self.given
        return self.file or (f"based on {self.given['base']}" if "base" in self.given else "written out")

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords that it states, by their names."""
        top = {keyword.name: self.resolved.get(keyword.name) for keyword in in_table("")}
        stated = top | dict(self.resolved.get("effects") or {}) | dict(self.resolved.get("options") or {})
        return {name: value for name, value in stated.items() if value is not None}

    def playing(self, plant: type[Plant], named: "Study") -> "Study":
        """Its converter, under a named scenario."""
        given = {} if isinstance(self.given, str) else self.given
        kept = {key: given[key] for key in ("preset", *TABLES) if key in given}
        return Study.read(plant, {"base": named.given, **kept}) if kept else named

    def without(self, names: Collection[str]) -> "Study":
        """The study less what it says of these keywords."""

        def less(table: Mapping[str, Any]) -> dict[str, Any]:
            kept = {key: value for key, value in table.items() if key not in names}
            return kept | {key: less(kept[key]) for key in ("effects", "options") if kept.get(key)}

        if isinstance(self.given, str):
            return self
        return replace(self, given=less(self.given), resolved=less(self.resolved))

    def stored(self, profile_as: Callable[[Profile], object] = lambda profile: profile.location) -> Any:
        """As plain data, in which the profile is what `profile_as` makes of it."""
        if isinstance(self.given, str) or (profile := self.profile) is None:
            return self.given
        return with_profile_file(self.given, lambda _: profile_as(profile))

    def by_content(self) -> Any:
        """As plain data that does not depend on where the files are."""
        return self.stored(lambda profile: hashlib.sha256(profile.content).hexdigest())


@contextmanager
def blamed_on(file: str | None) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if file is None:
            raise
        raise ValueError(f"{file}: {error}") from None


def _resolved(plant: type[Plant], scenario: object) -> dict[str, Any]:
    names = scenario_names(plant)
    if isinstance(scenario, str):
        if scenario not in names:
            raise ValueError(f"{checks.unknown('scenario', scenario, names)}, or a .toml file")
        if scenario not in plant.scenarios:
            return {"base": scenario}
        scenario = copied(plant.scenarios[scenario])
    if not isinstance(scenario, Mapping):
        raise ValueError(f"scenario must be a name, a TOML file or a dict, got {scenario!r}")
    study = dict(scenario)
    STUDY.checked(study.pop("version", STUDY.version))
    own = (plant.name, *(env_id(plant, kind) for kind in plant.actions))
    if checks.proper_case(named := study.pop("plant", plant.name), own) not in own:
        raise ValueError(f"the scenario is for plant {named!r}, not {plant.name!r}")
    _check_places(plant, study)
    if "base" not in study:
        return study
    name = checks.choice("base scenario", study.pop("base"), names)
    base = _resolved(plant, name)
    # Kept apart from a study's own events, a base's may lie beyond its end, and give way to its profile.
    if "events" in base and "events" not in study and base.get("base") != "random":
        base["base"], base["base_events"] = name, base.pop("events")
    tables = {key: merged(checks.table(key, base.get(key)), checks.table(key, study.get(key))) for key in TABLES}
    return base | study | tables


def _check_places(plant: type[Plant], study: Mapping[str, Any]) -> None:
    """Refuses a valid name in the wrong table, which in TOML is a line under the wrong heading."""
    names: dict[str, Collection[str]] = {
        "": KEYS,
        "params": plant().parameters,
        "effects": [name for name, keyword in keywords_of(plant).items() if keyword.table == "effects"],
        "options": [*(keyword.name for keyword in in_table("options")), *plant_options(plant)],
    }
    for place, valid in names.items():
        for key in checks.table(place, study.get(place) if place else study):
            home = next((other for other in names if key in names[other]), None)
            if key not in valid and home is not None:
                where = f"under [{home}]" if home else "at the top, before any [table]"
                raise ValueError(f"{key} belongs {where}, not {f'under [{place}]' if place else 'at the top'}")
            if place != "params":  # the plant's options may add parameters
                checks.choice(f"key of {place or 'scenario'}", key, valid)
