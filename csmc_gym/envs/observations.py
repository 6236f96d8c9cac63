"""The keyword `observations`, and the space of what it picks."""

from collections import Counter
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from csmc_gym.base import checks
from csmc_gym.compiler import graph
from csmc_gym.engine.kernels.extra_entries import PRIVILEGED, SI, in_group
from csmc_gym.engine.kernels.program import Program
from csmc_gym.engine.kernels.sample import measured, offered
from csmc_gym.engine.kernels.structure import Structure

DEFAULT = "default"


def with_observations(structure: Structure, choice: Any) -> Structure:
    """`choice` lists entries and groups of them; as text, with commas between them."""
    if choice is None or (isinstance(choice, str) and choice == DEFAULT):
        return structure
    asked = [name.strip() for name in choice.split(",")] if isinstance(choice, str) else choice
    if not isinstance(asked, list | tuple | np.ndarray) or not len(asked):
        raise ValueError(f"observations must be a list of at least one name, got {choice!r}")
    with graph.tracing():
        entries = offered(structure, measured(structure))[1]
    meanings = {DEFAULT: [name for name, entry in entries.items() if entry.default]}
    meanings |= {group: [name for name in entries if in_group(name, group)] for group in (SI, PRIVILEGED)}
    default = meanings[DEFAULT]
    meanings |= {name: [name] for name in entries}
    names = [name for each in asked for name in meanings[checks.choice("observation", each, meanings)]]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"observations has {', '.join(twice)} more than once")
    return structure if names == default else replace(structure, observations=tuple(names))


def observation_space(program: Program) -> gym.Space[Any]:
    bounds = np.array([program.entries[name].bound for name in program.observation_names], np.float32)
    return gym.spaces.Box(-bounds, bounds)
