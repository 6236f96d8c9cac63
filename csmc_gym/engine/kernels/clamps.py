"""Handles states that a user's `constrain` keeps within bounds, such as a diode's current.

The integration steps get shorter near the instant at which such a state reaches its bound or leaves it. Between those
instants the state rests on the bound, so the other states never see a value beyond it. A state's "free slope" is the
derivative that it would have without the bound.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from csmc_gym.base.vectors import Value
from csmc_gym.compiler import graph
from csmc_gym.compiler.analysis import dependents, evaluated
from csmc_gym.compiler.nesting import split
from csmc_gym.compiler.tangents import tangents
from csmc_gym.compiler.values import Complex, variable
from csmc_gym.engine.kernels import bridge, rows
from csmc_gym.engine.kernels.definition import is_users
from csmc_gym.engine.kernels.trials import TRIALS, trial_inputs
from csmc_gym.model.plant import Plant, Values, overrides
from csmc_gym.model.row_kinds import Kind

State = dict[str, Value]

# What `constrain` makes of a state this far out is its bound.
FAR = 1e20
# How far inside its bound, relative to it, a state is taken to be free.
MARGIN = 1e-5
# A step goes this share of the way to the expected instant, since `derivative` may jump there.
APPROACH = 0.97
# Within this share of a period, a step passes the instant, by enough to arrive even if its last slope is 0.
NEAR, PASSING = 4e-4, 1.25
SHORTEST = 1e-5


class Bound(NamedTuple):
    row: str  # a real state, or a part of a complex one, as in "z.re"
    side: int  # 1 if the state stays above it, and -1 if below


def _part(x: Mapping[str, Value], row: str) -> Value:
    name, _, part = row.partition(".")
    return x[name].imag if part == "im" else x[name].real


def _with(x: State, row: str, value: Value) -> State:
    name, _, part = row.partition(".")
    if part:
        value = Complex(value, x[name].imag) if part == "re" else Complex(x[name].real, value)
    return x | {name: value}


def _constrained(plant: Plant, x: State, p: Values) -> State:
    return x | rows.named(plant.constrain, rows.true_state(x), p, types=plant.states)


def _tried(plant: Plant) -> Iterator[tuple[str, list[int] | None]]:
    """Each row that `constrain` changes in some trials only, with the sides of its bounds, or None if it is no clamp.

    It is judged by what it does and not by how it is written.
    """
    x, p = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory), rows.true_parameters(plant)
    inputs, results = trial_inputs(plant), _constrained(plant, x, p)
    for row in rows.flatten({name: x[name] for name in plant.states}):

        def image(values: Value, row: str = row) -> Value:
            node = _part(results, row).node
            return evaluated([node], inputs | {Kind.STATE(row): values})[node] + np.zeros(TRIALS)

        low, high = image(-FAR), image(FAR)
        sides = [side for side, bound in ((1, low), (-1, high)) if np.any(abs(bound) < FAR / 2)]
        # Just outside, a clamp differs from a timer that is set back. Just inside, it may round to the bound.
        outside, inside = np.logspace(-30, 6, 37)[:, None], np.logspace(-2, 6, 17)[:, None]
        probes = np.vstack([low - outside, high + outside, low + inside, high - inside, inputs[Kind.STATE(row)]])
        images = image(probes)
        if np.all(np.isclose(images, np.clip(probes, low, high), 1e-9, 0) | np.isnan(images + low + high)):
            if sides and np.any(low < high):
                yield row, sides
        elif np.mean(images[-1] == probes[-1]) > 0.1:
            yield row, None


def unlocated(plant: Plant) -> list[str]:
    """The currents, and other states that the legs drive, that `constrain` limits in another way than by bounds."""
    if not (is_users(plant) and overrides(plant, Plant.constrain)):
        return []
    with graph.tracing():
        x = rows.true_state(rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory))
        u = bridge.voltage(plant, [variable("level")] + [0.0] * (plant.legs - 1))
        slopes = rows.named(plant.derivative, x, u, rows.true_parameters(plant), types=plant.states)
        found = dict.fromkeys(row.partition(".")[0] for row, sides in _tried(plant) if not sides)
    return [n for n in found if plant.units.get(n) == "A" or "level" in graph.inputs_of(split(slopes[n])[1])]


class Clamps:
    """The bounds of a plant's states. No built-in plant has a state that its equations drive past one."""

    def __init__(self, plant: Plant, p: Values) -> None:
        self.plant, self.p = plant, p
        self.bounds: list[Bound] = []
        if is_users(plant) and overrides(plant, Plant.constrain):
            with graph.tracing():
                self.bounds = [Bound(row, side) for row, sides in _tried(plant) for side in sides or ()]

    def level(self, x: State, bound: Bound) -> Value:
        """The bound's value, which may follow parameters and other states."""
        return _part(_constrained(self.plant, _with(x, bound.row, -bound.side * FAR), self.p), bound.row)

    def inside(self, x: State, margin: float = MARGIN) -> State:
        """Returns `x` with each resting state moved just off its bound, where `derivative` gives its free slope."""
        for bound in self.bounds:
            level, value = self.level(x, bound), _part(x, bound.row)
            edge = level + bound.side * margin * (1 + abs(level))
            x = _with(x, bound.row, np.where(value < edge if bound.side > 0 else value > edge, edge, value))
        return x

    def rate(self, value: Value, x: State, slopes: State) -> Value:
        """How fast a function of the state `x` changes."""
        return tangents([value.node], {_part(x, row).node: _part(slopes, row) for row in rows.flatten(slopes)})[0]


class Contact:
    """Which states rest on their bounds during the step that starts at `x`, and how long that stays so."""

    def __init__(self, clamps: Clamps, x: State, free_slope: Callable[[State], State]) -> None:
        self.clamps, self._x, self._free_slope = clamps, x, free_slope
        self.resting = {b: (self._gap(x, b) <= 0) & (self._speed(x, b) < 0) for b in clamps.bounds}
        self.conditions = [resting.node for resting in self.resting.values()]

    def _gap(self, x: State, bound: Bound) -> Value:
        return bound.side * (_part(x, bound.row) - self.clamps.level(x, bound))

    def _speed(self, x: State, bound: Bound) -> Value:
        return self.clamps.rate(self._gap(x, bound), x, self._free_slope(x))

    def slope(self, x: State) -> State:
        """The derivative at any point of the step."""
        slopes = self._free_slope(x)
        for bound, resting in self.resting.items():
            following = self.clamps.rate(self.clamps.level(x, bound), x, slopes)
            slopes = _with(slopes, bound.row, np.where(resting, following, _part(slopes, bound.row)))
        return slopes

    def may_change(self, h: Value) -> Value:
        """A cheap test that holds wherever a state can meet or leave a bound within about `h`."""
        near: Value = False
        for bound in self.clamps.bounds:
            (speed, bend), gap = self._motion(bound), self._gap(self._x, bound)
            near |= (gap <= 0) | (gap + (speed + np.minimum(bend, 0.0) * h) * (h / APPROACH) < 0)
        return near

    def longest(self) -> Value:
        """Returns the longest step that barely passes the next instant at which a state reaches or leaves its bound.

        It is infinite if no such instant is expected.
        """
        soonest: Value = np.inf
        Ts = self.clamps.p.Ts
        for bound in self.clamps.bounds:
            time = self._time(bound)
            soonest = np.where((time > 0) & (time < soonest), time, soonest)
            soonest = np.where(self._gap(self._x, bound) < 0, 0.0, soonest)  # it starts outside, or the bound jumped
        return np.where(soonest < NEAR * Ts, np.maximum(PASSING * soonest, SHORTEST * Ts), APPROACH * soonest)

    def _motion(self, bound: Bound) -> tuple[Value, Value]:
        """Returns the first and second derivative that the gap would have if the state were free."""
        x = self._x
        nodes = graph.needed([self._speed(x, bound).node], through_loops=False)
        if any(node.boolean and node.exact for node in dependents(nodes, [_part(x, bound.row).node])):
            x = self.clamps.inside(x)  # `derivative` may hold the state itself, and so hide the free slope
        speed = self._speed(x, bound)
        return speed, self.clamps.rate(speed, x, self.slope(self._x))

    def _time(self, bound: Bound) -> Value:
        """Returns the time until the state reaches its bound or, if it rests there, until its free slope turns inward.

        The state's course is taken to be a parabola. The result is negative or NaN if that never happens.
        """
        (speed, bend), gap = self._motion(bound), self._gap(self._x, bound)
        root = np.sqrt(speed * speed - 2 * bend * gap)
        closing = (speed < 0) & (gap > 0)
        above = np.where(closing, 2 * gap, np.where(speed < 0, speed, speed + root))
        return above / np.where(closing, root - speed, -bend)
