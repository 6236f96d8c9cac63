"""`train`: from arguments and a recipe to a run folder and an agent."""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import gymnasium as gym

from csmc_agents.agent import Agent
from csmc_agents.storage import load
from csmc_agents.training.extras import full_id
from csmc_agents.training.fast_ppo.trainer import FastTrainer
from csmc_agents.training.learning import Learner, Trainer
from csmc_agents.training.recipe import Recipe, complete, merged, read_recipe, same_episodes
from csmc_agents.training.runs import RunFolder
from csmc_gym.base import PathLike, checks, note
from csmc_gym.envs import config_of
from csmc_gym.model import is_free, load_plant_file
from csmc_gym.policies import policy_name, remark_on


def train(
    env_id: str | None = None,
    out: PathLike | None = None,
    *,
    algo: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    recipe: PathLike | Mapping[str, Any] | None = None,
    hardware: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    tensorboard: bool = False,
    plant_file: PathLike | None = None,
    progress: Callable[[dict[str, float]], Any] | None = None,
    **keywords: Any,
) -> Agent:
    """Trains an agent, and returns the checkpoint that did best on the validation episodes.

    Args:
        env_id: The id to train on, unless the recipe or the resumed run names it.
        out: The run's folder. Without one, nothing is written.
        algo: "fast-ppo", which needs no extra, or Stable-Baselines3's "ppo" (the default), "sac", "td3" or "dqn".
        steps: The control periods to learn from, over all environments; rounded up to whole updates.
        seed: From 0 (the default) to 2**32 - 1. No two seeds share an episode.
        recipe: A TOML file, the same as a dict, a shipped agent's name or a run folder. Arguments win over it.
        hardware: Whether to add the realistic hardware effects.
        resume: Go on from the checkpoint in `out`, if there is one. Stable-Baselines3's is a pickle, so resume only
            runs that you trust.
        overwrite: Replace the run in `out`.
        tensorboard: Also log to `out`/tensorboard.
        plant_file: A Python file that registers your own plant. It is run, and the run records it.
        progress: Called often with `steps`, `total`, and the latest validation's `reward`, `rmse` and `tripped`.
        **keywords: Those of `gym.make`.
    """
    if tensorboard:
        checks.require("tensorboard", "tensorboard")
    if out is None and (resume or tensorboard):
        raise ValueError(f"{'resume' if resume else 'tensorboard'} needs a run folder; give out")
    if resume and overwrite:
        raise ValueError("give --resume or --overwrite, not both")
    if progress is not None and not callable(progress):
        raise ValueError(f"progress must be a function of one argument, got {progress!r}")
    reward = keywords.pop("reward", None)
    notes = code_notes(plant_file, reward)
    arguments = {"id": env_id, "algo": algo, "steps": steps, "seed": seed, "hardware": hardware or None}
    asked = asked_recipe(recipe, arguments | {"env": keywords}, reward)

    folder = None if out is None else RunFolder(out)
    earlier = folder.read() if folder and resume else None
    if folder and earlier:
        plan = _continued(folder, earlier, asked, notes)
        notes = earlier.get("notes", {}) | notes
        if earlier["finished"] and plan.steps == earlier["recipe"]["steps"]:
            return load(folder.path)
    else:
        plan = complete(asked | {"id": planned_id(env_id, recipe, out if resume else None)})
        if folder and not overwrite:
            folder.refuse_if_taken()
    if reward is not None and plan.error_power != 1:
        raise ValueError("error_power reshapes the built-in reward; with your own reward, set it to 1")

    learner = Learner(trainer_class(plan.algo)(plan, reward), plan, folder, reward, notes)
    if folder and earlier and folder.checkpoint.exists():
        learner.resume(folder.checkpoint)
    record = {"finished": False, "recipe": plan.recorded(), "notes": notes, "versions": learner.versions}
    with ExitStack() as stack:
        if folder:
            stack.enter_context(folder.claimed())
            if overwrite:
                folder.clear()
            elif not earlier:
                folder.refuse_if_taken()  # another training may have come first
            folder.write(record)
        agent = learner.learn(tensorboard, progress)
        if folder:
            folder.write(record | {"finished": True})
    _remark_on_episodes(plan)
    return agent


def _remark_on_episodes(plan: Recipe) -> None:
    envs = gym.make_vec(plan.id, 1, **plan.env)
    remark_on(envs, {})
    if not config_of(envs).structure.random:
        note('The agent has met one written scenario only; to train it on many, set base = "random".')


def asked_recipe(recipe: Any, arguments: Mapping[str, Any], reward: Any) -> dict[str, Any]:
    """The recipe's keys under the arguments. No default may reshape a user's own reward."""
    return ({} if reward is None else {"error_power": 1}) | merged(read_recipe(recipe), arguments)


def trainer_class(algo: str) -> Callable[[Recipe, Any], Trainer]:
    """Imports torch only for an algorithm that needs it."""
    if algo == "fast-ppo":
        return FastTrainer
    require_trainer(algo)
    from csmc_agents.training.sb3.trainer import SB3Trainer

    return SB3Trainer


def require_trainer(algo: str) -> None:
    try:
        if algo != "fast-ppo":
            checks.require("stable_baselines3", "train")
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{error}; or use --algo fast-ppo, which needs none", name=error.name) from None


def planned_id(env_id: str | None, recipe: Any, resumed: PathLike | None) -> str:
    """The id that the arguments, the recipe or the resumed run names."""
    earlier = None if resumed is None else RunFolder(resumed).read()
    recorded = earlier["recipe"].get("id") if earlier else None
    own = earlier.get("notes", {}).get("plant_file") if earlier else None
    if own and is_free(str(recorded).partition("-")[0]):
        raise ValueError(f"{resumed} is for your own plant; add --plant-file {own['path']}")
    named = read_recipe(recipe).get("id", recorded) if env_id is None else env_id
    if named is None:
        start = "" if resumed is None else f"{resumed} holds no run to resume; "
        raise ValueError(f"{start}give an id to train on, such as VSI-cSMC-v0, or a recipe that names one")
    return full_id(named)


def code_notes(plant_file: PathLike | None, reward: Any) -> dict[str, Any]:
    """Loads the plant file, and describes the user's code, which a run records but never runs by itself."""
    notes: dict[str, Any] = {} if reward is None else {"reward": policy_name(reward)}
    if plant_file is not None:
        load_plant_file(plant_file)
        path = Path(plant_file).resolve()
        notes["plant_file"] = {"path": str(path), "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
    return notes


def _continued(
    folder: RunFolder, earlier: Mapping[str, Any], asked: Mapping[str, Any], notes: Mapping[str, Any]
) -> Recipe:
    """The recipe of a run that goes on. Only its steps may change, and only upward."""
    before, noted = earlier["recipe"], earlier.get("notes", {})
    planned_id(None, None, folder.path)
    if (
        "plant_file" in noted
        and notes.get("plant_file", noted["plant_file"])["sha256"] != noted["plant_file"]["sha256"]
    ):
        raise ValueError(f"the plant file has changed since {folder.path} began; start again with --overwrite")
    if notes.get("reward") != noted.get("reward"):
        reward = f"the reward function {noted['reward']}" if "reward" in noted else "the built-in reward"
        raise ValueError(f"{folder.path} was trained with {reward}; resume it with the same")
    for key in ("id", "algo"):
        if key in asked and str(asked[key]).removeprefix("csmc_gym:").lower() != str(before.get(key)).lower():
            raise ValueError(f"{folder.path} has {key} {before.get(key)!r}, and --resume cannot make it {asked[key]!r}")
    recorded, plan = asdict(complete(before)), complete(merged(before, asked))
    if same_episodes(plan.id, plan.env, recorded["env"]):
        plan = replace(plan, env=recorded["env"])
    for key, value in asdict(plan).items():
        if value != recorded[key] and not (key == "steps" and value > recorded[key]):
            raise ValueError(f"{folder.path} has {key} {recorded[key]!r}, and --resume cannot make it {value!r}")
    return plan
