"""A policy on an environment: one recorded episode, or the metrics of many."""

from csmc_gym.policies.acting import actor
from csmc_gym.policies.conditions import conditions_of
from csmc_gym.policies.firmware import CFile, Firmware, names_c_file
from csmc_gym.policies.measurement import checked_window, judge, measure
from csmc_gym.policies.memory.leftovers import start_afresh
from csmc_gym.policies.observing import as_batch, with_entries
from csmc_gym.policies.remarks import differing_values, remark_on
from csmc_gym.policies.rollouts import memory_of
from csmc_gym.policies.simulation import record
from csmc_gym.policies.wrapped import Wrapped, as_built, parts_of, policy_name
from csmc_gym.policies.wrappers import Normaliser, Wrappers, acting_wrappers, changes_reward, every_wrapper

__all__ = [
    "CFile",
    "Firmware",
    "Normaliser",
    "Wrapped",
    "Wrappers",
    "acting_wrappers",
    "actor",
    "as_batch",
    "as_built",
    "changes_reward",
    "checked_window",
    "conditions_of",
    "differing_values",
    "every_wrapper",
    "judge",
    "measure",
    "memory_of",
    "names_c_file",
    "parts_of",
    "policy_name",
    "record",
    "remark_on",
    "start_afresh",
    "with_entries",
]
