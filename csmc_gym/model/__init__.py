"""What a plant is, and the parts that it is made of: actions, modulators and sensors."""

from csmc_gym.model import modulators, three_levels
from csmc_gym.model.actions import ACTION_KINDS, Action
from csmc_gym.model.metrics import METRICS, Metric, find_metric
from csmc_gym.model.plant import Plant, parameter_values, plant_options
from csmc_gym.model.plant_file import load_plant_file, on_every_load
from csmc_gym.model.registry import (
    PLANTS,
    env_id,
    find_plant,
    is_free,
    parse_target,
    register_plant,
)
from csmc_gym.model.row_kinds import Kind, Row
from csmc_gym.model.sizing import sizing_of
from csmc_gym.model.sliding import sliding_model_of
from csmc_gym.model.three_levels import level_count

__all__ = [
    "ACTION_KINDS",
    "METRICS",
    "PLANTS",
    "Action",
    "Kind",
    "Metric",
    "Plant",
    "Row",
    "env_id",
    "find_metric",
    "find_plant",
    "is_free",
    "level_count",
    "load_plant_file",
    "modulators",
    "on_every_load",
    "parameter_values",
    "parse_target",
    "plant_options",
    "register_plant",
    "sizing_of",
    "sliding_model_of",
    "three_levels",
]
