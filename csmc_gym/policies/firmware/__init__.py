"""C with the exported header's interface, compiled for this computer and run as a policy."""

from csmc_gym.policies.firmware.policy import Firmware
from csmc_gym.policies.firmware.source import CFile, names_c_file

__all__ = ["CFile", "Firmware", "names_c_file"]
