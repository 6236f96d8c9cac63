"""Each paper's claims beside our measurements. A plant's module is named after it and has `reproduce() -> Report`."""

import importlib
import pkgutil

from csmc_baselines.reports.report import Report
from csmc_gym.base import checks
from csmc_gym.model import PLANTS


def reproduce(plant: str) -> Report:
    modules = {module.name.replace("_", ""): module.name for module in pkgutil.iter_modules(__path__)}
    name = checks.choice(
        "plant with a paper", checks.proper_case(plant, PLANTS), [name for name in PLANTS if name.lower() in modules]
    )
    report: Report = importlib.import_module(f"{__name__}.{modules[name.lower()]}").reproduce()
    return report
