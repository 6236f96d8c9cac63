"""Notes about settings that are allowed but seldom meant. Give them after the work, so that a refusal stands alone."""

from collections.abc import Iterable

import numpy as np

from csmc_gym.base.notes import note
from csmc_gym.base.units import format_quantity
from csmc_gym.engine.kernels import balancing, rows
from csmc_gym.engine.kernels.bridge import DELAY
from csmc_gym.engine.kernels.config import Config
from csmc_gym.experiment.experiment import Experiment


def remark_on(experiment: Experiment, swept: Iterable[str] = (), *, varied: bool = True) -> None:
    """`varied` says that the user expects the episodes to differ."""
    config, study = experiment.unchecked, experiment.study.resolved
    # A study that writes its own events knows that they replace its values.
    chosen = [*({} if "events" in study else study.get("params") or {}), *experiment.keywords.get("params", {})]
    for remark in _overridden(config, [*chosen, *swept]) + (_pinned(config, swept) if varied else []):
        note(remark)


def _overridden(config: Config, chosen: Iterable[str]) -> list[str]:
    """The user's values that someone else's events replace."""
    found = []
    for name in dict.fromkeys(chosen):
        knots = config.schedule.get(name, np.zeros((0, 3)))
        for t, value, _ in knots[(knots[:, 2] == 0) & (knots[:, 0] < config.lengths()[1])][:1]:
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


def differing_values(then: Config, now: Config) -> list[str]:
    """The values of the first converter that the second does not share."""
    known, nominal = rows.of_kind(now.plant, ("component", "setting")), now.nominal()
    differing = [
        f"{key} = {format_quantity(value, then.plant.parameters[key].unit)}"
        for key, value in then.nominal().items()
        if key in known and key != balancing.WEIGHT and f"params/{key}" not in then.structure.ranged
        if not np.allclose(value, nominal[key], atol=0)
    ]
    return differing + [f"delay {then.structure[DELAY]:g}"] * (then.structure[DELAY] != now.structure[DELAY])
