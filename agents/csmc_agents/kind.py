"""Agents as a kind of policy, which `csmc_gym.policies.resolve` finds here, and what one was trained on."""

import os
from collections.abc import Mapping
from pathlib import Path

from csmc_agents.agent import Agent
from csmc_agents.storage import load, shipped_agents, shipped_for
from csmc_gym import Plant
from csmc_gym.base import PathLike, note
from csmc_gym.experiment import Experiment
from csmc_gym.model import PLANTS, is_free, parse_target
from csmc_gym.policies import Runnable
from csmc_gym.scenarios import profile_file


def find(spelling: PathLike | type, plant: type[Plant] | None) -> Runnable | None:
    """A shipped agent's name, a run folder or an agent's file."""
    if not isinstance(spelling, str | os.PathLike):
        return None
    shipped = shipped_agents()
    if str(spelling).lower().endswith(".toml"):
        raise ValueError(f"{spelling} is a study; name a policy, and give the study as the scenario")
    if spelling in shipped or Path(spelling).exists():
        return Runnable(load(spelling))
    if str(spelling).partition(":")[0] in shipped:
        raise ValueError(f"an agent takes no options, got {spelling!r}")
    return None


def names(plant: type[Plant] | None) -> list[str]:
    return list(shipped_for(plant) if plant else shipped_agents())


def plant_of(agent: Agent) -> tuple[type[Plant], str | None]:
    """Its plant and kind of action. A built-in plant that has since taken its plant's name will not do."""
    name, file = agent.env_id.partition("-")[0], agent.training.get("plant_file")
    if name not in PLANTS or (file and is_free(name)):
        cure = f"add --plant-file {file['path']}" if file else "load the file that registers it, with --plant-file"
        raise ValueError(f"{agent.name} is for your own plant {name}; {cure}")
    return parse_target(agent.env_id)


def trained_on(agent: Agent, *, with_profile: bool = False) -> Experiment:
    """Without its reward function. Only its recipe names the file of a profile, which is read again if asked for."""
    keywords, study = dict(agent.keywords), agent.training.get("recipe", {}).get("env", {}).get("scenario")
    if isinstance(keywords.get("scenario"), Mapping):
        keywords["scenario"] = {key: value for key, value in keywords["scenario"].items() if key != "profile"}
    if with_profile and (file := profile_file(study)) is not None:
        if Path(file).is_file():
            keywords["scenario"] = study
        else:
            note(
                f"{agent.name} was trained on the profile {file}, which is gone, so it runs without it; give a "
                "--scenario."
            )
    return Experiment(*plant_of(agent), keywords)
