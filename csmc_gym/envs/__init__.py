"""Gymnasium's side: the single environment and the native vector."""

from csmc_gym.envs.env import ConverterEnv, check_seed
from csmc_gym.envs.members import AnyEnv, check_settable, config_of, experiment_of
from csmc_gym.envs.vector_env import MAX_MEMBERS, ConverterVectorEnv

__all__ = [
    "MAX_MEMBERS",
    "AnyEnv",
    "ConverterEnv",
    "ConverterVectorEnv",
    "check_seed",
    "check_settable",
    "config_of",
    "experiment_of",
]
