"""Which policy is exported, and for which converter."""

from collections.abc import Mapping
from typing import Any

from csmc_agents.agent import Agent
from csmc_agents.kind import trained_on
from csmc_baselines.making.baseline import Baseline, origin_of
from csmc_baselines.making.kind import DEFAULT_PLANT, NamedBaseline
from csmc_gym import Plant
from csmc_gym.base import checks
from csmc_gym.engine import Config
from csmc_gym.experiment import Experiment, differing_values, keywords_of, merged
from csmc_gym.model import parse_target, plant_options
from csmc_gym.policies import PolicyLike, Runnable, resolve


def find_subject(spelling: PolicyLike, plant: str | None) -> Agent | Baseline | NamedBaseline:
    plant_type = None if plant is None else parse_target(plant)[0]
    policy = resolve(spelling, plant_type)
    subject = policy.core if isinstance(policy, Runnable) else policy
    if not isinstance(subject, Agent | Baseline | NamedBaseline):
        raise ValueError(
            f"export takes an agent, a baseline or a registered controller, and {policy.name} is none of them; "
            "csmc_agents.from_sb3 turns an SB3 model into an agent"
        )
    if isinstance(subject, Agent):
        subject.check_deployable()
    if not isinstance(subject, NamedBaseline) and plant_type and plant_type.name != policy.plant:
        raise ValueError(f"{subject.name} is for {subject.env_id}, not for {plant}")
    return subject


def origin_of_export(subject: Agent | Baseline | NamedBaseline, plant: str | None, study: Any) -> Experiment:
    """The converter that the policy was made for. A baseline's name has none, but the plant that is named for it."""
    if isinstance(subject, Agent):
        return _known_to_controller(trained_on(subject)).replace(params=subject.parameters)
    if isinstance(subject, Baseline):
        return origin_of(subject)[1]
    named = study.get("plant") if isinstance(study, Mapping) else None
    return Experiment(parse_target(plant or named or subject.plant or DEFAULT_PLANT)[0])


def configured(
    origin: Experiment, subject: Agent | Baseline | NamedBaseline, keywords: Mapping[str, Any]
) -> tuple[Config, Agent | Baseline]:
    """The converter as its controller knows it, with centred pulses, and the policy for it."""
    plant = origin.plant_type
    if keywords.get("pulse_order", "centred") != "centred":
        raise ValueError("one compare value a leg can only give centred pulses, so pulse_order must be 'centred'")
    valid = ["scenario", "params", "hardware", "pulse_order", *_exported_names(plant)]
    checks.table("an export's settings", keywords, valid)
    asked = origin.replace(**keywords)
    if "scenario" in keywords:
        asked.unchecked  # noqa: B018  # a study is checked whole, although only a part of it is used
    known = _known_to_controller(asked)
    for name in keywords.get("params", ()):
        ranged, kind = known.unchecked.structure.ranged, known.plant.parameters[name].kind
        if kind in ("load", "reference"):
            why = "a controller never knows it" if kind == "load" else "it is an input of the exported step"
            raise ValueError(f"{name} is a {kind}, so it cannot be set: {why}")
        if f"params/{name}" in ranged:
            raise ValueError(f"the exported code holds one value of {name}, not a range")
    if isinstance(subject, Agent):
        return known.on(str(origin.kind), subject.chosen_observations).unchecked, subject
    if isinstance(subject, Baseline):
        subject = NamedBaseline(subject.name, [origin_of(subject)[0]])
    config = known.on(subject.kind_on(plant)).unchecked
    return config, subject.made_for(config, {}).core


def remarks_on_export(origin: Experiment, config: Config, policy: Agent | Baseline) -> list[str]:
    """How the exported step differs from what an agent was trained for."""
    if not isinstance(policy, Agent):
        return []
    found = []
    if differing := differing_values(origin.unchecked, config):
        found.append(
            f"{policy.name} was trained with {', '.join(differing)}, and is exported for other values. Evaluate it "
            "with those, or train it for them."
        )
    action, order = config.structure.action, trained_on(policy).stated("pulse_order")
    if action.kind in ("cSMC", "zCSA") and action.levels == 2 and order != "centred":
        found.append(
            f"{policy.name} was trained with the paper's pulse order, and the C plays the centred one. Evaluate or "
            "train it with pulse_order=centred."
        )
    return found


def _exported_names(plant: type[Plant]) -> list[str]:
    """The keywords that change the code."""
    return [*(name for name, keyword in keywords_of(plant).items() if keyword.exported), *plant_options(plant)]


def _known_to_controller(experiment: Experiment) -> Experiment:
    stated = merged(experiment.study.keywords, experiment.stored())
    kept = {name: stated.get(name) for name in ("params", *_exported_names(experiment.plant_type))}
    return Experiment(experiment.definition, experiment.kind, kept | {"pulse_order": "centred"})
