"""Which controllers there are, users' own among them, and which of them suit a plant."""

import traceback
from collections.abc import Sequence
from functools import partial
from typing import TypeVar

from csmc_baselines.controller import Controller
from csmc_baselines.controllers import ALL
from csmc_baselines.making import mistakes
from csmc_gym import Plant
from csmc_gym.base import note
from csmc_gym.engine import program_for
from csmc_gym.experiment import Experiment
from csmc_gym.model import PLANTS, level_count, on_every_load

# The policies of the first release. Stored sweeps that ran every policy are known by them.
FIRST_POLICIES = frozenset(
    "sbi csa zcsa d0-rule d0-scheduled predictive mpc deadbeat pi foc dtc smc-table smc-vc energy-smc feedback-smc pr "  # noqa: SIM905
    "vsi-d0 vsi-duty vsi-vector im-d0".split()
)
# This list must not grow. A baseline that is added later gives way to a user's controller that has its name already.
TAKEN = FIRST_POLICIES | {"vsi-d0-small"}
REGISTERED: dict[str, type[Controller]] = {}

C = TypeVar("C", bound=type[Controller])


def register_controller(controller: C) -> C:
    """Makes a `Controller` subclass known by its name, wherever a baseline's name goes. Also works as a decorator."""
    if not (isinstance(controller, type) and issubclass(controller, Controller)):
        raise ValueError(f"register_controller takes a subclass of csmc_baselines.Controller, got {controller!r}")
    if "defined_at" not in vars(controller):
        caller = traceback.extract_stack(limit=2)[0]
        controller.defined_at = caller.filename, caller.lineno or 0
    mistakes.check_declarations(controller)
    for name in controller.plants:
        if name in PLANTS:
            mistakes.check_options(controller, PLANTS[name]())
    _add(controller)
    on_every_load(partial(_add, controller))
    if any(other.name == controller.name for other in ALL):
        note(f"{controller.name} now means your class {controller.__name__}, in place of the baseline of that name.")
    return controller


def _add(controller: type[Controller]) -> None:
    name, earlier = controller.name, REGISTERED.get(controller.name, controller)
    # The same class again is a notebook cell that ran twice, or a file that was edited or copied.
    if name in TAKEN or earlier.__name__ != controller.__name__:
        owner = "csmc-gym" if name in TAKEN else f"the class {earlier.__name__}"
        raise mistakes.in_class(controller, f"has the name {name!r}, which is taken by {owner}; choose another")
    REGISTERED[name] = controller


def every_controller() -> list[type[Controller]]:
    return [*(controller for controller in ALL if controller.name not in REGISTERED), *REGISTERED.values()]


def controllers_for(
    plant: type[Plant], observation_names: Sequence[str] | None = None, among: Sequence[type[Controller]] = ()
) -> dict[str, type[Controller]]:
    """The baselines and users' controllers of a plant by name: its own, and shared ones that its observation allows."""
    if observation_names is None:
        observation_names = program_for(Experiment(plant).unchecked.structure).observation_names
    every = among or every_controller()
    seen = {name.removesuffix("_re") for name in observation_names}
    shared = [c for c in every if not c.plants and plant.name not in c.excluded and seen >= set(c.needs)]
    shared = [c for c in shared if c.kind != "Vector" or c.levels == level_count(plant)]
    own = {c.name: c for c in every if plant.name in c.plants}
    usable = {c.name: c for c in shared if c.kind in plant.actions and (plant.legs == 3 or c.defined_at)}
    names = [*(name for name in own if name not in usable), *usable]
    return {c.name: c for c in sorted(((usable | own)[name] for name in names), key=lambda c: c.rank)}
