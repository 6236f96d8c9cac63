"""Every baseline: the named `Controller` classes of the modules in this folder."""

import importlib
import pkgutil

from csmc_baselines.controller import Controller

ALL: list[type[Controller]] = [
    value
    for module in (importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__))
    for value in vars(module).values()
    if isinstance(value, type) and issubclass(value, Controller) and value.__module__ == module.__name__
    if hasattr(value, "name")
]
