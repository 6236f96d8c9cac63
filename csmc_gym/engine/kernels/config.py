"""All that a batch is built from: what shapes its code, and the numbers that the code reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from csmc_gym.engine.driver import TOLERANCE
from csmc_gym.engine.kernels.structure import Structure
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind
from csmc_gym.scenarios.scenario import Knots


@dataclass(frozen=True)
class Config:
    """A structure, and the values that its compiled code reads.

    `given` holds the values from the keywords by row, each as one number for all members or as an array with one for
    each. `schedule` holds the course of each parameter that a written scenario changes. `steady_from` is the time from
    which a preset's `rated` scenario is at its operating point.
    """

    structure: Structure
    given: Mapping[str, Any]
    schedule: Mapping[str, Knots]
    preset: str | None = None
    steady_from: float = np.inf

    @property
    def plant(self) -> Plant:
        return self.structure.plant

    @property
    def id(self) -> str:
        return f"{self.plant.name}-{self.structure.action.kind}-v{self.plant.version}"

    def nominal(self) -> dict[str, Any]:
        """The parameters before mismatch, events and random draws; for a range, its middle."""
        lows = {name: self.given[Kind.GIVEN("params", name)] for name in self.plant.parameters}
        return {name: (low + self.given.get(Kind.GIVEN("params", name, "high"), low)) / 2 for name, low in lows.items()}

    def start_up(self, end: float) -> float:
        """The seconds that metrics leave out by default, when their window stops at `end`."""
        if self.steady_from < 0.95 * end:
            return self.steady_from
        return self.plant.settling_time if self.plant.settling_time < end / 2 else 0.0

    def longest_episode(self) -> int:
        """Returns the number of periods in the longest episode of any member."""
        duration, Ts = self.given[Kind.GIVEN("duration")], self.given[Kind.GIVEN("params", "Ts")]
        limit = self.given[Kind.GIVEN("step_limit")]
        if not duration:
            return self.plant.random_periods if limit == np.inf else int(limit)
        return int(min(np.ceil(duration / np.min(Ts) - TOLERANCE), limit))
