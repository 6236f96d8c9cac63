"""Power semiconductors: their losses and thermal networks, from datasheet values or manufacturers' files."""

from csmc_gym.devices.device import Device
from csmc_gym.devices.loading import built_in_devices, described_device, load_device
from csmc_gym.devices.losses import LOSS_METRICS, Losses
from csmc_gym.devices.stage import COOLING_UNITS

__all__ = ["COOLING_UNITS", "LOSS_METRICS", "Device", "Losses", "built_in_devices", "described_device", "load_device"]
