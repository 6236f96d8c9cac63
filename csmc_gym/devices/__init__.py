"""Power semiconductors: their losses and thermal networks, from datasheet values or manufacturers' files."""

from csmc_gym.devices.device import Device
from csmc_gym.devices.loading import built_in_devices, load_device

__all__ = ["Device", "built_in_devices", "load_device"]
