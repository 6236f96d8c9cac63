"""The keywords `device`, `cooling` and `loss_weight`, checked, and in a form that can be stored."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.notes import note
from csmc_gym.compiler import graph
from csmc_gym.compiler.analysis import evaluated
from csmc_gym.devices.device import Device
from csmc_gym.devices.loading import load_device
from csmc_gym.devices.losses import LOSS_METRICS, note_limits
from csmc_gym.devices.stage import Stage, checked_cooling
from csmc_gym.engine.kernels import episode, rows
from csmc_gym.engine.kernels.clamps import Clamps
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.link import link_voltage
from csmc_gym.engine.kernels.return_path import return_path
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import RANDOM, Kind, Row
from csmc_gym.model.three_levels import level_count
from csmc_gym.scenarios.scenario import plant_options
from csmc_gym.scenarios.study_files import names_file

NAMES = ("device", "cooling", "loss_weight")


def with_device(config: Config, settings: Mapping[str, Any]) -> Config:
    structure, plant = config.structure, config.plant
    device, cooling, weight = (None if n in plant_options(type(plant)) else settings.get(n) for n in NAMES)
    weight = checks.number("loss_weight", weight or 0, 0, 1e12)
    if device is None:
        if cooling is not None or weight:
            example = 'device="2MBI100XAA120-50"'
            raise ValueError(f"{'loss_weight' if weight else 'cooling'} needs a device, such as {example}")
        return config
    if weight and structure.reward:
        raise ValueError("loss_weight belongs to the built-in reward; in your own, weigh `loss_power` yourself")
    if taken := [name for name in LOSS_METRICS if name in plant.statistics]:
        raise ValueError(f"{plant.name} has a statistic {taken[0]}, which a device gives too; rename it")
    (device := load_device(device)).parts()
    link = _link(config)
    stage = Stage(device, plant.legs, level_count(plant), bool(structure.dead_time), link, **checked_cooling(cooling))
    stage = replace(stage, synchronous=not _has_diode(plant))
    if path := return_path(plant):
        stage = replace(stage, return_level=path.level)
    else:
        note(f"{plant.name} does not show where its legs' currents return, so `efficiency` takes the link's middle.")
    return replace(config, structure=replace(structure, stage=stage, loss_weight=weight))


def _link(config: Config) -> tuple[str | None, float]:
    with graph.tracing():
        stores = episode.start_kernel(config.structure)[0].stores
        plant, inputs = config.plant, graph.inputs_of(stores.values())
        x = rows.true_state(rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory))
        if "V_bus" in rows.signals(plant, x, rows.true_parameters(plant)):
            return "V_bus", 1.0
    given = {row: 0.5 for row in inputs if Row(row).kind in RANDOM} | {r: np.mean(v) for r, v in config.given.items()}
    values = evaluated(stores.values(), given)
    now = {row: float(values[node]) for row, node in stores.items()}
    if link := link_voltage(plant, now | {Kind.PLANT(name): now[Kind.MODEL(name)] for name in plant.parameters}):
        return link
    if (path := return_path(plant)) and path.level and Row(path.link or "").kind in (Kind.PLANT, Kind.MODEL):
        return Row(path.link).rest, 1.0
    raise ValueError(
        f"a device needs the voltage that the legs switch, which the equations of {plant.name} do not show; let its "
        "method `signals` return the whole link's voltage under the name V_bus"
    )


def _has_diode(plant: Plant) -> bool:
    """Whether `constrain` keeps a leg's current from reversing, which a MOSFET that is turned on would not."""
    with graph.tracing():
        x, p = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory), rows.true_parameters(plant)
        currents, clamps = (
            graph.inputs_of(i.node for i in rows.leg_currents(plant, rows.true_state(x), p)),
            Clamps(plant, p),
        )
        return any(Kind.STATE(bound.row) in currents for bound in clamps.bounds)


def note_ratings(config: Config) -> None:
    """What is plain before any episode runs."""
    if stage := config.structure.stage:
        bus = max(np.max(config.given.get(Kind.GIVEN("params", "V_bus", *end), 0.0)) for end in ((), ("high",)))
        note_limits(stage.device, {"v": bus / (stage.levels - 1), "T": max(stage.T_junction or 0, stage.T_ambient)})


def with_device_read(plant: type[Plant], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords, and a scenario dict among them, with their device as plain data that needs no file."""

    def read(table: Any) -> Any:
        device: Any = table.get("device") if isinstance(table, Mapping) else None
        if isinstance(device, Device) or names_file(device) or (isinstance(device, Mapping) and "file" in device):
            return {**table, "device": dict(load_device(device).definition)}
        return table

    result = dict(keywords)
    if "device" in plant_options(plant):
        return result
    if isinstance(study := keywords.get("scenario"), Mapping) and "options" in study:
        result["scenario"] = {**study, "options": read(study["options"])}
    return dict(read(result))
