"""A power switch: what its transistor and its diode lose, and how they heat."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from csmc_gym.base.vectors import Value

KINDS = ("IGBT", "MOSFET")
# Of a current in A and a junction temperature in °C, or of a current, a voltage and that temperature.
Drop = Callable[[Value, Value], Value]
Energy = Callable[[Value, Value, Value], Value]


class Foster(NamedTuple):
    """A thermal network from the junction to the case, as terms whose temperature rises add up."""

    R: tuple[float, ...]
    tau: tuple[float, ...]

    @classmethod
    def from_cauer(cls, R: tuple[float, ...], C: tuple[float, ...]) -> "Foster":
        """Node k has C[k], and R[k] leads on to the next node or to the case. The junction comes first."""
        onward, roots = 1 / np.array(R), np.sqrt(C)
        conductance = np.diag(onward + np.append(0, onward[:-1])) - np.diag(onward[:-1], 1) - np.diag(onward[:-1], -1)
        rates, modes = np.linalg.eigh(conductance / np.outer(roots, roots))
        return cls(tuple((modes[0] ** 2 / (C[0] * rates)).tolist()), tuple((1 / rates).tolist()))


class Transistor(NamedTuple):
    kind: str
    drop: Drop
    reverse_drop: Drop  # of a MOSFET's channel
    turn_on: Energy
    turn_off: Energy
    thermal: Foster


class Diode(NamedTuple):
    drop: Drop
    recovery: Energy
    thermal: Foster | None  # None if it heats its transistor's junction


class Limit(NamedTuple):
    """The most of `i`, `v` or `T` that a device is described for, and the words for it."""

    quantity: str
    value: float
    what: str


@dataclass(frozen=True, eq=False, repr=False)
class Device:
    """A transistor with its antiparallel diode. `load_device` makes one.

    Every method takes numbers or arrays. Currents in A and voltages in V are positive, and `T` is the junction's
    temperature in °C. Results are never negative.

    Attributes:
        name: The part's name.
        definition: Plain data from which `load_device` makes it again, without any file.
        R_case: The thermal resistance from a package's case to the sink, in K/W.
        package: "leg" if a whole leg shares one case, and "discrete" if each switch has its own.
    """

    name: str
    transistor: Transistor | None
    diode: Diode | None
    R_case: float
    package: str
    limits: tuple[Limit, ...]
    definition: Mapping[str, Any] = field(default_factory=dict)

    def turn_on(self, i: Value, v: Value, T: Value) -> Value:
        """The transistor's energy, in J, for turning a current on against a voltage."""
        return np.maximum(self._transistor().turn_on(i, v, T), 0.0)

    def turn_off(self, i: Value, v: Value, T: Value) -> Value:
        """The transistor's energy, in J, for turning a current off."""
        return np.maximum(self._transistor().turn_off(i, v, T), 0.0)

    def recovery(self, i: Value, v: Value, T: Value) -> Value:
        """The diode's energy of reverse recovery, in J."""
        return np.maximum(self._diode().recovery(i, v, T), 0.0)

    def drop(self, i: Value, T: Value) -> Value:
        """The voltage, in V, across the conducting transistor, or across the diode if that is all there is."""
        return np.maximum((self.transistor or self._diode()).drop(i, T), 0.0)

    def reverse_drop(self, i: Value, T: Value) -> Value:
        """The voltage, in V, across a MOSFET's channel while the current flows backwards through it."""
        return np.maximum(self._transistor().reverse_drop(i, T), 0.0)

    def diode_drop(self, i: Value, T: Value) -> Value:
        """The voltage, in V, across the conducting diode."""
        return np.maximum(self._diode().drop(i, T), 0.0)

    def parts(self) -> tuple[Transistor, Diode]:
        return self._transistor(), self._diode()

    def _transistor(self) -> Transistor:
        if self.transistor is None:
            raise ValueError(f"{self.name} is a diode alone; load a transistor's file, and give this one as diode=")
        return self.transistor

    def _diode(self) -> Diode:
        if self.diode is None:
            raise ValueError(
                f"{self.name} is a transistor alone; give load_device its diode's file too, as body_diode= if it is "
                "the same chip, or else as diode="
            )
        return self.diode

    @cached_property
    def _identity(self) -> str:
        return json.dumps(self.definition, sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Device) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"<Device {self.name}>"
