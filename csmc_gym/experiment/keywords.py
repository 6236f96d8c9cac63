"""The keywords that choose the machine and the episode, and what follows from the table of all keywords."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from csmc_gym.base import checks
from csmc_gym.base.plain import copied

# Importing the kernels declares the keywords that change them.
from csmc_gym.engine.kernels import program  # noqa: F401
from csmc_gym.engine.kernels.config import KEYWORDS, Keyword
from csmc_gym.model.plant import Plant, plant_options

Keyword(
    "preset",
    "The parameters of a real machine, by one of the names that `csmc-gym list` shows.",
    None,
    table="",
    flag=True,
    exported=True,
)
Keyword(
    "scenario",
    "What happens in an episode: a built-in name, a dict or a TOML file.",
    "random",
    table=None,
    merges=lambda earlier, later: False,
    flag=True,
    first_release=True,
)
Keyword(
    "params",
    "Parameters by name, for the plant and the controller's model of it.",
    None,
    table="",
    named=False,
    first_release=True,
)
Keyword(
    "mismatch",
    "Factors on the plant's true components and loads, of which the controller is not told.",
    None,
    table="",
    named=False,
    flag=True,
    first_release=True,
)
Keyword(
    "sized_for",
    "The `params` for which a named scenario and the realistic sensors are sized.",
    None,
    table=None,
    usual="`params`",
    merges=lambda earlier, later: False,
    named=False,
)
Keyword(
    "duration",
    "The episode's length, in seconds or with a unit, as in 20ms.",
    None,
    table="",
    unit="s",
    usual="the scenario's",
    flag=True,
    first_release=True,
)
Keyword("max_episode_steps", "The episode's length in steps.", None, table=None, named=False, first_release=True)
Keyword("hardware", "Adds realistic dead time, minimum pulse and sensor errors.", False, table="effects", flag=True)
# The keywords of version 0.1.0. This list must not grow: a later keyword leaves its name to a user's attribute on an
# environment, and in a sweep to an option of a user's controller.
RESERVED = frozenset(
    "preset scenario params mismatch duration max_episode_steps reward delay dead_time min_pulse sensors "  # noqa: SIM905
    "pulse_order switching_weight loss_weight device cooling observations precision".split()
)


class UnknownKeywordError(TypeError, ValueError):
    """Libraries that try a keyword, such as TorchRL, look for a TypeError in Python's own words."""

    @classmethod
    def of(cls, name: str, advice: str) -> "UnknownKeywordError":
        return cls(f"got an unexpected keyword argument {name!r}: {advice}")


def keywords_of(plant: type[Plant]) -> dict[str, Keyword[Any]]:
    """The keywords whose names the plant has not taken for options of its own."""
    own = plant_options(plant)
    return {name: keyword for name, keyword in KEYWORDS.items() if keyword.first_release or name not in own}


def varying_keywords(plant: type[Plant]) -> dict[str, Keyword[Any]]:
    return {name: keyword for name, keyword in keywords_of(plant).items() if keyword.varies}


def in_table(table: str | None) -> list[Keyword[Any]]:
    return [keyword for keyword in KEYWORDS.values() if keyword.table == table]


def check_names(plant: type[Plant], keywords: Mapping[str, Any]) -> None:
    valid = [*KEYWORDS, *plant_options(plant)]
    for name in [name for name in keywords if name not in valid]:
        if name == "Vdc" or name in plant().parameters:
            advice = f"{name} is not a keyword; parameters go in params, as in params={{'Ts': 20e-6}}"
            raise UnknownKeywordError.of(name, advice)
        raise UnknownKeywordError.of(name, checks.unknown("keyword", name, [*valid, "render_mode"]))


def read_values(plant: type[Plant], table: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords, or a study's table of them, independent of the user's objects and files."""
    known = keywords_of(plant)
    return {name: known[name].read(v) if name in known and v is not None else copied(v) for name, v in table.items()}


def paths_beside(table: object, folder: Path) -> Any:
    """A table of keywords from a file in `folder`, with the paths in it counted from there."""
    if not isinstance(table, dict):
        return table
    rebased = {keyword.name: keyword.beside for keyword in KEYWORDS.values() if keyword.beside}
    return {name: rebased[name](value, folder) if name in rebased else value for name, value in table.items()}


def merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Two tables as one, at every depth. The later wins."""
    result = {**earlier, **later}
    for key, value in later.items():
        both = isinstance(earlier.get(key), Mapping) and isinstance(value, Mapping)
        if both and (key not in KEYWORDS or KEYWORDS[key].merges(earlier[key], value)):
            result[key] = merged(earlier[key], value)
    return result


@dataclass(frozen=True)
class Setting:
    """One value that `--set` or a sweep can name.

    Attributes:
        path: Where it goes among the keywords, such as ("sensors", "i", "noise").
        unit: Its SI unit, or None if it is not a number.
        is_flag: Whether it is true or false.
        batched: Whether the members of one vector can differ in it.
    """

    path: tuple[str, ...]
    unit: str | None
    is_flag: bool = False
    batched: bool = False
    whole: bool = False

    def from_text(self, text: Any) -> bool:
        """The value of a flag."""
        return checks.choice(self.path[-1], str(text).lower(), ("true", "false")) == "true"


def settings_of(plant: Plant) -> dict[str, Setting]:
    """By name, where a parameter hides a keyword. `params.L` and `mismatch.L` are among them."""
    found = {
        name: Setting((name,), keyword.unit, isinstance(keyword.default, bool), keyword.varies)
        for name, keyword in keywords_of(type(plant)).items()
        if keyword.named and not keyword.parts
    }
    for name, default in plant_options(type(plant)).items():
        own = Setting((name,), "" if type(default) in (int, float) else None, isinstance(default, bool))
        found.setdefault(name, own)
    for name, parameter in plant.parameters.items():
        found[name] = found[f"params.{name}"] = Setting(("params", name), parameter.unit, False, True, parameter.whole)
        if parameter.kind in ("component", "load") and not parameter.whole:
            found[f"mismatch.{name}"] = Setting(("mismatch", name), "", batched=True)
    return found


def find_setting(name: str, plant: Plant) -> Setting | None:
    """One of `settings_of`, or a part of a keyword, such as "sensors.i.noise"."""
    first, *rest = name.split(".")
    keyword = keywords_of(type(plant)).get(first)
    if rest and keyword and keyword.parts:
        return Setting((first, *rest), keyword.parts(rest, plant))
    return settings_of(plant).get(name)


def setting_names(plant: Plant) -> list[str]:
    """For a message about an unknown one."""
    return [*(name for name in settings_of(plant) if not name.startswith("params.")), "sensors.i.noise"]


def placed(keywords: Mapping[str, Any], path: tuple[str, ...], value: object) -> dict[str, Any]:
    """A copy of nested dicts with one value set."""
    first, *rest = path
    return {**keywords, first: placed(checks.table(first, keywords.get(first)), tuple(rest), value) if rest else value}
