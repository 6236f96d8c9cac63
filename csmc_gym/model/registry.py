"""Which plants exist, and their Gymnasium ids."""

from typing import Any, TypeVar

import cloudpickle
import gymnasium as gym

from csmc_gym.base import checks
from csmc_gym.base.ownership import is_ours
from csmc_gym.model.actions import ACTION_KINDS
from csmc_gym.model.declarations import check_declarations
from csmc_gym.model.plant import Plant

PLANTS: dict[str, type[Plant]] = {}
# The `PlantSource` of each plant that came from a file. It is what another process needs to load the plant.
SOURCES: dict[type[Plant], Any] = {}

# This list must not grow. A built-in plant that is added later gives way to a user's plant that has its name already.
TAKEN = ("VSI", "IM", "PMSM", "RLE", "Grid", "FourLeg")

P = TypeVar("P", bound=type[Plant])


class PlantName(str):
    """A plant's name that takes the plant along when it is pickled, so that a worker process needs no import."""

    plant: type[Plant]

    def __new__(cls, plant: type[Plant]) -> "PlantName":
        name = super().__new__(cls, plant.name)
        name.plant = plant
        return name

    def __deepcopy__(self, memo: object) -> "PlantName":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # cloudpickle stores an importable class as its name, and one from a script or notebook whole.
        return _arrive, (str(self), SOURCES.get(self.plant) or cloudpickle.dumps(self.plant))


def _arrive(name: str, definition: Any) -> PlantName:
    plant = cloudpickle.loads(definition) if isinstance(definition, bytes) else definition.plant(name)
    if is_free(name) and not (is_ours(plant) and name in PLANTS):
        register_plant(plant)
    return PlantName(plant)


def register_plant(plant: P) -> P:
    """Registers `<name>-<action>-v<version>` for each action kind of a `Plant` subclass. Also works as a decorator."""
    if not (isinstance(plant, type) and issubclass(plant, Plant)):
        raise ValueError(f"register_plant takes a subclass of csmc_gym.Plant, got {plant!r}")
    if "name" not in vars(plant):
        plant.name = plant.__name__
    if plant.legs != 3 and plant.actions == ACTION_KINDS:
        plant.actions = ("Duty", "Vector")
    check_declarations(plant)
    if earlier := PLANTS.get(plant.name):
        # The same class again is a notebook cell that ran twice, or a file that was edited or copied.
        again = earlier.__name__ == plant.__name__ and not is_ours(earlier)
        if not (again or is_free(plant.name) or is_ours(plant)):
            owner = "csmc-gym" if is_ours(earlier) else f"the class {earlier.__name__}"
            raise ValueError(f"the plant name {plant.name!r} is taken by {owner}; choose another")
        unregister_plant(plant.name)
    PLANTS[plant.name] = plant
    for kind in plant.actions:
        gym.register(env_id(plant, kind), **registration(plant, kind))
    return plant


def registration(plant: type[Plant], kind: str) -> dict[str, Any]:
    """The fields of an id's `EnvSpec`."""
    return {
        "entry_point": "csmc_gym.envs:ConverterEnv",
        "vector_entry_point": "csmc_gym.envs:ConverterVectorEnv",
        "kwargs": {"plant": plant.name if is_ours(plant) else PlantName(plant), "action": kind},
        "disable_env_checker": True,
        "order_enforce": False,
    }


def unregister_plant(name: str) -> None:
    plant = PLANTS.pop(name)
    for kind in ACTION_KINDS:
        gym.registry.pop(env_id(plant, kind), None)


def is_free(name: str) -> bool:
    """Whether a user's plant can take this name without replacing another user's plant."""
    return name not in PLANTS or (is_ours(PLANTS[name]) and name not in TAKEN)


def env_id(plant: type[Plant], kind: str) -> str:
    return f"{plant.name}-{kind}-v{plant.version}"


def find_plant(name: str) -> type[Plant]:
    if isinstance(name, PlantName):
        return name.plant
    return PLANTS[checks.choice("plant", checks.proper_case(name, PLANTS), PLANTS)]


def parse_target(target: str) -> tuple[type[Plant], str | None]:
    """The plant and action kind of an id, or the plant of a name, in any letter case."""
    known: dict[str, tuple[type[Plant], str | None]] = {name: (plant, None) for name, plant in PLANTS.items()}
    known |= {env_id(plant, kind): (plant, kind) for plant in PLANTS.values() for kind in plant.actions}
    name = checks.proper_case(target.removeprefix("csmc_gym:"), known) if isinstance(target, str) else target
    if not isinstance(name, str) or name not in known:
        # All ids would fill a screen, so only those of the plant that was meant are offered.
        first = str(name).partition("-")[0].lower()
        offered = [*PLANTS, *(each for each in known if each.lower().startswith(f"{first}-"))]
        raise ValueError(checks.unknown("plant or id", name, offered))
    return known[name]
