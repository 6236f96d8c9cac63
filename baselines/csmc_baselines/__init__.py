"""The papers' controllers and their classical rivals as policies, and fair ways to compare any policies."""

from csmc_baselines.catalogue import make
from csmc_baselines.comparison import Comparison, compare

__all__ = [
    "Comparison",
    "compare",
    "make",
]
