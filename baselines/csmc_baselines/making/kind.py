"""Baselines and users' controllers as a kind of policy, which `csmc_gym.policies.resolve` finds here."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from csmc_baselines.controller import Controller
from csmc_baselines.making.baseline import Baseline
from csmc_baselines.making.commands import expressible
from csmc_baselines.making.registry import controllers_for, every_controller
from csmc_gym import Plant
from csmc_gym.base import PathLike, checks
from csmc_gym.engine import Config, program_for
from csmc_gym.envs import AnyEnv, config_of, experiment_of
from csmc_gym.experiment import Experiment
from csmc_gym.model import env_id
from csmc_gym.policies import Policy, PolicyLike, Runnable, resolve

DEFAULT_PLANT = "VSI"


@dataclass(frozen=True, eq=False)
class NamedBaseline(Policy):
    """Text such as "zcsa:d0=0.3", with the classes of that name, so that a worker process needs no registration."""

    name: str
    classes: Sequence[type[Controller]]
    observations = "default"

    def __post_init__(self) -> None:
        users = [each.plants for each in self.classes if each.defined_at and each.plants]
        vars(self)["plant"] = users[0][0] if users and DEFAULT_PLANT not in users[0] else None

    @property
    def stem(self) -> str:
        return parse_spec(self.name)[0]

    @property
    def written(self) -> dict[str, str]:
        """The options that were written with its name."""
        return parse_spec(self.name)[1]

    def controller_on(self, plant: type[Plant]) -> type[Controller]:
        """A class for named plants hides a shared one."""
        own = [each for each in self.classes if plant.name in each.plants]
        shared = [each for each in self.classes if not each.plants and each.kind in plant.actions]
        if not (own or shared):
            raise self._misfit(plant)
        return (own or shared)[0]

    def _misfit(self, plant: type[Plant]) -> ValueError:
        first = self.classes[0]
        if not first.defined_at:
            return ValueError(checks.unknown(f"baseline for {plant.name}", self.stem, controllers_for(plant)))
        if first.plants:
            return ValueError(f"{self.stem} is for {' and '.join(first.plants)}, not for {plant.name}; see its plants")
        return ValueError(f"{self.stem} does not suit {plant.name}; see its kind, levels, needs and excluded")

    def kind_on(self, plant: type[Plant]) -> str:
        return self.controller_on(plant).kind

    def made_for(self, config: Config, options: Mapping[str, Any]) -> Runnable:
        plant, entries = type(config.plant), tuple(program_for(config.structure).entries)
        if not (controller := controllers_for(plant, entries, self.classes).get(self.stem)):
            raise self._misfit(plant)
        if config.id not in (ids := supported_ids(controller, config)):
            raise ValueError(f"{config.id} cannot express {self.stem}; use {' or '.join(ids)}")
        return Runnable(Baseline(controller, config, self.written | dict(options)))

    def digest(self, experiment: Experiment | None) -> str:
        return self.name


def find(spelling: PathLike | type, plant: type[Plant] | None) -> NamedBaseline | None:
    if isinstance(spelling, type) and issubclass(spelling, Controller):
        if spelling not in every_controller():
            raise ValueError(f"{spelling.__name__} is not registered; put @csmc_baselines.register_controller above it")
        return NamedBaseline(spelling.name, [spelling])
    if not isinstance(spelling, str):
        return None
    name = spelling.partition(":")[0].strip()
    classes = [each for each in every_controller() if each.name == name]
    if plant:  # the name of another plant's baseline is free to mean a folder
        classes = [each for each in classes if each.defined_at or not each.plants or plant.name in each.plants]
    return NamedBaseline(spelling, classes) if classes else None


def names(plant: type[Plant] | None) -> list[str]:
    """Every baseline of the plant, with each of its variants."""
    if plant is None:
        return [each.name for each in every_controller()]
    return [spec_text(name, variant) for name, each in controllers_for(plant).items() for variant in each.variants]


def supported_ids(controller: type[Controller], config: Config) -> list[str]:
    action, names = config.structure.action, tuple(program_for(config.structure).entries)
    kinds = sorted(config.plant.actions, key=lambda kind: kind != controller.kind)
    return [env_id(type(config.plant), k) for k in kinds if expressible(controller, replace(action, kind=k), names)]


def spec_text(name: str, options: Mapping[str, Any]) -> str:
    """The inverse of `parse_spec`."""
    return f"{name}:{','.join(f'{key}={value}' for key, value in options.items())}".rstrip(":")


def parse_spec(spec: str) -> tuple[str, dict[str, str]]:
    """The name and options of text such as "zcsa:d0=0.3"."""
    name, _, text = spec.partition(":")
    pairs = [item.partition("=") for item in text.split(",")] if text else []
    if any(not equals for _, equals, _ in pairs):
        raise ValueError(f"write a baseline's options as name:key=value,key=value; got {spec!r}")
    return name.strip(), {key.strip(): value.strip() for key, _, value in pairs}


def make(name: PolicyLike, env: AnyEnv, **options: Any) -> Any:
    """A baseline for an environment, single or vector. It reads the nominal parameters and the delay from it.

    Args:
        name: Such as "zcsa", or with options, "zcsa:d0=0.3". It can also name a controller of your own or an
            agent, or be the path of a .c file with the exported header's interface, which is compiled and run.
        env: The environment that it will control.
        **options: The baseline's own, such as `d0`. On a vector, an array gives each member its own.
    """
    config = config_of(env)
    policy = resolve(name, type(config.plant))
    made = policy.made_for(config, options)
    if made is policy:  # there was nothing to make
        made.check(experiment_of(env), env)
    return made.core if isinstance(name, str | os.PathLike | type) else name
