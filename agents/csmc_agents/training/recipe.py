"""Recipes: everything that decides a training run, with defaults that learn."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from csmc_agents.agent import ACTIVATIONS, Agent
from csmc_agents.storage import SHIPPED, load
from csmc_gym.base import Format, PathLike, checks, copied, names_file, read_toml, storable
from csmc_gym.engine import OBSERVATIONS, extra_entries, program_for
from csmc_gym.envs import AnyEnv, config_of, experiment_of
from csmc_gym.experiment import Experiment, keywords_of, merged, paths_beside
from csmc_gym.model import Kind, env_id, parse_target
from csmc_gym.scenarios import with_profile_file

RECIPE = Format("recipe", 1)
# The sliding observation in the frame of the direction. It is all that the choice of d0 depends on.
DIRECTION_FRAME = ("sigma_abs", "u_eq_along", "u_eq_across", "pending_along", "pending_across", "d")
SHARED = {"seed": 0, "activation": "relu", "critic": [64, 64], "error_power": 1, "validation_episodes": 128}
# A control loop forgets within some ten periods, so a short horizon costs little and makes learning much faster.
OFF_POLICY = {"gamma": 0.9, "batch_size": 256, "buffer_size": 100_000, "learning_starts": 4096, "train_freq": 1}
DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": {
        "steps": 4_000_000,
        "num_envs": 512,
        "hidden": [32, 32],
        "critic": [32, 32],
        "sb3": {
            "n_steps": 32,
            "batch_size": 2048,
            "n_epochs": 4,
            "gamma": 0.9,
            "gae_lambda": 0.8,
            "learning_rate": 4e-3,
        },
    },
    "fast-ppo": {
        "steps": 3_000_000,
        "num_envs": 512,
        "hidden": [32, 32],
        "critic": [32, 32],
        "validation_episodes": 64,
        "sb3": {
            "n_steps": 16,
            "batch_size": 1024,
            "n_epochs": 1,
            "gamma": 0.98,
            "gae_lambda": 0.85,
            "learning_rate": 0.005,
            "clip_range": 0.2,
            "ent_coef": 0.02,
            "vf_coef": 0.5,
            "max_grad_norm": 0.5,
            "max_advantage": 30.0,
            "log_std_init": -0.7,
        },
    },
    "sac": {
        "steps": 200_000,
        "num_envs": 64,
        "hidden": [32, 32],
        "sb3": OFF_POLICY | {"learning_rate": 3e-3, "tau": 0.02, "ent_coef": "auto_0.1"},
    },
    "td3": {
        "steps": 300_000,
        "num_envs": 64,
        "hidden": [32, 32],
        "sb3": OFF_POLICY | {"learning_rate": 2e-3, "tau": 0.04, "target_policy_noise": 0.05, "action_noise": 0.2},
    },
    "dqn": {
        "steps": 500_000,
        "num_envs": 64,
        "hidden": [64, 64],
        "sb3": OFF_POLICY | {"learning_rate": 2e-3, "target_update_interval": 6400, "exploration_fraction": 0.2},
    },
}
# Once a d0 agent stops exploring, nothing leads it out of d0 = 1, where the current dies.
DEFAULTS_BY_KIND: dict[tuple[str, str | None], dict[str, Any]] = {
    ("ppo", "cSMC"): {"sb3": {"gamma": 0.92, "learning_rate": 3e-3, "ent_coef": 0.01}},
    # With a lower power, a d0 agent settles for an error that is mostly small but overshoots every few periods.
    ("fast-ppo", "cSMC"): {
        "error_power": 2.7,
        "sb3": {"gamma": 0.92, "gae_lambda": 0.8, "learning_rate": 0.02, "ent_coef": 0.05, "max_advantage": 8.0},
    },
}


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A checked recipe with every default filled in. docs/training.md explains the keys."""

    id: str
    algo: str
    seed: int
    steps: int
    num_envs: int
    inputs: list[str]
    critic_inputs: list[str]
    hidden: list[int]
    critic: list[int]
    activation: str
    error_power: float
    checkpoint_every: int
    validation_episodes: int
    env: dict[str, Any]
    sb3: dict[str, Any]
    experiment: Experiment = field(compare=False)  # what `env` says, with the reward

    def recorded(self) -> dict[str, Any]:
        """As plain data. A recipe without `critic_inputs` is recorded as the first release did, so their runs match."""
        values = {key: copied(getattr(self, key)) for key in RECORDED}
        return {key: value for key, value in values.items() if value or key != "critic_inputs"}


RECORDED = [each.name for each in fields(Recipe) if each.compare]
KEYS = ("version", "hardware", *RECORDED)


def read_recipe(source: PathLike | Mapping[str, Any] | None) -> dict[str, Any]:
    """The keys of a dict, a TOML file, or the recipe of a shipped agent, a run folder or an agent's file."""
    if source is None or isinstance(source, Mapping):
        return checks.table("the recipe", source, KEYS)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"recipe must be a dict, a TOML file, a shipped agent's name or a run folder, got {source!r}")
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    path = shipped.get(source, Path(source)) if isinstance(source, str) else Path(source)
    if not path.exists():
        raise ValueError(f"{checks.unknown('recipe', str(source), shipped)}, a TOML file or a run folder")
    if path.is_dir() or path.suffix == ".npz":
        if "recipe" not in (training := load(path).training):
            raise ValueError(f"{path} was not made by train, so it holds no recipe")
        return checks.table(f"the recipe of {path}", training["recipe"], KEYS)
    keys = checks.table(f"the recipe {path}", read_toml(path), KEYS)
    named = checks.table("the recipe's env", keys.get("env")).get("scenario")
    if "env" in keys:
        keys["env"] = paths_beside(keys["env"], path.parent)
    if names_file(named):
        keys["env"]["scenario"] = path.parent / str(named)
    elif isinstance(named, Mapping):
        keys["env"]["scenario"] = with_profile_file(
            named, lambda file: file if Path(file).expanduser().exists() else path.parent / file
        )
    return keys


def complete(*layers: Mapping[str, Any]) -> Recipe:
    """Checks the keys, and fills in the defaults. A later layer wins, and None changes nothing."""
    given: dict[str, Any] = {}
    for layer in layers:
        RECIPE.checked(layer.get("version", RECIPE.version))
        given = merged(given, _stated({key: layer[key] for key in layer.keys() - {"env", "hardware", "version"}}))
    identifier, algo = full_id(given.get("id")), given.get("algo", "ppo")
    algo = checks.choice("algo", algo.lower() if isinstance(algo, str) else algo, DEFAULTS)
    plant, kind = parse_target(identifier)
    if algo not in ("ppo", "fast-ppo") and (algo == "dqn") != (kind == "Vector"):
        actions, fitting = ("discrete", "ppo or dqn") if kind == "Vector" else ("continuous", "ppo, sac or td3")
        raise ValueError(f"{algo} cannot learn the {actions} actions of {identifier}; use fast-ppo, {fitting}")

    experiment = _experiment_of(layers, Experiment(plant, kind))
    structure = experiment.config.structure
    names = program_for(structure).observation_names

    checks.table("the recipe's sb3", given.get("sb3"))
    values = merged(merged(SHARED | DEFAULTS[algo], DEFAULTS_BY_KIND.get((algo, kind), {})), given)
    steps = checks.integer("steps", values["steps"], 1, 10**12)
    sliding = kind == "cSMC" and set(DIRECTION_FRAME) <= set(names) and not structure[OBSERVATIONS]
    # Privileged entries are for the critic if it has inputs of its own, and otherwise for a teacher.
    usual = [
        n for n in names if not (values.get("critic_inputs") and extra_entries.in_group(n, extra_entries.PRIVILEGED))
    ]
    inputs = _list("inputs", values.get("inputs", DIRECTION_FRAME if sliding else usual), least=1)
    if (critic_inputs := _list("critic_inputs", values.get("critic_inputs", []))) and algo != "fast-ppo":
        raise ValueError(f"only fast-ppo gives its critic inputs of its own; with {algo}, leave out critic_inputs")
    # A validation costs fast-ppo as much as some 100,000 steps of training.
    validations, longest = (5, 2_000_000) if algo == "fast-ppo" else (20, 500_000)
    every = min(max(steps // validations, 4096), longest)
    return Recipe(
        id=identifier,
        algo=algo,
        seed=checks.integer("seed", values["seed"], 0, 2**32 - 1),
        steps=steps,
        num_envs=checks.integer("num_envs", values["num_envs"], 1, 2**16),
        inputs=[checks.choice("input", name, names) for name in inputs],
        critic_inputs=[checks.choice("critic input", name, names) for name in critic_inputs],
        hidden=[checks.integer("a width in hidden", n, 1, 4096) for n in _list("hidden", values["hidden"])],
        critic=[checks.integer("a width in critic", n, 1, 4096) for n in _list("critic", values["critic"])],
        activation=checks.choice("activation", values["activation"], ACTIVATIONS),
        error_power=checks.number("error_power", values["error_power"], 0.25, 4),
        checkpoint_every=checks.integer("checkpoint_every", values.get("checkpoint_every", every), 1, 10**12),
        validation_episodes=checks.integer("validation_episodes", values["validation_episodes"], 1, 2**16),
        env=stored_keywords(experiment),
        sb3=storable("sb3", values["sb3"]),
        experiment=experiment,
    )


def _experiment_of(layers: Sequence[Mapping[str, Any]], experiment: Experiment) -> Experiment:
    """With each layer's `env` and `hardware` in turn. The latter is ours even if the plant has an option so named."""
    is_keyword, hardware = "hardware" in keywords_of(experiment.plant_type), False
    for layer in layers:
        env = _stated(checks.table("the recipe's env", layer.get("env")))
        if "render_mode" in env:
            raise ValueError("train draws nothing, so it takes no render_mode")
        if layer.get("hardware") is not None:
            hardware = checks.flag("hardware", layer["hardware"])
            env |= {"hardware": hardware} if is_keyword else {}
        experiment = experiment.replace(**env)
    for table in ("params", "mismatch"):
        for name in [n for n, v in checks.table(table, experiment.keywords.get(table)).items() if _is_array(v)]:
            raise ValueError(
                f"env.{table}.{name} is an array, which train does not take; give a number or a (low, high) range"
            )
    return experiment.replace(**experiment.hardware_effects()) if hardware and not is_keyword else experiment


def _stated(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0


def stored_keywords(experiment: Experiment) -> dict[str, Any]:
    """As plain data, without the reward. A value for each member is kept as their range."""
    keywords = {name: value for name, value in experiment.stored().items() if name != "reward"}
    for table in keywords.keys() & {"params", "mismatch", "sized_for"}:
        keywords[table] = {name: (v.min(), v.max()) if _is_array(v) else v for name, v in keywords[table].items()}
    return dict(storable("env", keywords))


def _list(what: str, value: object, least: int = 0) -> list[Any]:
    if not isinstance(value, list | tuple) or len(value) < least:
        raise ValueError(f"{what} must be a list{' with at least one entry' * least}, got {value!r}")
    return list(value)


def agent_for(env: AnyEnv, **network: Any) -> Agent:
    """An agent that records the environment which it was trained on."""
    config, keywords = config_of(env), stored_keywords(experiment_of(env))
    keywords.pop("max_episode_steps", None)  # it would cut short any scenario that the agent is tried on
    study, duration = keywords.get("scenario"), config.given[Kind.GIVEN("duration")]
    if isinstance(study, dict) and study.pop("profile", None) and duration:  # an agent needs no other file
        study.setdefault("duration", duration)
    return Agent(
        env_id=config.id,
        observation_names=tuple(program_for(config.structure).observation_names),
        keywords=keywords,
        parameters={key: float(np.mean(value)) for key, value in config.nominal().items()},
        **network,
    )


def full_id(target: Any) -> str:
    """The id, checked and without the module's prefix."""
    plant, kind = parse_target(target)
    if kind is None:
        raise ValueError(
            f"{target} is a plant; give one of its ids: {', '.join(env_id(plant, k) for k in plant.actions)}"
        )
    return env_id(plant, kind)
