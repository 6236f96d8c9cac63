from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
from typer import Argument, Option

import csmc_agents
from csmc_agents.training.recipe import merged
from csmc_baselines.comparing.evaluation import (
    FIRST_TEST_SEED,
    described_policies,
    evaluate,
    nominal_and_mismatched,
    report_of,
)
from csmc_cli import options, output
from csmc_cli.policies import find_policies
from csmc_gym.base import note
from csmc_gym.envs import realistic_hardware
from csmc_gym.model import PLANTS, is_free
from csmc_gym.scenarios import names_file, profile_file, study_target
from csmc_gym.scenarios import scenario as scenarios


def command(
    target: Annotated[str, Argument(metavar="PLANT", help="A plant, id, study file, run folder or shipped agent.")],
    policy: options.Policies = None,
    episodes: Annotated[int, Option(help="How many episodes each policy runs.")] = 1000,
    preset: options.Preset = None,
    scenario: options.Scenario = None,
    settings: options.Settings = None,
    mismatch: options.Mismatch = None,
    nominal: Annotated[bool, Option("--nominal", help="Leave out the table at mismatched parameters.")] = False,
    delay: options.Delay = None,
    duration: options.Duration = None,
    hardware: options.Hardware = False,
    device: options.Device = None,
    cooling: options.Cooling = None,
    tune: options.Tune = False,
    plant_file: options.PlantFile = None,
    seed: Annotated[int, Option(help="The first episode's seed.")] = FIRST_TEST_SEED,
    start: options.Start = None,
    stop: options.Stop = None,
    report: options.ReportPath = None,
    json: options.Json = False,
    per_episode: Annotated[bool, Option("--per-episode", help="With --json, add each episode's values.")] = False,
) -> None:
    """Run policies on the same unseen episodes, at nominal and at mismatched parameters.

    Without --mismatch, each episode of the second table draws inductances, capacitances and resistances within 20 %.
    An agent in place of the plant brings the parameters, effects, mismatch and profile that it was trained with.
    """
    if nominal and mismatch:
        raise ValueError("--nominal leaves out the mismatch that --mismatch asks for; give one of them")
    if per_episode and not json:
        raise ValueError("--per-episode needs --json")
    options.load_plants(plant_file)
    agents, trained_on = {}, {}
    if _names_agent(target):
        agents[target] = agent = csmc_agents.load(target)
        target, trained_on = agent.env_id, dict(agent.keywords)
        if scenario is None:
            trained_on |= _with_profile(agent)
        elif not names_file(scenario) and isinstance(study := trained_on.get("scenario"), dict):
            # A named scenario replaces what happens in the study, and keeps its converter.
            kept = {key: study[key] for key in ("preset", *scenarios.TABLES) if key in study}
            trained_on["scenario"], scenario = {"base": scenario, **kept}, None
        if mismatch:
            trained_on.pop("mismatch", None)
        if preset not in (None, trained_on.get("preset")):
            trained_on.pop("params", None)
        if (own := agent.training.get("plant_file")) and is_free(target.partition("-")[0]):
            raise ValueError(f"{agent.name} is for your own plant; add --plant-file {own['path']}")
    target, scenario = study_target(target, scenario)
    plant = options.plant_of(target)
    policies = agents | find_policies(plant, policy)
    keywords = merged(
        trained_on,
        options.env_keywords(
            plant, scenario, settings, mismatch, delay, duration, preset=preset, device=device, cooling=cooling
        ),
    )
    keywords = merged(realistic_hardware(plant, keywords), keywords) if hardware else keywords
    window: dict[str, Any] = {"start": options.seconds("--start", start), "stop": options.seconds("--stop", stop)}

    undone, varied = nominal_and_mismatched(target, keywords)
    conditions: dict[str, tuple[str, dict[str, Any]]] = {"nominal": ("nominal", undone)}
    if varied and not nominal:
        conditions["mismatched"] = f"with {_factors(varied)}", varied
    results = {}
    for name, (title, factors) in conditions.items():
        keywords["mismatch"] = factors
        result = evaluate(target, policies, episodes=episodes, seed=seed, tune=tune, **window, **keywords)
        results[name] = f"{plant.name}, {title}", result
    described = {"plant": plant.name, "episodes": episodes, "seed": seed, "window": result.window}
    for name, (_, result) in results.items():
        described[name] = {"mismatch": conditions[name][1], "policies": described_policies(result, per_episode)}
    output.show_report(report_of(results), report, described if json else None)


def _with_profile(agent: csmc_agents.Agent) -> dict[str, Any]:
    """The scenario of its training, if that followed a profile. Only the recipe names the file."""
    study = agent.training.get("recipe", {}).get("env", {}).get("scenario")
    if (file := profile_file(study)) is None:
        return {}
    if Path(file).is_file():
        return {"scenario": study}
    note(f"{agent.name} was trained on the profile {file}, which is gone, so it runs without it; give a --scenario.")
    return {}


def _names_agent(target: str) -> bool:
    path = Path(target)
    if target in csmc_agents.shipped_agents() or path.suffix == ".npz":
        return True
    is_id = target in PLANTS or target in gym.registry
    return not is_id and (path.is_dir() or (names_file(target) and not path.suffix))


def _factors(mismatch: dict[str, Any]) -> str:
    names: dict[str, list[str]] = {}
    for name, value in mismatch.items():
        names.setdefault("{:g}–{:g}".format(*value) if isinstance(value, tuple) else f"{value:g}", []).append(name)
    return " and ".join(f"{', '.join(group)} × {factor}" for factor, group in names.items())
