"""A policy, however it is spelt, on an experiment: one recorded episode, or the metrics of many."""

from csmc_gym.policies.measurement import judge, measure, unmeasured
from csmc_gym.policies.memory import start_afresh
from csmc_gym.policies.observing import as_batch, with_entries
from csmc_gym.policies.policy import CSource, Policy, PolicyLike, Runnable, kinds, resolve
from csmc_gym.policies.simulation import record
from csmc_gym.policies.target import Target, TargetLike
from csmc_gym.policies.wrappers import Normaliser, Wrappers, acting_wrappers, policy_name

__all__ = [
    "CSource",
    "Normaliser",
    "Policy",
    "PolicyLike",
    "Runnable",
    "Target",
    "TargetLike",
    "Wrappers",
    "acting_wrappers",
    "as_batch",
    "judge",
    "kinds",
    "measure",
    "policy_name",
    "record",
    "resolve",
    "start_afresh",
    "unmeasured",
    "with_entries",
]
