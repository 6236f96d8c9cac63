"""A policy on an environment: one recorded episode, or the metrics of many."""

from csmc_gym.running.measurement import checked_window, judge, measure
from csmc_gym.running.policies import actor, policy_name

__all__ = ["actor", "checked_window", "judge", "measure", "policy_name"]
