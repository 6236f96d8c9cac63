"""Named signals over time, which is all that a plot needs of a trace."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import phases
from csmc_gym.traces.metrics import Array

# These and the gates hold their value until the next point; all others are linear between points.
HELD = ("u", "step", "action", "reward", "d0")


@dataclass(frozen=True, eq=False, repr=False)
class Waveforms:
    t: Array
    signals: Mapping[str, Array]
    info: Mapping[str, Any]

    def __contains__(self, name: str) -> bool:
        return name in self.signals

    def __getitem__(self, name: str) -> Array:
        if name in self.signals:
            return self.signals[name]
        stem, _, leg = str(name).rpartition("_")
        if stem in self.signals and self.signals[stem].ndim + np.iscomplexobj(self.signals[stem]) == 2:
            columns = dict(zip("abcn", self.phases(stem).T, strict=False))
            if leg in columns:
                return columns[leg]
        if name in ("bridge_power", "link_current"):
            raise ValueError(
                f"this trace has no {name}, since its plant leaves in doubt what its legs switch or where their "
                "currents return; the first is declared by the method link_voltage(self, x, p)"
            )
        raise ValueError(checks.unknown("signal", name, self.signals))

    def is_held(self, name: str) -> bool:
        """Whether a signal, or the signal that this is a phase of, holds its value until the next point."""
        held = (*HELD, self.info.get("gates"), *self.info.get("held", ()))
        return (name if name in self.signals else name.rpartition("_")[0]) in held

    def phases(self, name: str) -> Array:
        """A signal with a column a phase; a real signal has one column."""
        values = self[name]
        return np.stack(phases(values), -1) if np.iscomplexobj(values) else values.reshape(len(values), -1)
