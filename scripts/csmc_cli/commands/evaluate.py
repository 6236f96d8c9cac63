from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
from typer import Argument, Option

import csmc_agents
from csmc_agents.kind import trained_on
from csmc_baselines.comparing.evaluation import (
    FIRST_TEST_SEED,
    described_policies,
    evaluate,
    joint_report,
    nominal_and_mismatched,
)
from csmc_cli import options, output
from csmc_gym.base import names_file
from csmc_gym.experiment import Experiment
from csmc_gym.model import PLANTS, parse_target


def command(
    flags: options.Flags,
    target: Annotated[str, Argument(metavar="PLANT", help="A plant, id, study file, run folder or shipped agent.")],
    policy: options.Policies = None,
    episodes: Annotated[int, Option(help="How many episodes each policy runs.")] = 1000,
    nominal: Annotated[bool, Option("--nominal", help="Leave out the table at mismatched parameters.")] = False,
    tune: options.Tune = False,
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
    if nominal and "mismatch" in flags.given:
        raise ValueError("--nominal leaves out the mismatch that --mismatch asks for; give one of them")
    if per_episode and not json:
        raise ValueError("--per-episode needs --json")
    if _names_agent(target):
        origin = trained_on(csmc_agents.load(target), with_profile="scenario" not in flags.given)
        plant, keywords = origin.plant_type, flags.keywords(origin.plant_type)
        policies = list(dict.fromkeys([target, *options.policies_of(plant, policy)]))
        # The flag states the second table whole.
        origin = origin.replace(mismatch=None) if "mismatch" in keywords else origin
    else:
        named, plant, keywords = flags.on(target)
        origin, policies = Experiment(*parse_target(named)), options.policies_of(plant, policy)
    experiment = origin.replace(**keywords)
    undone, varied = nominal_and_mismatched(experiment)
    conditions: dict[str, tuple[str, dict[str, Any]]] = {"nominal": ("nominal", undone)}
    if varied and not nominal:
        conditions["mismatched"] = f"with {_factors(varied)}", varied
    results = {}
    for name, (title, factors) in conditions.items():
        asked = {"episodes": episodes, "seed": seed, "tune": tune, **options.window(start, stop)}
        result = evaluate(experiment, policies, **asked, mismatch=factors)
        results[name] = f"{plant.name}, {title}", result
    described = {"plant": plant.name, "episodes": episodes, "seed": seed, "window": result.window}
    for name, (_, result) in results.items():
        described[name] = {"mismatch": conditions[name][1], "policies": described_policies(result, per_episode)}
    output.show_report(joint_report(results), report, described if json else None)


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
