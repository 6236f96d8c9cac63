"""The papers' controllers and their classical rivals as policies, and fair ways to compare any policies."""

from csmc_baselines.catalogue import make
from csmc_baselines.comparison import Comparison, compare
from csmc_baselines.evaluation import Evaluation, evaluate

__all__ = [
    "Comparison",
    "Evaluation",
    "compare",
    "evaluate",
    "make",
]
