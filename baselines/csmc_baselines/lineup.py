"""Pairing policies with the environments that they run on, for `compare`, `evaluate` and sweeps."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from csmc_baselines.catalogue import controllers_for, make, parse_spec
from csmc_gym import Plant
from csmc_gym.base import checks
from csmc_gym.envs import config_of
from csmc_gym.model import env_id, parse_target
from csmc_gym.running import policy_name
from csmc_gym.scenarios import merged, study_target

ONLY_WATCHING = ("Monitor", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics")


@dataclass(frozen=True)
class Entry:
    """A policy, or the text that names a baseline, and its id."""

    label: str
    env_id: str
    policy: Any

    def policy_for(self, env: Any) -> Any:
        return make(self.policy, env) if isinstance(self.policy, str) else self.policy


def resolve_target(target: Any, keywords: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """A plant's name or an id, and the keywords of `gym.make`. An environment or a study file brings its own."""
    if isinstance(target, str | os.PathLike):
        named, study = study_target(os.fspath(target), keywords.get("scenario"))
        return named, dict(keywords) if study is None else {**keywords, "scenario": study}
    spec = getattr(getattr(target, "unwrapped", None), "spec", None)
    if spec is None or "plant" not in spec.kwargs:
        raise ValueError(f"expected a plant's name, an id or a csmc-gym environment, got {target!r}")
    layer = target
    while layer is not target.unwrapped:
        if type(layer).__name__ not in ONLY_WATCHING:
            raise ValueError(
                f"each policy gets a new environment, which would lack the wrapper {type(layer).__name__}; "
                "pass env.unwrapped, or run the wrapped one with csmc_gym.simulate"
            )
        layer = layer.env
    left_out = ("plant", "action", "render_mode", "num_envs", "vectorization_mode", "autoreset_mode", "threads")
    own = {name: value for name, value in spec.kwargs.items() if name not in left_out}
    tables = {n: merged(n, own.get(n), keywords[n]) for n in ("params", "mismatch", "sensors") if n in keywords}
    return spec.id, {"scenario": "random", **own, **keywords, **tables}


def default_policies(target: str) -> list[str]:
    """Every baseline of the plant, with each of its variants."""
    return [
        f"{name}:{','.join(f'{key}={value}' for key, value in variant.items())}".rstrip(":")
        for name, controller in controllers_for(parse_target(target)[0]).items()
        for variant in controller.variants
    ]


def lineup(target: str, policies: Any = None) -> list[Entry]:
    """`policies` is one, a list, or a dict by label. Each is a baseline's name, an object or an (id, policy) pair."""
    plant, kind = parse_target(target)
    if policies is None:
        policies = default_policies(target)
    if isinstance(policies, Mapping):
        labelled = [(str(label), policy) for label, policy in policies.items()]
    else:
        labelled = [("", policy) for policy in (policies if isinstance(policies, list | tuple) else [policies])]
    if not labelled:
        raise ValueError(f"there is no policy to run on {plant.name}; give one")
    entries: dict[str, Entry] = {}
    for label, policy in labelled:
        identifier, policy = (
            policy if isinstance(policy, tuple) else (env_id(plant, _kind(plant, kind, policy)), policy)
        )
        if parse_target(identifier)[0] is not plant:
            raise ValueError(f"{identifier} is not an id of {plant.name}")
        name = label = label or (policy if isinstance(policy, str) else policy_name(policy))
        count = 1
        while label in entries:
            count += 1
            label = f"{name} ({count})"
        entries[label] = Entry(label, identifier, policy)
    return list(entries.values())


def _kind(plant: type[Plant], preferred: str | None, policy: Any) -> str:
    if isinstance(policy, str):
        available, name = controllers_for(plant), parse_spec(policy)[0]
        if name not in available:
            agents = "An agent's name or folder goes through csmc_agents.load"
            raise ValueError(f"{checks.unknown(f'baseline for {plant.name}', name, available)}. {agents}")
        return available[name].kind
    if own := _own_id(policy):
        own_plant, kind = parse_target(own)
        if own_plant is not plant or kind is None:
            raise ValueError(f"{policy_name(policy)} is for {own}, not for {plant.name}")
        return kind
    space = getattr(policy, "action_space", None)
    if isinstance(space, gym.spaces.Discrete):
        return "Vector"
    if space is not None and space.shape == (1,):
        return "cSMC"
    if preferred is None:
        ids = ", ".join(env_id(plant, kind) for kind in plant.actions)
        raise ValueError(f"cannot tell which actions {policy_name(policy)} gives; name an id, in (id, policy): {ids}")
    return preferred


def _own_id(policy: Any) -> str | None:
    """The id that an agent or a baseline was made for, or that an SB3 model still holds."""
    if not hasattr(policy, "get_vec_normalize_env"):
        return getattr(policy, "env_id", None)
    if getattr(policy.get_vec_normalize_env(), "norm_obs", False):
        raise ValueError("this model needs its VecNormalize; pass csmc_agents.from_sb3(model), which takes it along")
    try:
        return config_of(policy.get_env()).id
    except ValueError:
        return None
