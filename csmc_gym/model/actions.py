"""The action kinds: what the agent chooses, and how that becomes pulses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from csmc_gym.base.vectors import Value
from csmc_gym.model import modulators, three_levels
from csmc_gym.model.modulators import Pulse
from csmc_gym.model.three_levels import AnyPulse, LevelPulse, Midpoint

ACTION_KINDS = ("cSMC", "zCSA", "Duty", "Vector")


@dataclass(frozen=True)
class Action:
    kind: str
    legs: int
    pulse_order: str
    levels: int = 2

    @property
    def size(self) -> int:
        return {"zCSA": 3, "Duty": self.legs}.get(self.kind, 1)

    @property
    def choices(self) -> int:
        """The number of discrete actions, or 0 for a continuous kind."""
        return self.levels**self.legs if self.kind == "Vector" else 0

    @property
    def pulsing_legs(self) -> int:
        """How many pulses of different widths one period can have."""
        if self.levels == 3:  # a vector's only pulses are those that keep a leg from jumping between the rails
            return 1 if self.choices else self.legs
        return {"Vector": 0, "Duty": self.legs}.get(self.kind, 2)

    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.choices) if self.choices else spaces.Box(-1.0, 1.0, (self.size,), np.float32)

    @property
    def rest(self) -> float:
        """The level at which the legs start."""
        return 0.0 if self.levels == 3 else -1.0

    def vector_legs(self, number: Value) -> list[Value]:
        return (three_levels if self.levels == 3 else modulators).vector_legs(number, self.legs)

    def held(self, levels: Sequence[Value]) -> list[AnyPulse]:
        return [LevelPulse(level, level, 0.0) if self.levels == 3 else Pulse(level, 0.0) for level in levels]

    def centred(self, means: Sequence[Value]) -> Sequence[AnyPulse]:
        if self.levels == 2:
            return modulators.centred(means)
        return self.held(means) if self.choices else list(map(three_levels.phase_disposition, means))

    def pulses(self, action: Sequence[Value], direction: Value, midpoint: Midpoint | None = None) -> Sequence[AnyPulse]:
        """The command for `action`. The sliding kinds also take the law's `direction`, and balance the `midpoint`."""
        if self.choices:
            return self.held(self.vector_legs(action[0]))
        action = [np.clip(value, -1.0, 1.0) for value in action]
        if self.kind == "Duty":
            return self.centred(action)
        if self.kind == "zCSA":
            direction = action[0] + 1j * action[1]
        if self.levels == 3:
            means = three_levels.zcsa_means(direction, (1 + action[-1]) / 2)
            return self.centred(three_levels.balanced(means, midpoint))
        return modulators.zcsa(direction, (1 + action[-1]) / 2, self.pulse_order)
