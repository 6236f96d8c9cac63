"""A policy on an environment: one recorded episode, or the metrics of many."""

from csmc_gym.running.conditions import conditions_of
from csmc_gym.running.measurement import checked_window, judge, measure
from csmc_gym.running.policies import actor, policy_name
from csmc_gym.running.remarks import remark_on
from csmc_gym.running.simulation import record

__all__ = ["actor", "checked_window", "conditions_of", "judge", "measure", "policy_name", "record", "remark_on"]
