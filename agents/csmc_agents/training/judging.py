"""A new agent beside the baselines."""

from typing import Any

from csmc_agents.agent import Agent
from csmc_baselines import Comparison, compare
from csmc_baselines.comparing.lineup import default_policies
from csmc_gym.model import parse_target
from csmc_gym.scenarios import scenario


def against_baselines(agent: Agent) -> Comparison:
    """One episode of the written scenario that the agent was trained on, or else of the plant's first, as in `compare`.

    Its parameters and effects are those of training, but what training drew from a range is nominal. The baselines
    are tuned for them.
    """
    plant, keywords = parse_target(agent.env_id)[0], dict(agent.training["recipe"]["env"])
    study = scenario.resolve(plant, keywords.get("scenario"))
    if study.get("base") == "random" and plant.scenarios:
        keywords.pop("duration", None)
        tables = {table: _fixed(table, study[table]) for table in scenario.TABLES if table in study}
        keywords.setdefault("preset", study.get("preset"))
        keywords["scenario"] = {"base": scenario.usual_scenario(plant, keywords["preset"]), **tables}
        keywords = {name: _fixed(name, value) for name, value in keywords.items()}
    policies: dict[str, Any] = {name: name for name in default_policies(plant.name)}
    label = f"{agent.name} (agent)" if agent.name in policies else agent.name
    return compare(plant.name, policies | {label: agent}, tune=True, **keywords)


def _fixed(name: str, table: Any) -> Any:
    if name not in ("params", "mismatch"):
        return table
    return {key: value for key, value in table.items() if not isinstance(value, list | tuple)}
