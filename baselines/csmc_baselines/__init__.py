"""The papers' controllers and their classical rivals as policies, and fair ways to compare any policies."""

from csmc_baselines.comparing.comparison import Comparison, compare
from csmc_baselines.comparing.evaluation import Evaluation, evaluate
from csmc_baselines.comparing.tuning import Tuning, tune
from csmc_baselines.controller import Controller
from csmc_baselines.making.kind import make
from csmc_baselines.making.registry import register_controller
from csmc_baselines.sweeps.results import Sweep
from csmc_baselines.sweeps.running import sweep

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
