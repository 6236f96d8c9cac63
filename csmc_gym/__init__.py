"""Gymnasium environments for power converters and motors, simulated switch by switch.

Importing the package registers the ids. Only the names that it exports are public.
"""

from csmc_gym import aliases, motor, plants
from csmc_gym.base.vectors import phases, space_vector
from csmc_gym.compiler.table import Table
from csmc_gym.devices import Device, load_device
from csmc_gym.model.plant import Draw, Parameter, Plant, Values
from csmc_gym.model.plant_file import load_plant_file
from csmc_gym.model.registry import register_plant
from csmc_gym.model.sliding import sliding_observation
from csmc_gym.policies.simulation import simulate
from csmc_gym.scenarios.presets import presets
from csmc_gym.traces.trace import Trace, load_trace

__all__ = [
    "Device",
    "Draw",
    "Parameter",
    "Plant",
    "Table",
    "Trace",
    "Values",
    "load_device",
    "load_plant_file",
    "load_trace",
    "motor",
    "phases",
    "presets",
    "register_plant",
    "simulate",
    "sliding_observation",
    "space_vector",
]

__getattr__ = aliases.old_module
aliases.install()
plants.register_all()
