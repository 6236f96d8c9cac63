"""A commented study file to start from."""

import json
from collections.abc import Iterator
from typing import Any

from csmc_gym import presets
from csmc_gym.base import format_quantity
from csmc_gym.engine import SENSORS, Config, sensor_names
from csmc_gym.experiment import STUDY, Experiment, keywords_of
from csmc_gym.model import Plant, plant_options
from csmc_gym.scenarios import usual_scenario


def study_template(plant_type: type[Plant]) -> str:
    """TOML that loads as it stands. Every value that it leaves alone is there as a comment."""
    base = usual_scenario(plant_type)
    config = Experiment(plant_type, None, {"scenario": base}).unchecked
    plant, nominal = config.plant, config.nominal()
    duration = float(f"{config.lengths()[1]:.9g}")
    movable = [name for name, p in plant.parameters.items() if p.kind != "setting" and not p.whole]
    components = [name for name in movable if plant.parameters[name].kind == "component"]
    stepped = [name for name in movable if name not in components] or movable
    own = plant_options(plant_type)
    lines = [
        f"# A study of {plant.name}. Save it as study.toml, then: csmc-gym compare study.toml",
        '# Remove the # before a line to use it. Numbers are in SI units (2e-3), or carry a unit ("2 mH").',
        "",
        f"version = {STUDY.version}",
        f"{f'plant = {_value(plant.name)}':<28}  # or an id, such as {config.id}, which train needs",
        f"{f'base = {_value(base)}':<28}  # the scenario to start from: {', '.join(['random', *plant.scenarios])}",
        *(f'# For a real machine, add a line such as preset = "{name}".' for name in [*presets(plant.name)][:1]),
        _line("duration", duration, "needed without a base or a profile", "s"),
        _line("profile", "load.csv", "beside this file, with a column t and columns named as parameters"),
        *(
            f'# profile = {{ file = "scope.csv", columns = {{ {key} = "CH1" }}, scale = {{ {key} = 10 }} }}'
            "  # or an oscilloscope's channel, times a factor"
            for key in map(_key, stepped[:1])
        ),
        "",
        "[params]  # the plant, and the controller's model of it; [low, high] is drawn anew each episode",
        *(_line(name, nominal[name], f"{p.description} ({p.kind})", p.unit) for name, p in plant.parameters.items()),
        "",
        '[mismatch]  # factors on the plant alone, such as 0.9, "+10 %" or "+-10 %"; the controller does not know them',
        *(_line(name, factor) for name, factor in zip(components, (0.9, [0.9, 1.1]), strict=False)),
        "",
        *_effects(config),
        "",
        "[options]",
        *_keywords("options", config),
        *(
            _line(name, value)
            for name, value in (own | dict(config.structure.options)).items()
            if isinstance(value, str | int | float | tuple)
        ),
    ]
    for name in stepped[:1]:
        lines += [
            "",
            "# Events replace those of the base. Repeat the block for more.",
            "# [[events]]",
            _line("t", duration / 2, unit="s"),
            _line(name, nominal[name], "the new value", plant.parameters[name].unit),
            _line("ramp", 0, "the time to reach it; 0 is a step", "s"),
        ]
    return "\n".join(lines) + "\n"


def _keywords(table: str, config: Config) -> Iterator[str]:
    """A line for each. One whose default is no value to write gets an example, in a sentence."""
    for keyword in keywords_of(type(config.plant)).values():
        if keyword.table != table or keyword is SENSORS:
            continue
        meaning = keyword.meaning.replace("`", "")
        if keyword.example is None:
            yield _line(keyword.name, config.structure[keyword], meaning, keyword.unit or "")
        else:
            yield f"# Add a line such as {keyword.name} = {_value(keyword.example)}. {meaning}"


def _effects(config: Config) -> Iterator[str]:
    structure = config.structure
    yield "[effects]"
    yield from _keywords("effects", config)
    names = sensor_names(structure)
    for name in names[:1]:
        unit = config.plant.units[name]
        yield f"\n# [effects.sensors.{name}]  # one table a sensor: {', '.join(names)}"
        yield _line("noise", 0, "standard deviation", unit)
        yield _line("offset", 0, "a bound to draw within, or a list with a value a phase", unit)
        yield _line("gain_error", 0, 'the same, as a share of the reading: 0.01 or "1 %"')
        yield _line("resolution", 0, "one step of the ADC", unit)
        yield _line("full_scale", 0, "where the reading saturates; 0 is nowhere", unit)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(name)} = {_value(item)}' for name, item in value.items())} }}"
    return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() else _value(name)


def _line(name: str, value: Any, comment: str = "", unit: str = "") -> str:
    setting = f"# {_key(name)} = {_value(format_quantity(value, unit) if unit else value)}"
    return f"{setting:<28}  # {' '.join(comment.split())}" if comment else setting
