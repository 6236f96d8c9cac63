"""Module paths of earlier releases. Programs import them, and pickles and stored `EnvSpec`s name them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For each old module of csmc_gym, the modules that hold its names now. None is imported until a name is asked for.
MOVED = {
    "actions": ["csmc_gym.model.actions"],
    "cells": ["csmc_gym.scenarios.cells"],
    "checks": ["csmc_gym.base.checks"],
    "config": ["csmc_gym.envs.keywords", "csmc_gym.engine.config"],
    "declarations": ["csmc_gym.model.declarations"],
    "env": ["csmc_gym.envs.env"],
    "files": ["csmc_gym.base.files"],
    "hardware": ["csmc_gym.envs.hardware"],
    "measurement": ["csmc_gym.running.measurement"],
    "metrics": ["csmc_gym.traces.metrics"],
    "modulators": ["csmc_gym.model.modulators"],
    "plant": ["csmc_gym.model.plant"],
    "plant_file": ["csmc_gym.model.plant_file"],
    "plots": ["csmc_gym.traces.plots"],
    "policies": ["csmc_gym.running.policies"],
    "polynomials": ["csmc_gym.base.polynomials"],
    "profiles": ["csmc_gym.scenarios.profiles"],
    "registry": ["csmc_gym.model.registry"],
    "remarks": ["csmc_cli.remarks"],
    "rendering": ["csmc_gym.envs.rendering"],
    "scenario": ["csmc_gym.scenarios.scenario"],
    "sensors": ["csmc_gym.model.sensors"],
    "simulation": ["csmc_gym.running.simulation", "csmc_gym.engine.recorder"],
    "sliding": ["csmc_gym.model.sliding"],
    "study_files": ["csmc_gym.scenarios.study_files"],
    "template": ["csmc_cli.template"],
    "text_files": ["csmc_gym.base.text_files"],
    "trace": ["csmc_gym.traces.trace"],
    "trace_files": ["csmc_gym.traces.trace_files"],
    "units": ["csmc_gym.base.units"],
    "vector_env": ["csmc_gym.envs.vector_env"],
    "vectors": ["csmc_gym.base.vectors"],
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == "csmc_gym" and module in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        homes = MOVED[module.__name__.partition(".")[2]]

        def look_up(name: str) -> Any:
            if name == "__all__":
                return [each for home in homes for each in vars(import_module(home)) if not each.startswith("_")]
            for home in () if name.startswith("__") else map(import_module, homes):
                if hasattr(home, name):
                    return getattr(home, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = look_up


def install() -> None:
    # First in line, so that a stale file at an old path cannot win.
    sys.meta_path.insert(0, _Aliases())


def old_module(name: str) -> ModuleType:
    """Serves `csmc_gym.registry` and the like to a program that imported only `csmc_gym`."""
    if name not in MOVED:
        raise AttributeError(f"module 'csmc_gym' has no attribute {name!r}")
    return import_module(f"csmc_gym.{name}")
