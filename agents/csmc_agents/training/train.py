"""`train`: from arguments and a recipe to a run folder and an agent."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from csmc_agents.agent import Agent
from csmc_agents.storage import load
from csmc_agents.training.fast_ppo.trainer import FastTrainer
from csmc_agents.training.learning import Learner, Trainer
from csmc_agents.training.recipe import RECORDED, Recipe, complete, full_id, read_recipe
from csmc_agents.training.runs import RunFolder
from csmc_gym.base import PathLike, checks, note, release
from csmc_gym.compiler import Transcribed
from csmc_gym.experiment import Experiment, remark_on
from csmc_gym.model import is_free, load_plant_file
from csmc_gym.policies import policy_name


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
    notes, folder = code_notes(plant_file, keywords.get("reward")), None if out is None else RunFolder(out)
    asked = asked_layers(recipe, {"id": env_id, "algo": algo, "steps": steps, "seed": seed}, hardware, keywords)
    earlier = folder.read() if folder and resume else None
    if folder and earlier:
        plan = _continued(folder, earlier, asked, notes)
        notes, known = earlier.get("notes", {}) | notes, is_unchanged(folder, earlier, plan.experiment)
        if earlier["finished"] and plan.steps == earlier["recipe"]["steps"]:
            return load(folder.path)
    else:
        plan, known = complete(*asked, {"id": planned_id(asked, out if resume else None)}), True
        if folder and not overwrite:
            folder.refuse_if_taken()
    if plan.experiment.stated("reward") and plan.error_power != 1:
        raise ValueError("error_power reshapes the built-in reward; with your own reward, set it to 1")
    learner = Learner(trainer_class(plan.algo)(plan), plan, folder, notes)
    plan.experiment.give_notes()
    with ExitStack() as stack:
        record = {"finished": False, "recipe": plan.recorded(), "notes": notes, "versions": learner.versions}
        if folder:
            stack.enter_context(folder.claimed())
            if overwrite:
                folder.clear()
            elif folder.read() != earlier:  # another training came first
                folder.refuse_if_taken()
            if earlier and folder.checkpoint.exists():
                learner.resume(folder.checkpoint)
            if not known:
                learner.judge_best_again()
            record["inputs"] = {"release": release(), "digest": plan.experiment.digest()}
            folder.write(record)
        agent = learner.learn(tensorboard, progress)
        if folder:
            folder.write(record | {"finished": True})
    remark_on(plan.experiment)
    if not plan.experiment.config.structure.random:
        note('The agent has met one written scenario only; to train it on many, set base = "random".')
    return agent


def asked_layers(
    recipe: PathLike | Mapping[str, Any] | None,
    arguments: Mapping[str, Any],
    hardware: bool,
    keywords: Mapping[str, Any],
) -> list[Mapping[str, Any]]:
    """The recipe's keys, and over them the arguments. No default may reshape a user's own reward."""
    defaults = {} if keywords.get("reward") is None else {"error_power": 1}
    return [defaults, read_recipe(recipe), {**arguments, "hardware": hardware or None, "env": keywords}]


def is_unchanged(folder: RunFolder, record: Mapping[str, Any], experiment: Experiment) -> bool:
    """Raises ValueError if a run's inputs have changed. It is False if another release began it, which cannot tell."""
    inputs = record.get("inputs", {})
    if inputs.get("release") != release():
        return False
    if inputs.get("digest") != experiment.digest():
        raise ValueError(
            f"the reward, the plant or a file that they read has changed since {folder.path} began; undo that, or "
            "start again in another folder"
        )
    return True


def trainer_class(algo: str) -> Callable[[Recipe], Trainer]:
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


def planned_id(asked: Sequence[Mapping[str, Any]], resumed: PathLike | None) -> str:
    """The id that the arguments, the recipe or the resumed run names."""
    earlier = None if resumed is None else RunFolder(resumed).read()
    recorded = earlier["recipe"].get("id") if earlier else None
    own = earlier.get("notes", {}).get("plant_file") if earlier else None
    if own and is_free(str(recorded).partition("-")[0]):
        raise ValueError(f"{resumed} is for your own plant; add --plant-file {own['path']}")
    named = next((layer["id"] for layer in reversed(asked) if layer.get("id") is not None), recorded)
    if named is None:
        start = "" if resumed is None else f"{resumed} holds no run to resume; "
        raise ValueError(f"{start}give an id to train on, such as VSI-cSMC-v0, or a recipe that names one")
    return full_id(named)


def code_notes(plant_file: PathLike | None, reward: object) -> dict[str, Any]:
    """Loads the plant file, and describes the user's code, which a run records but never runs by itself."""
    notes: dict[str, Any] = {}
    if reward is not None:
        notes["reward"] = policy_name(reward.function if isinstance(reward, Transcribed) else reward)
    if plant_file is not None:
        load_plant_file(plant_file)
        path = Path(plant_file).resolve()
        notes["plant_file"] = {"path": str(path), "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
    return notes


def _continued(
    folder: RunFolder, earlier: Mapping[str, Any], asked: Sequence[Mapping[str, Any]], notes: Mapping[str, Any]
) -> Recipe:
    """The recipe of a run that goes on. Only its steps may change, and only upward."""
    before, noted = earlier["recipe"], earlier.get("notes", {})
    planned_id([], folder.path)
    if "plant_file" in noted.keys() & notes and notes["plant_file"]["sha256"] != noted["plant_file"]["sha256"]:
        raise ValueError(f"the plant file has changed since {folder.path} began; start again with --overwrite")
    if notes.get("reward") != noted.get("reward"):
        reward = f"the reward function {noted['reward']}" if "reward" in noted else "the built-in reward"
        raise ValueError(f"{folder.path} was trained with {reward}; resume it with the same")
    for key in ("id", "algo"):
        value = next((layer[key] for layer in reversed(asked) if layer.get(key) is not None), before.get(key))
        if str(value).removeprefix("csmc_gym:").lower() != str(before.get(key)).lower():
            raise ValueError(f"{folder.path} has {key} {before.get(key)!r}, and --resume cannot make it {value!r}")
    plan = complete(before, *asked)
    recorded = complete(before, {"env": {"reward": plan.experiment.stated("reward")}})
    # Over the run's own preset, the call that began it would keep a recipe's parameters, which it dropped then.
    if plan.env != recorded.env:
        with suppress(ValueError):  # the call alone may be incomplete
            if (anew := complete({**before, "env": None}, *asked)).env == recorded.env:
                plan = anew
    if plan.experiment.digest() == recorded.experiment.digest():  # they differ in spelling only, as "5 mH" and 0.005 do
        plan = replace(plan, env=recorded.env)
    for key in RECORDED:
        if (value := getattr(plan, key)) != (then := getattr(recorded, key)) and not (key == "steps" and value > then):
            raise ValueError(f"{folder.path} has {key} {then!r}, and --resume cannot make it {value!r}")
    return plan
