"""Gymnasium environments for power converters and motors, simulated switch by switch.

Importing the package registers the ids. Only the names that it exports are public.
"""

from csmc_gym import plants
from csmc_gym.plant import Draw, Parameter, Plant, Values
from csmc_gym.plant_file import load_plant_file
from csmc_gym.registry import register_plant
from csmc_gym.simulation import simulate
from csmc_gym.sliding import sliding_observation
from csmc_gym.trace import Trace, load_trace
from csmc_gym.vectors import phases, space_vector

__all__ = [
    "Draw",
    "Parameter",
    "Plant",
    "Trace",
    "Values",
    "load_plant_file",
    "load_trace",
    "phases",
    "register_plant",
    "simulate",
    "sliding_observation",
    "space_vector",
]

plants.register_all()
