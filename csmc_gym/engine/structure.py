"""Everything that changes the compiled code. Parameter values and event times do not."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from csmc_gym.actions import Action
from csmc_gym.plant import Plant
from csmc_gym.sensors import Sensor


@dataclass(frozen=True)
class Structure:
    plant_type: type[Plant]
    options: tuple[tuple[str, Any], ...]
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

    @property
    def follows_gates(self) -> bool:
        """Whether anything depends on where the edges are."""
        return bool(self.dead_time or self.min_pulse or self.switching_weight or self.reward or self.metered)

    @cached_property
    def plant(self) -> Plant:
        return self.plant_type(**dict(self.options))
