"""The papers' controllers and their classical rivals as policies, and fair ways to compare any policies."""

from csmc_baselines.catalogue import make
from csmc_baselines.comparison import Comparison, compare
from csmc_baselines.controller import Controller
from csmc_baselines.evaluation import Evaluation, evaluate
from csmc_baselines.registry import register_controller
from csmc_baselines.sweeps.results import Sweep
from csmc_baselines.sweeps.running import sweep
from csmc_baselines.tuning import Tuning, tune

__all__ = [
    "Comparison",
    "Controller",
    "Evaluation",
    "Sweep",
    "Tuning",
    "compare",
    "evaluate",
    "make",
    "register_controller",
    "sweep",
    "tune",
]
