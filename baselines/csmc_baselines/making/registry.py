"""Users' own controllers, by name."""

import traceback
from functools import partial
from typing import Any, TypeVar

import cloudpickle

from csmc_baselines.controller import Controller
from csmc_baselines.controllers import ALL
from csmc_baselines.making import mistakes
from csmc_gym.base import note
from csmc_gym.model import PLANTS, on_every_load

# This list must not grow. A baseline that is added later gives way to a user's controller that has its name already.
TAKEN = frozenset(
    "sbi csa zcsa d0-rule d0-scheduled predictive mpc deadbeat pi foc dtc smc-table smc-vc energy-smc feedback-smc pr "  # noqa: SIM905
    "vsi-d0 vsi-d0-small vsi-duty vsi-vector im-d0".split()
)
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
        raise mistakes.in_class(controller, "name", f"has the name {name!r}, which is taken by {owner}; choose another")
    REGISTERED[name] = controller


def every_controller() -> list[type[Controller]]:
    return [*(controller for controller in ALL if controller.name not in REGISTERED), *REGISTERED.values()]


def by_name(policy: Any) -> Any:
    """The name of a controller that is given as its class. Any other policy stays as it is."""
    if not (isinstance(policy, type) and issubclass(policy, Controller)):
        return policy
    if policy not in every_controller():
        raise ValueError(f"{policy.__name__} is not registered; put @csmc_baselines.register_controller above it")
    return policy.name


class Carrying(str):
    """The text that names a user's controller, with its class, so that a worker process needs no registration."""

    controller: type[Controller]

    def __reduce__(self) -> tuple[Any, ...]:
        # cloudpickle stores an importable class as its name, and one from a file, script or notebook whole.
        return _arrive, (str(self), cloudpickle.dumps(self.controller))


def _arrive(text: str, controller: bytes) -> Carrying:
    return carrying(text, cloudpickle.loads(controller))


def carrying(text: str, controller: type[Controller]) -> Carrying:
    carried = Carrying(text)
    carried.controller = controller
    return carried
