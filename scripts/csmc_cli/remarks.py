"""Notes on standard error about settings that are allowed but seldom meant."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from csmc_agents import Agent
from csmc_gym.base import checks, format_quantity, note
from csmc_gym.engine import Config, rows
from csmc_gym.envs import configure
from csmc_gym.model import Plant
from csmc_gym.scenarios import read_study, scenario


def tell(
    plant: type[Plant], keywords: Mapping[str, Any], policies: Mapping[str, Any], swept: Iterable[str] = ()
) -> None:
    """Call it once the work is done, so that bad input still gets one line only."""
    trained = {label: policy.keywords for label, policy in policies.items() if isinstance(policy, Agent)}
    with suppress(ValueError):  # a sweep's keywords may be valid only with its grid
        for remark in remarks(plant, keywords, trained, swept):
            note(remark)


def remarks(
    plant: type[Plant], keywords: Mapping[str, Any], trained: Mapping[str, Mapping[str, Any]], swept: Iterable[str]
) -> list[str]:
    """`trained` holds the keywords that each agent was trained with, by its label."""
    config = configure(plant, plant.actions[0], keywords)
    found = _on_scenario(config, keywords, swept)
    for label, its_own in trained.items():
        if differing := _differences(configure(plant, plant.actions[0], its_own), config):
            found.append(f"{label} was trained with {', '.join(differing)}, and runs here with other values.")
    return found


def _on_scenario(config: Config, keywords: Mapping[str, Any], swept: Iterable[str]) -> list[str]:
    """The user's values that someone else's events replace, and the loads and references that `random` leaves alone."""
    plant, study = type(config.plant), keywords.get("scenario")
    study = read_study(study) if study is not None and scenario.is_file(plant, study) else study
    chosen = [*checks.table("params", keywords.get("params")), *swept]
    if isinstance(study, Mapping) and "events" not in study:
        chosen += checks.table("params", study.get("params"))
    found = []
    for name in dict.fromkeys(chosen):
        knots = config.schedule.get(name, np.zeros((0, 3)))
        for t, value, _ in knots[knots[:, 2] == 0][:1]:
            now = format_quantity(value, config.plant.parameters[name].unit)
            found.append(f"From {t * 1e3:g} ms the scenario sets {name} itself, first to {now}; see its events.")
    varied = rows.of_kind(config.plant, ("load", "reference"))
    still = config.structure.pinned - {*config.schedule, *(n.partition("/")[2] for n in config.structure.ranged)}
    if pinned := [name for name in varied if name in still]:
        found.append(f"Every random episode has the {' and '.join(pinned)} that you set; a range would vary.")
    return found


def _differences(then: Config, now: Config) -> list[str]:
    """The values of the first converter that the second does not share."""
    known, nominal = rows.of_kind(now.plant, ("component", "setting")), now.nominal()
    differing = [
        f"{key} = {format_quantity(value, then.plant.parameters[key].unit)}"
        for key, value in then.nominal().items()
        if key in known and f"params/{key}" not in then.structure.ranged and not np.isclose(value, nominal[key], atol=0)
    ]
    return differing + [f"delay {then.structure.delay:g}"] * (then.structure.delay != now.structure.delay)
