"""Pairing policies with the environments that they run on, for `compare`, `evaluate` and sweeps."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from csmc_baselines.making.catalogue import check_plant, controllers_for, make, parse_spec
from csmc_baselines.making.registry import REGISTERED, by_name, carrying
from csmc_gym import Plant
from csmc_gym.base import checks, note
from csmc_gym.envs import config_of
from csmc_gym.model import env_id, parse_target
from csmc_gym.policies import (
    CFile,
    Wrapped,
    Wrappers,
    acting_wrappers,
    as_built,
    changes_reward,
    every_wrapper,
    names_c_file,
    parts_of,
    policy_name,
    start_afresh,
)
from csmc_gym.scenarios import merged, plant_options, study_target


class Target(str):
    """An id, with the wrappers of the environment that stood for it."""

    wrappers: Wrappers


@dataclass(frozen=True)
class Entry:
    """A policy, a C file or a baseline's name; its id; and the `observations` that it needs, if those are known."""

    label: str
    env_id: str
    policy: Any
    observations: str | tuple[str, ...] | None = None

    def keywords(self, shared: Mapping[str, Any]) -> Mapping[str, Any]:
        """The keywords of this policy's environment, in which it meets the same episodes as the others."""
        if self.observations is None or "observations" in plant_options(parse_target(self.env_id)[0]):
            return shared
        return {**shared, "observations": self.observations}

    def policy_for(self, env: Any) -> Any:
        return make(self.policy, env) if isinstance(self.policy, str | CFile) else self.policy


def resolve_target(target: Any, keywords: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """A plant's name or an id, and the keywords of `gym.make`. An environment or a study file brings its own."""
    if isinstance(target, str | os.PathLike):
        named, study = study_target(os.fspath(target), keywords.get("scenario"))
        return named, dict(keywords) if study is None else {**keywords, "scenario": study}
    inner: Any = getattr(target, "unwrapped", None)
    if hasattr(inner, "env_method") and not hasattr(inner, "spec"):  # SB3's own vectors
        inner = inner.get_attr("unwrapped", 0)[0]
    spec = getattr(inner, "spec", None)
    if spec is None or "plant" not in spec.kwargs:
        raise ValueError(f"expected a plant's name, an id or a csmc-gym environment, got {target!r}")
    for wrapper in every_wrapper(target):
        if (name := type(wrapper).__name__) == "TimeLimit":
            raise ValueError(
                "each policy gets a new environment, which would lack the wrapper TimeLimit; give a duration instead, "
                "or run the wrapped one with csmc_gym.simulate"
            )
        if changes_reward(wrapper):
            note(f"The reward in these figures is the environment's own, without the wrapper {name}.")
    named = Target(spec.id)
    named.wrappers = Wrappers.of(acting_wrappers(target))
    left_out = ("plant", "action", "render_mode", "num_envs", "vectorization_mode", "autoreset_mode", "threads")
    own = {name: value for name, value in spec.kwargs.items() if name not in left_out}
    tables = {n: merged(n, own.get(n), keywords[n]) for n in ("params", "mismatch", "sensors") if n in keywords}
    if "cooling" in keywords:
        tables["cooling"] = merged("keywords", {"cooling": own.get("cooling")}, keywords)["cooling"]
    return named, {"scenario": "random", **own, **keywords, **tables}


def default_policies(target: str) -> list[str]:
    """Every baseline of the plant, with each of its variants."""
    return [
        f"{name}:{','.join(f'{key}={value}' for key, value in variant.items())}".rstrip(":")
        for name, controller in controllers_for(parse_target(target)[0]).items()
        for variant in controller.variants
    ]


def lineup(target: str, policies: Any = None) -> list[Entry]:
    """`policies` is one, a list, or a dict by label. Each is a baseline's name, an object or an (id, policy) pair.

    An environment in place of a pair's id brings its wrappers, as does the environment behind `target`.
    """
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
        identifier, policy, observations = _placed(target, policy)
        own_plant, own_kind = parse_target(identifier)
        if own_plant is not plant or own_kind is None:
            raise ValueError(f"{identifier} is not an id of {plant.name}")
        name = label = label or (str(policy) if isinstance(policy, str) else policy_name(policy))
        count = 1
        while label in entries:
            count += 1
            label = f"{name} ({count})"
        entries[label] = Entry(label, env_id(plant, own_kind), policy, _observations(policy) or observations)
    if kind and (asked := env_id(plant, kind)) not in (ids := dict.fromkeys(e.env_id for e in entries.values())):
        note(f"Nothing ran on {asked}: each policy runs on its own kind of action, here on {' and '.join(ids)}.")
    return list(entries.values())


def _placed(target: str, policy: Any) -> tuple[str, Any, tuple[str, ...] | None]:
    """The id that a policy runs on, the policy with the wrappers that it needs, and what its own environment shows."""
    observations = None
    place, policy = policy if isinstance(policy, tuple) else (None, policy)
    if place is not None and not isinstance(place, str):
        env, (place, keywords) = place, resolve_target(place, {})
        observations = config_of(env).structure.observations or ("default",)
        keywords.pop("observations", None)
        if own := [name for name, value in keywords.items() if not (name == "scenario" and value == "random")]:
            note(
                f"The environment of {policy_name(policy)} brings only its id, observations and wrappers, "
                f"not its {own[0]}."
            )
    given = getattr(place, "wrappers", getattr(target, "wrappers", None))
    start_afresh(policy)
    built = as_built(os.fspath(policy) if names_c_file(policy) else by_name(policy), given=given)
    plant, kind = parse_target(target)
    identifier = str(place or env_id(plant, _kind(plant, kind, built)))
    if given and isinstance(built, Wrapped) and not isinstance(place, Target) and identifier != target:
        raise ValueError(
            f"{built.name} runs on {identifier}, and the wrappers given are around {target}; "
            "give each policy with its own environment, as the pair (env, policy)"
        )
    return identifier, _self_contained(built), observations


def _self_contained(policy: Any) -> Any:
    """Text for a C file or a user's controller, with the code that it names now, which a worker could not look up."""
    if names_c_file(policy):
        return CFile.read(policy)
    if isinstance(policy, str) and (controller := REGISTERED.get(parse_spec(policy)[0])):
        return carrying(policy, controller)
    return policy


def _observations(policy: Any) -> str | tuple[str, ...] | None:
    """Baselines, agents and SB3 models that hold their environment know what they must see."""
    if isinstance(policy, str | CFile):
        return "default"
    if isinstance(policy, Wrapped):
        return policy.observation_names or None
    return getattr(policy, "chosen_observations", None)


def _kind(plant: type[Plant], preferred: str | None, policy: Any) -> str:
    if names_c_file(policy):
        return "Duty"
    if isinstance(policy, str):
        available, name = controllers_for(plant), parse_spec(policy)[0]
        check_plant(name, plant)
        if name not in available:
            agents = "An agent's name or folder goes through csmc_agents.load"
            raise ValueError(f"{checks.unknown(f'baseline for {plant.name}', name, available)}. {agents}")
        return available[name].kind
    if own := getattr(policy, "env_id", None):
        own_plant, kind = parse_target(own)
        if own_plant is not plant or kind is None:
            raise ValueError(f"{policy_name(policy)} is for {own}, not for {plant.name}")
        return kind
    core, wrappers = parts_of(policy)
    space = None if wrappers.layers else getattr(core, "action_space", None)
    if isinstance(space, gym.spaces.Discrete):
        return "Vector"
    if space is not None and space.shape == (1,):
        return "cSMC"
    if preferred is None:
        ids = ", ".join(env_id(plant, kind) for kind in plant.actions)
        raise ValueError(f"cannot tell which actions {policy_name(policy)} gives; name an id, in (id, policy): {ids}")
    return preferred
