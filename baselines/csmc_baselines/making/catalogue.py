"""Finding a baseline by name, and the ids that it runs on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from csmc_baselines.controller import Controller
from csmc_baselines.making.baseline import Baseline, expressible
from csmc_baselines.making.registry import REGISTERED, Carrying, by_name, every_controller
from csmc_gym import Plant
from csmc_gym.base import checks
from csmc_gym.engine import Config, program_for
from csmc_gym.envs import config_of, configure
from csmc_gym.model import env_id, three_levels
from csmc_gym.policies import CFile, Firmware, names_c_file


def controllers_for(plant: type[Plant], observation_names: Sequence[str] | None = None) -> dict[str, type[Controller]]:
    """The baselines and users' controllers of a plant by name: its own, and shared ones that its observation allows."""
    if observation_names is None:
        observation_names = program_for(configure(plant, plant.actions[0], {}).structure).observation_names
    seen = {name.removesuffix("_re") for name in observation_names}
    shared = [c for c in every_controller() if not c.plants and plant.name not in c.excluded and seen >= set(c.needs)]
    shared = [c for c in shared if c.kind != "Vector" or c.levels == three_levels.level_count(plant)]
    own = {c.name: c for c in every_controller() if plant.name in c.plants}
    usable = {c.name: c for c in shared if c.kind in plant.actions and (plant.legs == 3 or c.defined_at)}
    names = [*(name for name in own if name not in usable), *usable]
    return {c.name: c for c in sorted(((usable | own)[name] for name in names), key=lambda c: c.rank)}


def check_plant(name: str, plant: type[Plant]) -> None:
    """Says why a user's controller of this name is not among a plant's."""
    if (controller := REGISTERED.get(name)) and name not in controllers_for(plant):
        if controller.plants:
            raise ValueError(f"{name} is for {' and '.join(controller.plants)}, not for {plant.name}; see its plants")
        raise ValueError(f"{name} does not suit {plant.name}; see its kind, levels, needs and excluded")


def supported_ids(controller: type[Controller], config: Config) -> list[str]:
    action, names = config.structure.action, tuple(program_for(config.structure).entries)
    kinds = sorted(config.plant.actions, key=lambda kind: kind != controller.kind)
    return [env_id(type(config.plant), k) for k in kinds if expressible(controller, replace(action, kind=k), names)]


def parse_spec(spec: str) -> tuple[str, dict[str, str]]:
    """The name and options of text such as "zcsa:d0=0.3"."""
    name, _, text = spec.partition(":")
    pairs = [item.partition("=") for item in text.split(",")] if text else []
    if any(not equals for _, equals, _ in pairs):
        raise ValueError(f"write a baseline's options as name:key=value,key=value; got {spec!r}")
    return name.strip(), {key.strip(): value.strip() for key, _, value in pairs}


def make(name: Any, env: Any, **options: Any) -> Any:
    """A baseline for an environment, single or vector. It reads the nominal parameters and the delay from it.

    Args:
        name: Such as "zcsa", or with options, "zcsa:d0=0.3". It can also name a controller of your own, or be the
            path of a .c file with the exported header's interface, which is compiled and run.
        env: The environment that it will control.
        **options: The baseline's own, such as `d0`. On a vector, an array gives each member its own.
    """
    config = env if isinstance(env, Config) else config_of(env)
    if isinstance(name, CFile) or names_c_file(name):
        return Firmware(name if isinstance(name, CFile) else CFile.read(name), config, options)
    spec = by_name(name)
    name, written = parse_spec(spec) if isinstance(spec, str) else (spec, {})
    available = controllers_for(type(config.plant), tuple(program_for(config.structure).entries))
    if isinstance(spec, Carrying):
        available[name] = spec.controller
    elif isinstance(name, str) and name not in available:
        check_plant(name, type(config.plant))
    controller = available[checks.choice(f"baseline for {config.plant.name}", name, available)]
    if config.id not in (ids := supported_ids(controller, config)):
        raise ValueError(f"{config.id} cannot express {name}; use {' or '.join(ids)}")
    return Baseline(controller, config, written | options)
