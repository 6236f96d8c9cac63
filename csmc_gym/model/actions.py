"""The action kinds: what the agent chooses, and how that becomes pulses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from csmc_gym.base.vectors import Value
from csmc_gym.model import modulators
from csmc_gym.model.modulators import Pulse

ACTION_KINDS = ("cSMC", "zCSA", "Duty", "Vector")


@dataclass(frozen=True)
class Action:
    kind: str
    legs: int
    pulse_order: str

    @property
    def size(self) -> int:
        return {"zCSA": 3, "Duty": self.legs}.get(self.kind, 1)

    @property
    def choices(self) -> int:
        """The number of discrete actions, or 0 for a continuous kind."""
        return 2**self.legs if self.kind == "Vector" else 0

    @property
    def pulsing_legs(self) -> int:
        """How many legs can switch inside one period."""
        return {"Vector": 0, "Duty": self.legs}.get(self.kind, 2)

    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.choices) if self.choices else spaces.Box(-1.0, 1.0, (self.size,), np.float32)

    def pulses(self, action: Sequence[Value], direction: Value) -> list[Pulse]:
        """The command for `action`; `direction` is the sliding law's."""
        if self.choices:
            return [Pulse(level, 0.0) for level in modulators.vector_legs(action[0], self.legs)]
        action = [np.clip(value, -1.0, 1.0) for value in action]
        if self.kind == "Duty":
            return modulators.centred(action)
        if self.kind == "zCSA":
            direction = action[0] + 1j * action[1]
        return modulators.zcsa(direction, (1 + action[-1]) / 2, self.pulse_order)
