"""The choices that change the compiled code. Parameter values and event times are not among them."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import cloudpickle

from csmc_gym.compiler.transcript import Transcribed
from csmc_gym.devices.stage import Stage
from csmc_gym.engine.kernels.definition import Definition, define_reward
from csmc_gym.model.actions import Action
from csmc_gym.model.plant import Plant
from csmc_gym.model.registry import PlantName
from csmc_gym.model.row_kinds import Kind
from csmc_gym.model.sensors import Sensor

# Rows that exist only after an adjustment: which of the structure's starts a lane's next episode takes, and the
# switching weight of its present episode.
START, WEIGHT = Kind.GIVEN("start_number"), Kind.PROGRESS("switching_weight")

PRECISIONS = ("float64", "float32")


class Start(NamedTuple):
    """One way to begin an episode: the parameters that a random one leaves alone, and the states that are given."""

    pinned: frozenset[str]
    states: frozenset[str]


@dataclass(frozen=True)
class Structure:
    plant_type: type[Plant]
    options: tuple[tuple[str, Any], ...]
    # Made once, like the trace of `reward`, and then shared by every structure that is derived from this one.
    definition: Definition = field(compare=False, repr=False)
    action: Action
    delay: float
    dead_time: float
    min_pulse: float
    sensors: tuple[tuple[str, Sensor], ...]
    switching_weight: float
    reward: Callable[..., Any] | None
    random: bool
    pinned: frozenset[str]
    mismatched: frozenset[str]
    ranged: frozenset[str]  # "params/<name>" or "mismatch/<name>"
    scheduled: tuple[str, ...]
    metered: bool = False
    observations: tuple[str, ...] | None = None  # None is the plant's own
    precision: str = PRECISIONS[0]
    stage: Stage | None = None  # the device and its cooling
    loss_weight: float = 0.0
    keeps_ledger: bool = False  # whether the meter books the device's losses too
    # Added by adjustments, after the environment was made.
    weight_varies: bool = False
    later_starts: tuple[Start, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.reward, Transcribed):
            object.__setattr__(self, "reward", define_reward(self.reward))

    @property
    def starts(self) -> tuple[Start, ...]:
        return Start(self.pinned, frozenset()), *self.later_starts

    @property
    def single(self) -> bool:
        return self.precision == "float32"

    @property
    def follows_gates(self) -> bool:
        """Whether anything depends on where the edges are."""
        weighed = self.switching_weight or self.weight_varies
        return bool(self.dead_time or self.min_pulse or weighed or self.reward or self.metered)

    @property
    def prices_losses(self) -> bool:
        return bool(self.stage and (self.loss_weight or self.reward))

    @property
    def books_losses(self) -> bool:
        return self.keeps_ledger or self.prices_losses

    @property
    def plant(self) -> Plant:
        return self.definition.plant

    def __deepcopy__(self, memo: Any) -> "Structure":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle cannot store a plant from a file or a notebook, nor a lambda as the reward.
        rest = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "plant_type"}
        rest["definition"] = self.definition.stored()
        return _restore, (PlantName(self.plant_type), cloudpickle.dumps(rest))


def _restore(name: PlantName, rest: bytes) -> Structure:
    values = cloudpickle.loads(rest)
    values["definition"] = Definition(name.plant, dict(values["options"]), values.get("definition"))
    return Structure(plant_type=name.plant, **values)
