"""Pairing policies with their kinds of action, for `compare`, `evaluate` and sweeps."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from csmc_baselines.making import kind as baselines
from csmc_gym.base import note
from csmc_gym.engine import OBSERVATIONS
from csmc_gym.envs import AnyEnv
from csmc_gym.experiment import Experiment
from csmc_gym.model import env_id
from csmc_gym.policies import Policy, PolicyLike, Runnable, Target, resolve, start_afresh

Placed = PolicyLike | tuple[str | AnyEnv, PolicyLike]
Policies = Placed | Sequence[Placed] | Mapping[Any, Placed]


class Entry(NamedTuple):
    """A policy with its label, its kind of action, and the `observations` that it needs, if those are known."""

    label: str
    policy: Policy
    kind: str
    observations: str | tuple[str, ...] | None

    def on(self, experiment: Experiment) -> Experiment:
        """This policy's own experiment, in which it meets the same episodes as the others."""
        return experiment.on(self.kind, self.observations)


def lineup(target: Target, policies: Policies | None = None) -> list[Entry]:
    """`policies` is one, a list, or a dict by label; by default every baseline. Each may be an (id, policy) pair.

    An environment in place of a pair's id brings its wrappers, as does the environment behind `target`.
    """
    plant, kind = target.origin.plant_type, target.origin.kind
    if policies is None:
        policies = baselines.names(plant)
    labelled: list[tuple[str, Any]]
    if isinstance(policies, Mapping):
        labelled = [(str(label), policy) for label, policy in policies.items()]
    else:
        labelled = [("", policy) for policy in (policies if isinstance(policies, list | tuple) else [policies])]
    if not labelled:
        raise ValueError(f"there is no policy to run on {plant.name}; give one")
    entries: dict[str, Entry] = {}
    for label, policy in labelled:
        entry = _placed(target, policy)
        name = label = label or entry.label
        count = 1
        while label in entries:
            count += 1
            label = f"{name} ({count})"
        entries[label] = entry._replace(label=label)
    if kind and kind not in (kinds := dict.fromkeys(entry.kind for entry in entries.values())):
        ids = " and ".join(env_id(plant, each) for each in kinds)
        note(f"Nothing ran on {env_id(plant, kind)}: each policy runs on its own kind of action, here on {ids}.")
    return list(entries.values())


def _placed(target: Target, placed: Placed) -> Entry:
    plant, usual = target.origin.plant_type, target.origin.kind
    place, spelling = placed if isinstance(placed, tuple) else (None, placed)
    own = None if place is None else Target.of(place, {})
    has_env = own is not None and not isinstance(place, str)
    policy = resolve(spelling, plant, given=own.wrappers if own and has_env else target.wrappers)
    label, observations = spelling if isinstance(spelling, str) else policy.name, policy.observations
    if isinstance(policy, Runnable):
        start_afresh(policy.memory, policy.name)
    if own and (own.origin.plant.name != plant.name or own.origin.kind is None):
        raise ValueError(f"{own.origin.id if has_env else place} is not an id of {plant.name}")
    if own and has_env:
        observations = observations or own.origin.unchecked.structure[OBSERVATIONS] or ("default",)
        stated = ["scenario"] * (own.origin.study.given != "random") + [*own.origin.keywords]
        if left := [name for name in stated if name != "observations"]:
            note(f"The environment of {policy.name} brings only its id, observations and wrappers, not its {left[0]}.")
    if (kind := own.origin.kind if own else policy.kind_on(plant) or usual) is None:
        ids = ", ".join(env_id(plant, kind) for kind in plant.actions)
        raise ValueError(f"cannot tell which actions {policy.name} gives; name an id, in (id, policy): {ids}")
    if kind not in plant.actions:
        raise ValueError(f"{policy.name} gives actions of the kind {kind}, which {plant.name} does not take")
    if target.wrappers and isinstance(policy, Runnable) and policy.wrappers and not has_env and kind != usual:
        raise ValueError(
            f"{policy.name} runs on {env_id(plant, kind)}, and the wrappers given are around {target.origin.id}; "
            "give each policy with its own environment, as the pair (env, policy)"
        )
    return Entry(label, policy, kind, observations)
