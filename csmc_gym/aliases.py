"""The module paths of earlier releases that pickles and stored `EnvSpec`s name, or that defined a public name."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

# For each old module, the modules that hold its names now. None is imported until a name is asked for.
MOVED = {
    "csmc_agents.algorithms": ["csmc_agents.training.sb3.algorithms"],
    "csmc_agents.conversion": ["csmc_agents.training.sb3.conversion"],
    "csmc_agents.extras": ["csmc_agents.training.sb3.making"],
    "csmc_agents.learning": ["csmc_agents.training.learning"],
    "csmc_agents.seeds": ["csmc_agents.training.seeds"],
    "csmc_agents.vec_env": ["csmc_agents.training.sb3.vec_env"],
    "csmc_baselines.catalogue": ["csmc_baselines.making.kind"],
    "csmc_baselines.comparison": ["csmc_baselines.comparing.comparison"],
    "csmc_baselines.evaluation": ["csmc_baselines.comparing.evaluation"],
    "csmc_baselines.policy": ["csmc_baselines.making.baseline"],
    "csmc_baselines.registry": ["csmc_baselines.making.registry"],
    "csmc_baselines.tuning": ["csmc_baselines.comparing.tuning"],
    "csmc_gym.actions": ["csmc_gym.model.actions"],
    "csmc_gym.config": ["csmc_gym.engine.kernels.config"],
    "csmc_gym.engine.batch": ["csmc_gym.engine.runtime.batch"],
    "csmc_gym.engine.config": ["csmc_gym.engine.kernels.config"],
    "csmc_gym.engine.structure": ["csmc_gym.engine.kernels.config"],
    "csmc_gym.env": ["csmc_gym.envs.env", "csmc_gym.envs.members"],
    "csmc_gym.envs.origin": ["csmc_gym.aliases"],
    "csmc_gym.modulators": ["csmc_gym.model.modulators"],
    "csmc_gym.plant": ["csmc_gym.model.plant"],
    "csmc_gym.plant_file": ["csmc_gym.model.plant_file"],
    "csmc_gym.registry": ["csmc_gym.model.registry"],
    "csmc_gym.running": ["csmc_gym.policies"],
    "csmc_gym.running.firmware": ["csmc_gym.policies.firmware"],
    "csmc_gym.running.firmware.policy": ["csmc_gym.policies.firmware.policy"],
    "csmc_gym.running.firmware.source": ["csmc_gym.policies.firmware.source"],
    "csmc_gym.running.simulation": ["csmc_gym.policies.simulation"],
    "csmc_gym.scenarios.fleet": ["csmc_gym.scenarios.presets"],
    "csmc_gym.sensors": ["csmc_gym.model.sensors"],
    "csmc_gym.simulation": ["csmc_gym.policies.simulation"],
    "csmc_gym.sliding": ["csmc_gym.model.sliding"],
    "csmc_gym.trace": ["csmc_gym.traces.trace"],
    "csmc_gym.vector_env": ["csmc_gym.envs.vector_env"],
    "csmc_gym.vectors": ["csmc_gym.base.vectors"],
}


class Origin(NamedTuple):
    """A pickled environment of version 0.1.0 holds one. Its spec says the same."""

    stated: object = None
    notes: object = None


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None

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
