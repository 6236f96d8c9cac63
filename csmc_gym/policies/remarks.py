"""Notes about settings that are allowed but seldom meant. Give them after the work, so that a refusal stands alone."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from csmc_gym.base.notes import note
from csmc_gym.base.units import format_quantity
from csmc_gym.engine.kernels import balancing, rows
from csmc_gym.engine.kernels.config import Config
from csmc_gym.envs.keywords import configure
from csmc_gym.envs.origin import origin
from csmc_gym.model.plant import Plant
from csmc_gym.policies.conditions import latest_end


def remark_on(env: Any, policies: Mapping[str, Any], swept: Iterable[str] = (), *, varied: bool = True) -> None:
    """`policies` is by label. `varied` says that the user expects the episodes to differ."""
    config, chosen = env.unwrapped._batch.config, env.unwrapped._origin.stated.get("params", ())
    found = _overridden(config, [*chosen, *swept]) + (_pinned(config, swept) if varied else [])
    for label, policy in policies.items():
        # An agent knows the id and the keywords of its training.
        if hasattr(policy, "env_id") and isinstance(getattr(policy, "keywords", None), Mapping):
            found += _trained_otherwise(config, label, policy.keywords)
    for remark in found:
        note(remark)


def remarks(
    plant: type[Plant], keywords: Mapping[str, Any], trained: Mapping[str, Mapping[str, Any]], swept: Iterable[str]
) -> list[str]:
    """The same as a list. `trained` holds the keywords that each agent was trained with, by its label."""
    config = configure(plant, plant.actions[0], keywords)
    on_agents = [remark for label, own in trained.items() for remark in _trained_otherwise(config, label, own)]
    chosen = origin(plant, keywords, ()).stated["params"]
    return _overridden(config, [*chosen, *swept]) + _pinned(config, swept) + on_agents


def _overridden(config: Config, chosen: Iterable[str]) -> list[str]:
    """The user's values that someone else's events replace."""
    found = []
    for name in dict.fromkeys(chosen):
        knots = config.schedule.get(name, np.zeros((0, 3)))
        for t, value, _ in knots[(knots[:, 2] == 0) & (knots[:, 0] < latest_end(config))][:1]:
            now = format_quantity(float(f"{value:.4g}"), config.plant.parameters[name].unit)
            found.append(f"From {t * 1e3:g} ms the scenario sets {name} itself, first to {now}; see its events.")
    return found


def _pinned(config: Config, swept: Iterable[str]) -> list[str]:
    """The loads and references that `random` leaves alone."""
    moving = {*config.schedule, *swept, *(name.partition("/")[2] for name in config.structure.ranged)}
    moving |= {name for name, value in config.nominal().items() if np.ndim(value)}
    still = config.structure.pinned - moving
    pinned = [name for name in rows.of_kind(config.plant, ("load", "reference")) if name in still]
    return [f"Every random episode has the {' and '.join(pinned)} that you set; a range would vary."] * bool(pinned)


def _trained_otherwise(now: Config, label: str, keywords: Mapping[str, Any]) -> list[str]:
    with suppress(ValueError):  # its study may be gone, or its plant changed
        then = configure(now.structure.plant_type, now.structure.action.kind, keywords)
        if differing := differing_values(then, now):
            return [f"{label} was trained with {', '.join(differing)}, and runs here with other values."]
    return []


def differing_values(then: Config, now: Config) -> list[str]:
    """The values of the first converter that the second does not share."""
    known, nominal = rows.of_kind(now.plant, ("component", "setting")), now.nominal()
    differing = [
        f"{key} = {format_quantity(value, then.plant.parameters[key].unit)}"
        for key, value in then.nominal().items()
        if key in known and key != balancing.WEIGHT and f"params/{key}" not in then.structure.ranged
        if not np.allclose(value, nominal[key], atol=0)
    ]
    return differing + [f"delay {then.structure.delay:g}"] * (then.structure.delay != now.structure.delay)
