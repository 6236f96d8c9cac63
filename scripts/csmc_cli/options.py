"""The options that several commands share, and how they become keywords of `gym.make`."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from csmc_baselines.making.registry import controllers_for
from csmc_baselines.sweeps.running import EveryPolicy
from csmc_gym import Plant, load_device, load_plant_file
from csmc_gym.base import checks
from csmc_gym.engine import KEYWORDS, Keyword
from csmc_gym.experiment import Experiment, Setting, find_setting, placed, setting_names, study_target
from csmc_gym.model import parse_target, plant_options, sizing_of
from csmc_gym.policies import kinds

Target = Annotated[
    str, Argument(metavar="PLANT", help="A plant, such as VSI, an id, such as VSI-cSMC-v0, or a study file.")
]
Policies = Annotated[
    list[str] | None,
    Option("--policy", help="A baseline (zcsa:d0=0.3), a shipped agent, a run folder or a .c file. Repeat for more."),
]
Tune = Annotated[bool, Option("--tune", help="First give each baseline its best options for these conditions.")]
PlantFile = Annotated[Path | None, Option(help="A Python file that registers your own plants or controllers.")]
Seed = Annotated[int, Option(help="The random seed.")]
Start = Annotated[str | None, Option(help="The start of the metrics' window, such as 30ms.")]
Stop = Annotated[str | None, Option(help="The end of the metrics' window.")]
ReportPath = Annotated[Path | None, Option("--report", help="A folder or .html file for a page with the plots.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value and nothing else.")]

Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="A parameter (L=2mH), a range (R_load=3:12) or a keyword (dead_time=0:2us, sensors.i.noise=0.1).",
    ),
]


SHARED = {"settings": Settings, "plant_file": PlantFile}
Command = Callable[..., None]


def _flag(keyword: Keyword[Any]) -> inspect.Parameter:
    kind: Any = float | None if keyword.unit == "" else str | None
    default, metavar, meaning = None, None, keyword.meaning.replace("`", "")
    if isinstance(keyword.default, bool):
        kind, default = bool, False
    elif keyword.parts:
        metavar = "NAME=VALUE,..."
    elif keyword.name == "mismatch":
        kind, metavar, meaning = list[str] | None, "NAME=FACTOR", f"{meaning} Write L=0.7, or the range C=0.8:1.2."
    annotation = Annotated[kind, Option(f"--{keyword.name.replace('_', '-')}", metavar=metavar, help=meaning)]
    return inspect.Parameter(keyword.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_flags(command: Command, names: Collection[str] | None = None) -> Command:
    """Gives a command --set, --plant-file and the keywords' flags, which it gets together as its argument `flags`."""
    keywords = [each for each in KEYWORDS.values() if each.flag and (names is None or each.name in names)]

    @wraps(command)
    def with_its_flags(settings: list[str] | None, plant_file: Path | None, **arguments: Any) -> None:
        load_plants(plant_file)
        given = {keyword.name: arguments.pop(keyword.name) for keyword in keywords}
        given = {name: value for name, value in given.items() if value not in (None, []) and value is not False}
        command(flags=Flags(given, settings, plant_file), **arguments)

    named = inspect.Parameter.KEYWORD_ONLY
    own = [each.replace(kind=named) for each in inspect.signature(command).parameters.values() if each.name != "flags"]
    shared = [inspect.Parameter(name, named, default=None, annotation=kind) for name, kind in SHARED.items()]
    parameters = [*own, *map(_flag, sorted(keywords, key=lambda keyword: bool(keyword.table))), *shared]
    vars(with_its_flags)["__signature__"] = inspect.Signature(parameters)
    with_its_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_its_flags


def pairs(flag: str, items: Sequence[str] | None) -> dict[str, str]:
    for item in items or ():
        if "=" not in item:
            raise ValueError(f"{flag} takes NAME=VALUE, got {item!r}")
    return {name.strip(): value.strip() for name, _, value in (item.partition("=") for item in items or ())}


def seconds(flag: str, text: str | None) -> float | None:
    return None if text is None else checks.number(flag, text, unit="s")


def load_plants(plant_file: Path | None) -> None:
    if plant_file is not None:
        load_plant_file(plant_file)


def plant_of(target: str) -> type[Plant]:
    return parse_target(study_target(target, None)[0])[0]


def window(start: str | None, stop: str | None) -> dict[str, Any]:
    return {"start": seconds("--start", start), "stop": seconds("--stop", stop)}


def policies_of(plant: type[Plant], texts: Sequence[str] | None) -> list[str]:
    """By default every baseline and shipped agent of the plant."""
    return list(dict.fromkeys(texts)) if texts else EveryPolicy(name for kind in kinds() for name in kind.names(plant))


class Flags(NamedTuple):
    """Only what was given, so that a study file's values hold for the rest. Values stay text for the keywords."""

    given: Mapping[str, Any]
    settings: Sequence[str] | None
    plant_file: Path | None

    def on(self, target: str) -> tuple[str, type[Plant], dict[str, Any]]:
        """The plant's name or the id that the target stands for, its plant, and the keywords."""
        named, study = study_target(target, self.given.get("scenario"))
        plant = parse_target(named)[0]
        return named, plant, self.keywords(plant, study)

    def keywords(self, plant: type[Plant], study: object = None) -> dict[str, Any]:
        """`study` is the scenario, if that has been read."""
        keywords = dict(self.given)
        spell_out = "hardware" in plant_options(plant) and keywords.pop("hardware", False)
        flagged = set(keywords)
        for name in [name for name in keywords if KEYWORDS[name].parts]:
            keywords[name] = pairs(f"--{name}", keywords[name].split(","))
        if "mismatch" in keywords:
            keywords["mismatch"] = {n: _value_or_range(v) for n, v in pairs("--mismatch", keywords["mismatch"]).items()}
        of_device: dict[str, Any] = {}
        for name, text in pairs("--set", self.settings).items():
            if name.startswith("device."):
                of_device[name.removeprefix("device.")] = text
                continue
            setting = _setting(name, text, plant)
            if setting.path == (name,) and name in flagged:
                raise ValueError(f"give {name} with --{name} or with --set, not both")
            keywords = placed(keywords, setting.path, _value(setting, text, plant))
        if of_device:
            if "device" not in keywords:
                raise ValueError(f"--set device.{next(iter(of_device))} needs --device")
            keywords["device"] = dict(load_device(keywords["device"], **of_device).definition)
        if study is not None:
            keywords["scenario"] = study
        return keywords | Experiment(plant, None, keywords).hardware_effects() if spell_out else keywords


def _setting(name: str, text: str, plant_type: type[Plant]) -> Setting:
    plant, keyword = plant_type(), KEYWORDS.get(name)
    if keyword and keyword.first_release and keyword.named and not keyword.parts:  # `params.` names a parameter too
        return Setting((name,), keyword.unit, batched=keyword.varies)
    if setting := find_setting(name, plant):
        return setting
    if name in (*sizing_of(plant).needs, "Vdc"):  # the keywords say what such a name needs
        return Setting(("params", name), "")
    for baseline, controller in controllers_for(plant_type).items():
        if name in (*controller.options, *controller.choices):
            raise ValueError(f"{name} is a baseline's option; write --policy {baseline}:{name}={text}")
    raise ValueError(checks.unknown("name in --set", name, setting_names(plant)))


def _value(setting: Setting, text: str, plant: type[Plant]) -> Any:
    if setting.is_flag:
        return setting.from_text(text)
    if setting.batched or setting.path[0] == "params":
        return _value_or_range(text)
    is_own_number = setting.path[0] in plant_options(plant) and setting.unit is not None
    return checks.number(setting.path[0], text, unit=setting.unit or "") if is_own_number else text


def _value_or_range(text: str) -> Any:
    return tuple(text.split(":")) if ":" in text else text
