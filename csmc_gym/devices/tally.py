"""From a leg's levels and currents to the joules of each part, alike for a trace's arrays and a kernel's values.

Within a period only sums of the current are kept, and the device's laws are applied once, at its end. A drop is read at
the mean current of the charge that passed, which is exact for a straight line. Two edges of one kind in a period are
both read at their mean current.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from csmc_gym.base.vectors import Value
from csmc_gym.devices.stage import PAIRS, Route, Stage

CONDUCTION, SWITCHING = range(2)
TINY = 1e-30

Sums = dict[str, Value]


class Edge(NamedTuple):
    """A kind of edge: between which two levels, with which sign of the current, and whether a transistor turns on."""

    step: int
    sign: int
    on: bool


class Tally:
    """If only the total is asked for, a leg is `mirrored` onto its upper half, which halves the work."""

    def __init__(self, stage: Stage, *, mirrored: bool = False) -> None:
        self.stage, self.mirrored = stage, mirrored
        self.routes = [route for route in stage.routes() if route.level >= 0 or not mirrored]
        signs = (1,) if mirrored else (1, -1)
        self.edges = [Edge(k, sign, on) for k in range(stage.levels - 1) for sign in signs for on in (True, False)]
        self.names = [f"{what}{k}" for k in range(len(self.routes)) for what in ("charge", "square")]
        self.names += [f"{what}{k}" for k in range(len(self.edges)) for what in ("edges", "switched")]

    def _height(self, level: Value, step: int) -> Value:
        """Rises by 1 as the leg goes up through a step."""
        return 0.5 * level if self.stage.levels == 2 else (np.maximum, np.minimum)[step](level, 0.0)

    def _taken(self, route: Route, level: Value, blanked: Value, h: Value) -> Value:
        if self.stage.levels == 3:
            h = np.where(abs((abs(level) if self.mirrored else level) - route.level) < 0.5, h, 0.0)
        elif not self.mirrored:
            h = np.where(level > 0, *((h, 0.0) if route.level > 0 else (0.0, h)))
        return h if route.blanked is None else np.where(blanked, *((h, 0.0) if route.blanked else (0.0, h)))

    def conducted(self, level: Value, blanked: Value, a: Value, b: Value, h: Value) -> Sums:
        """Twice the integral of |i| and thrice that of i² on each route, while i runs straight from `a` to `b`."""
        if self.mirrored:
            a, b = (i * (level if self.stage.levels == 2 else np.where(level < 0, -1.0, 1.0)) for i in (a, b))
        forward = np.maximum(a, 0.0), np.maximum(b, 0.0)
        ends, sums = {1: forward, -1: (forward[0] - a, forward[1] - b)}, Sums()
        rate = h / (sum(ends[1]) + sum(ends[-1]) + TINY)
        for k, route in enumerate(self.routes):
            start, end = ends[route.sign]
            both = start + end
            time = self._taken(route, level, blanked, rate * both)
            sums |= {f"charge{k}": time * both, f"square{k}": time * (both * both - start * end)}
        return sums

    def switched(self, before: Value, level: Value, i: Value) -> Sums:
        """The count of each kind of edge, and the current that it switched."""
        sums = Sums()
        for k, (step, sign, on) in enumerate(self.edges):
            rise = self._height(level, step) - self._height(before, step)
            # A transistor turns on if the leg moves the way that its current flows.
            along = rise * (i if self.mirrored else np.where(sign * i > 0, i, 0.0))
            current = np.maximum(along, 0.0) if on else np.maximum(along, 0.0) - along
            sums |= {f"edges{k}": np.where(current > 0, 1.0, 0.0), f"switched{k}": current}
        return sums

    def joules(
        self, sums: Mapping[str, Value], voltages: Sequence[Value], T: float
    ) -> Iterator[tuple[int, str, Value]]:
        """Each kind of loss, part and energy of a period. `voltages` lie between the levels, from the top."""
        device = self.stage.device
        for k, route in enumerate(self.routes):
            charge = sums[f"charge{k}"]
            i = sums[f"square{k}"] / (1.5 * charge + TINY)
            for part, law in route.drops.items():
                yield CONDUCTION, part, charge * (0.5 * getattr(device, law)(i, T))
        for k, (step, sign, on) in enumerate(self.edges):
            count, (transistor, diode) = sums[f"edges{k}"], PAIRS[self.stage.levels][step][sign]
            i = sums[f"switched{k}"] / np.maximum(count, 1.0)
            laws = {transistor: device.turn_on, diode: device.recovery} if on else {transistor: device.turn_off}
            for part, energy in laws.items():
                yield SWITCHING, part, np.where(count > 0, count * energy(i, voltages[step], T), 0.0)


def between_levels(levels: int, link: Value, middle: Value) -> list[Value]:
    """The voltages that edges switch, from the top. The middle point stands `middle` above half the link."""
    return [link] if levels == 2 else [0.5 * link - middle, 0.5 * link + middle]


def leg_voltage(level: Value, link: Value, middle: Value, return_level: float | None) -> Value:
    """Against the level to which the current returns."""
    return 0.5 * link * level + (1 - abs(level)) * middle - 0.5 * (return_level or 0.0) * link
