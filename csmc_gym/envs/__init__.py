"""Gymnasium's side: the keywords of `gym.make`, the single environment and the native vector."""

from csmc_gym.envs.devices import with_device_read
from csmc_gym.envs.env import ConverterEnv, check_seed, config_of
from csmc_gym.envs.hardware import realistic_hardware
from csmc_gym.envs.keeping import keeps_definition
from csmc_gym.envs.keywords import KEYWORDS, configure, sensor_names
from csmc_gym.envs.members import check_settable
from csmc_gym.envs.vector_env import MAX_MEMBERS, ConverterVectorEnv

__all__ = [
    "KEYWORDS",
    "MAX_MEMBERS",
    "ConverterEnv",
    "ConverterVectorEnv",
    "check_seed",
    "check_settable",
    "config_of",
    "configure",
    "keeps_definition",
    "realistic_hardware",
    "sensor_names",
    "with_device_read",
]
