"""Which policy is exported, and for which converter."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from csmc_agents.agent import Agent
from csmc_agents.storage import load, shipped_agents
from csmc_baselines.making.baseline import Baseline
from csmc_baselines.making.catalogue import check_plant, controllers_for, parse_spec
from csmc_baselines.making.registry import REGISTERED, by_name, every_controller
from csmc_gym import Plant, presets
from csmc_gym.base import checks
from csmc_gym.engine import Config
from csmc_gym.envs import configure
from csmc_gym.model import PLANTS, is_free, parse_target
from csmc_gym.policies import differing_values
from csmc_gym.scenarios import names_file, read_study, scenario

DEFAULT_PLANT = "VSI"
# Beside the plant's own, the keywords that change the code.
EFFECTIVE = ("preset", "delay", "min_pulse")


def find_subject(
    policy: Any, plant: str | None, study: Any = None, *, needs_plant: bool = True
) -> tuple[type[Plant] | None, Agent | str]:
    """The plant, and the agent or the text that names a baseline. A network alone needs no plant."""
    if not isinstance(policy := by_name(policy), Agent | str | os.PathLike):
        raise ValueError(
            f"export takes an agent, its name or folder, or a baseline's name, got {type(policy).__name__}; "
            "csmc_agents.from_sb3 turns an SB3 model into an agent"
        )
    baselines = dict.fromkeys(controller.name for controller in every_controller())
    if isinstance(policy, str) and policy.partition(":")[0] in baselines:
        study = read_study(study) if names_file(study) else study
        users = REGISTERED.get(policy.partition(":")[0])
        usual = users.plants[0] if users and users.plants and DEFAULT_PLANT not in users.plants else DEFAULT_PLANT
        named = study.get("plant", usual) if isinstance(study, Mapping) else usual
        return parse_target(named if plant is None else plant)[0], policy
    if isinstance(policy, str) and policy not in shipped_agents() and not Path(policy).exists():
        raise ValueError(f"{checks.unknown('policy', policy, [*shipped_agents(), *baselines])}, or a run folder")
    if str(policy).lower().endswith(".toml"):
        raise ValueError(f"{policy} is a study; name the policy to export, and give the study as --scenario")
    agent = policy if isinstance(policy, Agent) else load(policy)
    agent.check_deployable()
    own = agent.env_id.partition("-")[0]
    if plant is not None and parse_target(plant)[0].name != own:
        raise ValueError(f"{agent.name} is for {agent.env_id}, not for {plant}")
    if not needs_plant:
        return None, agent
    if own not in PLANTS or (agent.training.get("plant_file") and is_free(own)):
        raise ValueError(f"{agent.name} is for the plant {own}; load the file that registers it, with --plant-file")
    return parse_target(agent.env_id)[0], agent


def configured(
    plant: type[Plant], subject: Agent | str, keywords: Mapping[str, Any]
) -> tuple[Config, Agent | Baseline]:
    """The converter as its controller knows it, with centred pulses, and the policy for it."""
    if keywords.get("pulse_order", "centred") != "centred":
        raise ValueError("one compare value a leg can only give centred pulses, so pulse_order must be 'centred'")
    valid = ["scenario", "params", *EFFECTIVE, *scenario.plant_options(plant)]
    checks.table("an export's settings", {k: v for k, v in keywords.items() if k != "pulse_order"}, valid)
    settings: dict[str, Any] = {"pulse_order": "centred"}
    asked = _known_to_controller(plant, keywords)
    if isinstance(subject, Agent):
        settings |= _known_to_controller(plant, subject.keywords)
        another_machine = presets(plant.name) and asked.get("preset") not in (None, settings.get("preset"))
        settings["params"] = {} if another_machine else settings["params"] | subject.parameters
    if "scenario" in keywords:  # a study is checked whole, although only a part of it is used
        configure(
            plant, plant.actions[0], {"scenario": keywords["scenario"], "preset": (settings | asked).get("preset")}
        )
    settings = scenario.merged("keywords", settings, asked)
    config = configure(plant, plant.actions[0], settings)
    for name in keywords.get("params", ()):
        kind = config.plant.parameters[name].kind
        if kind in ("load", "reference"):
            why = "a controller never knows it" if kind == "load" else "it is an input of the exported step"
            raise ValueError(f"{name} is a {kind}, so it cannot be set: {why}")
        if f"params/{name}" in config.structure.ranged:
            raise ValueError(f"the exported code holds one value of {name}, not a range")
    if isinstance(subject, Agent):
        if subject.chosen_observations != "default":
            settings.setdefault("observations", subject.chosen_observations)
        return configure(plant, str(parse_target(subject.env_id)[1]), settings), subject
    name, options = parse_spec(subject)
    check_plant(name, plant)
    available = controllers_for(plant)
    controller = available[checks.choice(f"baseline for {plant.name}", name, available)]
    config = configure(plant, controller.kind, settings)
    return config, Baseline(controller, config, options)


def remarks_on_export(config: Config, policy: Agent | Baseline) -> list[str]:
    """How the exported step differs from what an agent was trained for."""
    if not isinstance(policy, Agent):
        return []
    plant, found = type(config.plant), []
    if differing := differing_values(configured(plant, policy, {})[0], config):
        found.append(
            f"{policy.name} was trained with {', '.join(differing)}, and is exported for other values. Evaluate it "
            "with those, or train it for them."
        )
    stated = scenario.resolve(plant, policy.keywords.get("scenario")).get("options", {}) | dict(policy.keywords)
    action = config.structure.action
    if action.kind in ("cSMC", "zCSA") and action.levels == 2 and stated.get("pulse_order") != "centred":
        found.append(
            f"{policy.name} was trained with the paper's pulse order, and the C plays the centred one. Evaluate or "
            "train it with pulse_order=centred."
        )
    return found


def _known_to_controller(plant: type[Plant], keywords: Mapping[str, Any]) -> dict[str, Any]:
    study = scenario.resolve(plant, keywords.get("scenario"))
    given = {**study, **study.get("effects", {}), **study.get("options", {}), **keywords}
    settings = {name: given[name] for name in (*EFFECTIVE, *scenario.plant_options(plant)) if name in given}
    return settings | {"params": scenario.merged("params", study.get("params"), keywords.get("params"))}
