"""The options that several commands share, and how they become keywords of `gym.make`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from csmc_baselines.making.catalogue import controllers_for
from csmc_gym import Plant, load_device
from csmc_gym.base import checks
from csmc_gym.envs import realistic_hardware
from csmc_gym.model import parse_target, sizing_of
from csmc_gym.scenarios import plant_options, study_target
from csmc_gym.scenarios import scenario as scenario_files

Target = Annotated[
    str, Argument(metavar="PLANT", help="A plant, such as VSI, an id, such as VSI-cSMC-v0, or a study file.")
]
Policies = Annotated[
    list[str] | None,
    Option("--policy", help="A baseline (zcsa:d0=0.3), a shipped agent, a run folder or a .c file. Repeat for more."),
]
Preset = Annotated[str | None, Option(help="A real machine's parameters; csmc-gym list shows the names.")]
Scenario = Annotated[str | None, Option(help="A scenario's name, or a TOML file.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="A parameter (L=2mH), a range (R_load=3:12) or a keyword (dead_time=1us, sensors.i.noise=0.1).",
    ),
]
Mismatch = Annotated[
    list[str] | None, Option(metavar="NAME=FACTOR", help="A factor on the plant alone (L=0.7), or a range (C=0.8:1.2).")
]
Delay = Annotated[float | None, Option(help="The control delay, from 0 to 2 periods.")]
Duration = Annotated[str | None, Option(help="The episode's length, such as 0.02 or 20ms.")]
Hardware = Annotated[bool, Option("--hardware", help="Add realistic dead time, minimum pulse and sensor errors.")]
Device = Annotated[
    str | None, Option(help="Book losses in watts for a built-in device, or for one in an .xml or .toml file.")
]
Cooling = Annotated[
    str | None,
    Option(metavar="NAME=VALUE,...", help="For --device: T_ambient=40,R_sink=0.1, or a held T_junction=125."),
]
Tune = Annotated[bool, Option("--tune", help="First give each baseline its best options for these conditions.")]
PlantFile = Annotated[Path | None, Option(help="A Python file that registers your own plants or controllers.")]
Seed = Annotated[int, Option(help="The random seed.")]
Start = Annotated[str | None, Option(help="The start of the metrics' window, such as 30ms.")]
Stop = Annotated[str | None, Option(help="The end of the metrics' window.")]
ReportPath = Annotated[Path | None, Option("--report", help="A folder or .html file for a page with the plots.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value and nothing else.")]

KEYWORDS = ("delay", "dead_time", "min_pulse", "duration", *scenario_files.OPTIONS)


def pairs(flag: str, items: Sequence[str] | None) -> dict[str, str]:
    for item in items or ():
        if "=" not in item:
            raise ValueError(f"{flag} takes NAME=VALUE, got {item!r}")
    return {name.strip(): value.strip() for name, _, value in (item.partition("=") for item in items or ())}


def seconds(flag: str, text: str | None) -> float | None:
    return None if text is None else checks.number(flag, text, unit="s")


def load_plants(plant_file: Path | None) -> None:
    if plant_file is not None:
        from csmc_gym.model import load_plant_file

        load_plant_file(plant_file)


def plant_of(target: str, plant_file: Path | None = None) -> type[Plant]:
    load_plants(plant_file)
    return parse_target(study_target(target, None)[0])[0]


def env_keywords(
    plant: type[Plant],
    scenario: str | None,
    settings: Sequence[str] | None,
    mismatch: Sequence[str] | None = None,
    delay: float | None = None,
    duration: str | None = None,
    hardware: bool = False,
    *,
    preset: str | None = None,
    device: str | None = None,
    cooling: str | None = None,
) -> dict[str, Any]:
    """Only what was given, so that a study file's values hold for the rest. Values stay text; `gym.make` reads them."""

    def value_or_range(text: str) -> Any:
        return tuple(text.split(":")) if ":" in text else text

    keywords: dict[str, Any] = {"preset": preset, "scenario": scenario, "delay": delay, "duration": duration}
    keywords["mismatch"] = {name: value_or_range(text) for name, text in pairs("--mismatch", mismatch).items()} or None
    keywords |= {"device": device, "cooling": pairs("--cooling", cooling.split(",")) if cooling else None}
    keywords = {name: value for name, value in keywords.items() if value is not None}
    own, of_device = plant_options(plant), dict[str, Any]()
    for name, text in pairs("--set", settings).items():
        if name in ("delay", "duration", "device") and name in keywords:
            raise ValueError(f"give {name} with --{name} or with --set, not both")
        if name in own and isinstance(own[name], bool):
            keywords[name] = checks.choice(name, text.lower(), ("true", "false")) == "true"
        elif name in own and isinstance(own[name], int | float):
            keywords[name] = checks.number(name, text)
        elif name.startswith("cooling."):
            keywords.setdefault("cooling", {})[name.removeprefix("cooling.")] = text
        elif name.startswith("device."):
            of_device[name.removeprefix("device.")] = text
        elif name in KEYWORDS or name in own:
            keywords[name] = text
        elif name.startswith("sensors.") and name.count(".") == 2:
            _, sensor, effect = name.split(".")
            keywords.setdefault("sensors", {}).setdefault(sensor, {})[effect] = text
        else:
            if name not in (*plant().parameters, *sizing_of(plant()).needs, "Vdc"):
                for baseline, controller in controllers_for(plant).items():
                    if name in (*controller.options, *controller.choices):
                        raise ValueError(f"{name} is a baseline's option; write --policy {baseline}:{name}={text}")
                checks.choice("name in --set", name, [*plant().parameters, *KEYWORDS, *own, "sensors.i.noise"])
            keywords.setdefault("params", {})[name] = value_or_range(text)
    if of_device:
        if "device" not in keywords:
            raise ValueError(f"--set device.{next(iter(of_device))} needs --device")
        keywords["device"] = dict(load_device(keywords["device"], **of_device).definition)
    return keywords | realistic_hardware(plant, keywords) if hardware else keywords
