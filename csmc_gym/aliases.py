"""Module paths of earlier releases. Programs import them, and pickles and stored `EnvSpec`s name them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For each old module, the modules that hold its names now. None is imported until a name is asked for.
MOVED = {
    "csmc_baselines.sweeps.progress": ["csmc_baselines.progress"],
    "csmc_gym.actions": ["csmc_gym.model.actions"],
    "csmc_gym.cells": ["csmc_gym.scenarios.cells"],
    "csmc_gym.checks": ["csmc_gym.base.checks"],
    "csmc_gym.config": ["csmc_gym.envs.keywords", "csmc_gym.engine.config"],
    "csmc_gym.declarations": ["csmc_gym.model.declarations"],
    "csmc_gym.env": ["csmc_gym.envs.env"],
    "csmc_gym.files": ["csmc_gym.base.files"],
    "csmc_gym.hardware": ["csmc_gym.envs.hardware"],
    "csmc_gym.measurement": ["csmc_gym.running.measurement"],
    "csmc_gym.metrics": ["csmc_gym.traces.metrics"],
    "csmc_gym.modulators": ["csmc_gym.model.modulators"],
    "csmc_gym.plant": ["csmc_gym.model.plant"],
    "csmc_gym.plant_file": ["csmc_gym.model.plant_file"],
    "csmc_gym.plots": ["csmc_gym.traces.plots"],
    "csmc_gym.policies": ["csmc_gym.running.policies"],
    "csmc_gym.polynomials": ["csmc_gym.base.polynomials"],
    "csmc_gym.profiles": ["csmc_gym.scenarios.profiles"],
    "csmc_gym.registry": ["csmc_gym.model.registry"],
    "csmc_gym.remarks": ["csmc_gym.running.remarks"],
    "csmc_gym.rendering": ["csmc_gym.envs.rendering"],
    "csmc_gym.scenario": ["csmc_gym.scenarios.scenario"],
    "csmc_gym.sensors": ["csmc_gym.model.sensors"],
    "csmc_gym.simulation": ["csmc_gym.running.simulation", "csmc_gym.engine.recorder"],
    "csmc_gym.sliding": ["csmc_gym.model.sliding"],
    "csmc_gym.study_files": ["csmc_gym.scenarios.study_files"],
    "csmc_gym.template": ["csmc_cli.template"],
    "csmc_gym.text_files": ["csmc_gym.base.text_files"],
    "csmc_gym.trace": ["csmc_gym.traces.trace"],
    "csmc_gym.trace_files": ["csmc_gym.traces.trace_files"],
    "csmc_gym.units": ["csmc_gym.base.units"],
    "csmc_gym.vector_env": ["csmc_gym.envs.vector_env"],
    "csmc_gym.vectors": ["csmc_gym.base.vectors"],
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        homes = MOVED[module.__name__]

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
    if f"csmc_gym.{name}" not in MOVED:
        raise AttributeError(f"module 'csmc_gym' has no attribute {name!r}")
    return import_module(f"csmc_gym.{name}")
