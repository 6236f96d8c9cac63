"""What was recorded: traces, their files, metrics and plots."""

from csmc_gym.traces import trace_files
from csmc_gym.traces.metrics import Array, level_spectrum, mean

# `plots` loads matplotlib, so it is imported only when it is asked for.
__all__ = ["Array", "level_spectrum", "mean", "plots", "trace_files"]
