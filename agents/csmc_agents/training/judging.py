"""A new agent beside the baselines."""

from typing import Any

from csmc_agents.agent import Agent
from csmc_agents.kind import trained_on
from csmc_baselines import Comparison, compare
from csmc_baselines.making import kind as baselines
from csmc_gym.experiment import Experiment, merged
from csmc_gym.scenarios import usual_scenario


def against_baselines(agent: Agent) -> Comparison:
    """One episode of the written scenario that the agent was trained on, or else of the plant's first, as in `compare`.

    Its parameters and effects are those of training, but what training drew from a range is nominal. The baselines
    are tuned for them.
    """
    experiment = trained_on(agent, with_profile=True)
    plant, study = experiment.plant_type, experiment.study
    if study.resolved.get("base") == "random" and plant.scenarios:
        stated = merged(study.keywords, experiment.keywords) | {"duration": None}
        keywords = {name: _fixed(name, value) for name, value in stated.items()}
        keywords["scenario"] = usual_scenario(plant, experiment.stated("preset"))
        experiment = Experiment(experiment.definition, None, keywords)
    policies: dict[str, Any] = {name: name for name in baselines.names(plant)}
    label = f"{agent.name} (agent)" if agent.name in policies else agent.name
    return compare(experiment, policies | {label: agent}, tune=True)


def _fixed(name: str, table: Any) -> Any:
    if name not in ("params", "mismatch"):
        return table
    return {key: value for key, value in table.items() if not isinstance(value, list | tuple)}
