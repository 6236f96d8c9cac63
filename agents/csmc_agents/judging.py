"""A new agent beside the baselines."""

from typing import Any

from csmc_agents.agent import Agent
from csmc_baselines import Comparison, compare
from csmc_baselines.lineup import default_policies
from csmc_gym import scenario
from csmc_gym.registry import parse_target


def against_baselines(agent: Agent) -> Comparison:
    """One episode on the agent's own plant: of the written scenario that it was trained on, or else of `paper`.

    Parameters and mismatch that training drew from a range are nominal here.
    """
    plant, keywords = parse_target(agent.env_id)[0], dict(agent.keywords)
    study = scenario.resolve(plant, keywords.get("scenario"))
    if study.get("base") == "random" and "paper" in plant.scenarios:
        keywords.pop("duration", None)
        keywords["scenario"] = {"base": "paper", **{table: study[table] for table in scenario.TABLES if table in study}}
    for table in ("params", "mismatch"):
        given: dict[str, Any] = keywords.get(table) or {}
        keywords[table] = {name: value for name, value in given.items() if not isinstance(value, list)}
    policies: dict[str, Any] = {name: name for name in default_policies(plant.name)}
    label = f"{agent.name} (agent)" if agent.name in policies else agent.name
    return compare(plant.name, policies | {label: agent}, **keywords)
