"""A bridge built from one device on one heat sink: who conducts, who switches, and what heats whom."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base import checks
from csmc_gym.devices.device import Device

CASE_TAU, SINK_TAU = 1.0, 60.0
USUAL_COOLING = {"T_ambient": 40.0, "R_sink": 0.1}
COOLING_UNITS = {"T_ambient": "°C", "R_sink": "K/W", "T_junction": "°C"}

# For each number of levels: by the leg's level and the sign of its current, who carries it between IGBTs.
CARRIERS = {
    2: {(1, 1): "T1", (1, -1): "D1", (-1, 1): "D2", (-1, -1): "T2"},
    3: {(1, 1): "T1 T2", (1, -1): "D1 D2", (0, 1): "D5 T2", (0, -1): "T3 D6", (-1, 1): "D3 D4", (-1, -1): "T3 T4"},
}
# For each step between two levels, from the top: by the current's sign, the transistor and the diode that trade it.
PAIRS = {
    2: [{1: ("T1", "D2"), -1: ("T2", "D1")}],
    3: [{1: ("T1", "D5"), -1: ("T3", "D1")}, {1: ("T2", "D4"), -1: ("T4", "D6")}],
}
# What shares a case unless the whole leg does.
SWITCHES = {2: ["T1 D1", "T2 D2"], 3: ["T1 D1", "T2 D2", "T3 D3", "T4 D4", "D5", "D6"]}


def checked_cooling(given: object) -> dict[str, Any]:
    """A held `T_junction`, or else `T_ambient` and `R_sink`."""
    cooling = checks.table("cooling", given, COOLING_UNITS)
    if "T_junction" in cooling and len(cooling) > 1:
        raise ValueError("cooling takes T_junction, which holds the temperature, or T_ambient and R_sink, not both")
    return {
        name: checks.number(name, value, *((0, 1000) if name == "R_sink" else (-100, 250)), COOLING_UNITS[name])
        for name, value in (cooling if "T_junction" in cooling else USUAL_COOLING | cooling).items()
    }


class Route(NamedTuple):
    """One way for the current through a leg. `drops` names each part on it, and the method of `Device` for its drop."""

    level: int
    sign: int
    blanked: bool | None  # whether it is taken only in the dead time, or only outside it
    drops: Mapping[str, str]


class Network(NamedTuple):
    """Thermal terms. Each is driven by the power of the parts from `first` to before `stop`, and warms those."""

    R: NDArray[np.float64]
    tau: NDArray[np.float64]
    first: NDArray[np.int64]
    stop: NDArray[np.int64]


@dataclass(frozen=True)
class Stage:
    """Either `T_junction` is held, or the sink has `R_sink` to `T_ambient`.

    Attributes:
        blanks: Whether there is a dead time.
        synchronous: Whether a MOSFET is turned on while the current flows backwards, as against leaving it to a diode.
        return_level: The level of the link to which the legs' currents return, such as -1 in a buck, if known.
    """

    device: Device
    legs: int
    levels: int
    blanks: bool
    synchronous: bool = True
    T_ambient: float = 0.0
    R_sink: float = 0.0
    T_junction: float | None = None
    return_level: float | None = 0.0

    @property
    def parts(self) -> list[str]:
        """Of one leg."""
        return " ".join(SWITCHES[self.levels]).split()

    @property
    def conducts_backwards(self) -> bool:
        return self.synchronous and self.device.parts()[0].kind == "MOSFET"

    @property
    def uses_body_diodes(self) -> bool:
        return self.blanks and self.conducts_backwards

    def routes(self) -> Iterator[Route]:
        for (level, sign), names in CARRIERS[self.levels].items():
            drops = {name: "drop" if name[0] == "T" else "diode_drop" for name in names.split()}
            if level * sign >= 0 or not self.conducts_backwards:
                yield Route(level, sign, None, drops)
                continue
            # A MOSFET conducts backwards itself, except that the one next to the rail is off in the dead time.
            channels = {f"T{name[1]}": "reverse_drop" for name in drops}
            yield Route(level, sign, False if self.blanks else None, channels)
            if self.blanks:
                outer = min(channels) if level > 0 else max(channels)
                inner = {name: law for name, law in channels.items() if name != outer}
                yield Route(level, sign, True, {f"D{outer[1]}": "diode_drop", **inner})

    @cached_property
    def temperatures(self) -> tuple[float, ...]:
        """Losses are booked at these, and are linear between and beyond them. Two do for datasheet values."""
        if self.T_junction is not None:
            return (self.T_junction,)
        device, grid = self.device, np.arange(25.0 * min(self.T_ambient // 25, 5), 176.0, 25.0)
        i, v = (
            min((limit.value for limit in device.limits if limit.quantity == name), default=usual) * shares
            for name, usual, shares in (("i", 50.0, np.array([[0.1], [0.4], [1.0]])), ("v", 800.0, 0.5))
        )
        laws = [law(i, grid) for law in (device.drop, device.reverse_drop, device.diode_drop)]
        laws += [law(i, v, grid) for law in (device.turn_on, device.turn_off, device.recovery)]
        curves = np.concatenate([np.broadcast_to(law, (3, len(grid))) for law in laws])
        kept = list(range(len(grid)))
        for k in kept[1:-1]:
            rest = [j for j in kept if j != k]
            if all(np.ptp(c - np.interp(grid, grid[rest], c[rest])) <= 1e-3 * c.max() for c in curves):
                kept = rest
        return tuple(grid[kept].tolist())

    @cached_property
    def network(self) -> Network:
        transistor, diode = self.device.parts()
        count, discrete = len(self.parts), self.device.package == "discrete"
        terms, first = [(self.R_sink, SINK_TAU, 0, self.legs * count)], 0
        for _ in range(self.legs):
            terms += [(self.device.R_case, CASE_TAU, first, first + count)] * (not discrete)
            for size in (len(names.split()) for names in SWITCHES[self.levels]):
                stop = first + size
                terms += [(self.device.R_case, CASE_TAU, first, stop)] * discrete
                junctions = [(diode.thermal or transistor.thermal, first, stop)]
                if diode.thermal and size == 2:
                    junctions = [(transistor.thermal, first, first + 1), (diode.thermal, first + 1, stop)]
                terms += [(R, tau, a, b) for foster, a, b in junctions for R, tau in zip(*foster, strict=True)]
                first = stop
        return Network(*map(np.array, zip(*terms, strict=True)))
