"""What a real sensor and its converter do to a measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value
from csmc_gym.model.row_kinds import Kind


@dataclass(frozen=True)
class Sensor:
    """One sensor a phase. `offset` and `gain_error` are a bound to draw within each episode, or a value a phase."""

    noise: float = 0.0
    offset: float | tuple[float, ...] = 0.0
    gain_error: float | tuple[float, ...] = 0.0
    resolution: float = 0.0
    full_scale: float = 0.0

    @classmethod
    def parse(cls, name: str, given: object, unit: str) -> "Sensor":
        values: dict[str, Any] = {}
        for key, value in checks.table(f"sensors[{name!r}]", given, [field.name for field in fields(cls)]).items():
            what, high, in_unit = (f"{key} of sensor {name}", *((1.0, "") if key == "gain_error" else (1e12, unit)))
            if key in ("offset", "gain_error") and isinstance(value, list | tuple):
                values[key] = tuple(checks.number(what, part, -high, high, in_unit) for part in value)
            else:
                signed = key in ("offset", "gain_error") and isinstance(value, str)
                values[key] = checks.number(
                    what, value.strip().removeprefix("±") if signed else value, 0, high, in_unit
                )
        return cls(**values)

    def read(self, name: str, phases: Sequence[Value]) -> tuple[Value, ...]:
        def error(key: str, k: int) -> Value:
            value = getattr(self, key)
            if not isinstance(value, tuple):
                return value * (2 * Kind.UNIFORM.read("sensor", name, k, key) - 1)
            if len(value) != len(phases):
                raise ValueError(f"{key} of sensor {name} needs {len(phases)} values, one a phase; got {len(value)}")
            return value[k]

        readings = []
        for k, true in enumerate(phases):
            value = true * (1 + error("gain_error", k)) + error("offset", k) + self.noise * Kind.NORMAL.read(name, k)
            if self.resolution:
                value = self.resolution * np.floor(value / self.resolution + 0.5)
            readings.append(np.clip(value, -self.full_scale, self.full_scale) if self.full_scale else value)
        return tuple(readings)
