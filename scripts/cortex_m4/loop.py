"""The emulated processor in closed loop with the simulated plant, beside the same policy in Python."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import csmc_agents
import csmc_baselines
from cortex_m4.chip import Chip
from csmc_gym import phases
from csmc_gym.base import muted_notes
from csmc_gym.model import find_plant
from csmc_gym.policies import resolve


class Run(NamedTuple):
    counts: list[int]
    flash_bytes: int
    differences: Any  # the largest between the chip's action and Python's, in each step


def closed_loop(plant: str, policy: Any, periods: int = 300, flags: Sequence[str] = (), **keywords: Any) -> Run:
    """The chip's duties drive the plant. `policy` is an agent or a baseline's name; `keywords` are `gym.make`'s."""
    kind = resolve(policy).kind_on(find_plant(plant))
    own: Any = gym.make(f"{plant}-{kind}-v0", **keywords)
    names = own.unwrapped.observation_names
    in_si = [name for name in own.unwrapped.available_observations if name.startswith("si_")]
    env = gym.make(f"{plant}-Duty-v0", observations=[*names, *in_si], **keywords)
    python = csmc_baselines.make(policy, own) if isinstance(policy, str) else policy
    with tempfile.TemporaryDirectory() as folder, muted_notes():
        csmc_agents.export(policy, folder, plant=plant, delay=keywords.get("delay"))
        with Chip(Path(folder), flags) as chip:
            (seen, _), memory, differences = env.reset(seed=0), None, []
            for _ in range(periods):
                out = chip.step(_inputs(dict(zip(in_si, seen[len(names) :], strict=True))))
                action, memory = python.predict(seen[: len(names)], memory)
                differences.append(np.abs(out["action"] - action).max())
                duties = out["duty"].reshape(*env.action_space.shape, -1).mean(axis=1)  # of a leg's pairs
                seen, _, tripped, ended, _ = env.step(2 * duties - 1)
                if tripped or ended:
                    break
    return Run(chip.counts, chip.flash_bytes, np.array(differences))


def most_instructions(plant: str, agent: csmc_agents.Agent) -> int:
    """A step's instructions when ReLU skips nothing, which large biases and positive weights bring about."""
    *hidden, last = agent.layers
    active = replace(agent, layers=(*((abs(weight), bias + 1e4) for weight, bias in hidden), last))
    return max(closed_loop(plant, active, 100).counts)


def _inputs(entries: dict[str, float]) -> dict[str, float]:
    inputs = {name.removeprefix("si_"): value for name, value in entries.items()}
    for stem in [name.removesuffix("_re") for name in inputs if name.endswith("_re")]:
        vector = complex(inputs[f"{stem}_re"], inputs[f"{stem}_im"])
        inputs |= {f"{stem}_{leg}": value for leg, value in zip("abc", phases(vector), strict=True)}
    return inputs
