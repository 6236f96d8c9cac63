"""What is allowed but seldom meant, in words for the commands to pass on."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from csmc_gym import checks, scenario
from csmc_gym.config import Config, configure
from csmc_gym.engine import rows
from csmc_gym.plant import Plant
from csmc_gym.study_files import read_study
from csmc_gym.units import format_quantity


def configured(plant: type[Plant], keywords: Mapping[str, Any]) -> Config:
    return configure(plant, plant.actions[0], keywords)


def on_scenario(plant: type[Plant], keywords: Mapping[str, Any], swept: Iterable[str] = ()) -> list[str]:
    """The user's values that someone else's events replace, and the loads and references that `random` leaves alone."""
    config, study = configured(plant, keywords), keywords.get("scenario")
    study = read_study(study) if study is not None and scenario.is_file(plant, study) else study
    chosen = [*checks.table("params", keywords.get("params")), *swept]
    if isinstance(study, Mapping) and "events" not in study:
        chosen += checks.table("params", study.get("params"))
    remarks = []
    for name in dict.fromkeys(chosen):
        knots = config.schedule.get(name, np.zeros((0, 3)))
        for t, value, _ in knots[knots[:, 2] == 0][:1]:
            now = format_quantity(value, config.plant.parameters[name].unit)
            remarks.append(f"From {t * 1e3:g} ms the scenario sets {name} itself, first to {now}; see its events.")
    varied = rows.of_kind(config.plant, ("load", "reference"))
    still = config.structure.pinned - {*config.schedule, *(n.partition("/")[2] for n in config.structure.ranged)}
    if pinned := [name for name in varied if name in still]:
        remarks.append(f"Every random episode has the {' and '.join(pinned)} that you set; a range would vary.")
    return remarks


def on_other_converter(
    name: str, plant: type[Plant], trained_with: Mapping[str, Any], keywords: Mapping[str, Any]
) -> list[str]:
    """How the converter that a policy now meets differs from the one that it was made for."""
    then, now = configured(plant, trained_with), configured(plant, keywords)
    known, nominal = rows.of_kind(now.plant, ("component", "setting")), now.nominal()
    differing = [
        f"{key} = {format_quantity(value, then.plant.parameters[key].unit)}"
        for key, value in then.nominal().items()
        if key in known and f"params/{key}" not in then.structure.ranged and not np.isclose(value, nominal[key], atol=0)
    ]
    differing += [f"delay {then.structure.delay:g}"] * (then.structure.delay != now.structure.delay)
    return [f"{name} was trained with {', '.join(differing)}, and runs here with other values."] * bool(differing)
