"""Finds the sources in a user's plant that vary with an angle, a phasor or the time, and how fast they vary.

The integration steps must be short enough to follow such a source. It is no pole, so the Jacobian does not show it. It
is read from the traced graphs of `derivative` and `error` instead.
"""

from collections.abc import Iterator, Mapping
from functools import reduce

import numpy as np

from csmc_gym.base.vectors import Value, largest
from csmc_gym.compiler.analysis import dependents
from csmc_gym.compiler.graph import Node, needed
from csmc_gym.compiler.nesting import split
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.tangents import tangents
from csmc_gym.compiler.tracing import call
from csmc_gym.compiler.values import Complex, Real, lift, variable
from csmc_gym.engine.kernels import bridge, rows
from csmc_gym.model.plant import Plant, Values
from csmc_gym.model.three_levels import level_count

# A step goes this share of the way to where an edge is expected, so that a few steps close in on it.
APPROACH = 0.8


def trial_voltage(plant: Plant) -> Value:
    """Returns a fixed, active `u` at which to estimate how fast a plant's states move."""
    if level_count(plant) == 3:
        return bridge.voltage(plant, (1.0, 0.0, -1.0, -1.0)[: plant.legs])
    return Complex(4 / 3, 0.0) if plant.legs == 3 else (1.0, -1.0, -1.0, -1.0)[: plant.legs]


class Forcing:
    """Analyses the sources in a plant's equations at the state `x`."""

    def __init__(self, plant: Plant, x: Mapping[str, Value], p: Values) -> None:
        self._plant, self._x, self._p = plant, rows.true_state(x), p
        self._states = rows.flatten({name: x[name] for name in plant.states})
        self._slopes = self._slopes_at(trial_voltage(plant))
        self._outputs = [*self._slopes.values(), *split(call(plant.error, self._x, p))[1]]
        self._nodes = needed(self._outputs, through_loops=False, given=self._slopes)

        legs = tuple(variable(f"u.{leg}") for leg in range(plant.legs))
        u = bridge.voltage(plant, legs)
        sources = {state: self._sources(slope) for state, slope in self._slopes_at(u).items()}
        # States that the bridge does not drive directly, and those among them that it never reaches.
        self._smooth = [state for state in sources if sources[state].isdisjoint(leg.node for leg in legs)]
        self._free = set(self._smooth)
        while reached := {state for state in self._free if (sources[state] & sources.keys()) - self._free}:
            self._free -= reached

    def _slopes_at(self, u: Value) -> dict[Node, Node]:
        slopes = rows.flatten(rows.named(self._plant.derivative, self._x, u, self._p, types=self._plant.states))
        return {state: slopes[key] for key, state in self._states.items()}

    def _sources(self, *outputs: Node) -> set[Node]:
        return set(needed(outputs, through_loops=False, given=set(self._states.values())))

    def _speed(self, node: Node) -> Value:
        return tangents([node], {state: Real(self._slopes[state]) for state in self._smooth})[0]

    def _pace(self, node: Node, size: Value = 1.0) -> Value:
        """Returns the inverse of the time in which a value changes by `size`, counting its acceleration too."""
        speed = self._speed(node)
        return abs(speed / size) + np.sqrt(abs(self._speed(speed.node) / size))

    def frequency(self) -> Value:
        """The highest frequency in the equations, in rad/s. In a product, those of the factors add up."""
        found = dict(self._rotations())
        repeats = [abs(self._speed(count.node)) for node in self._timed() if (count := _count(node)) is not None]
        for node in self._nodes:
            given = [found[arg] for arg in node.args[node.op is Op.SELECT :] if arg in found]
            if node.op is Op.WAVE:
                found[node] = self._pace(node.args[1])
            elif node.op is Op.POW and node.args[0] in found:
                found[node] = given[0] * np.maximum(abs(Real(node.args[1])), 1.0)
            elif given and node not in found:
                found[node] = sum(given) if node.op is Op.MUL and node.exact else largest(given)
        return _highest([*repeats, *(found[node] for node in self._outputs if node in found)])

    def _rotations(self) -> Iterator[tuple[Node, Value]]:
        """How fast each state turns with another: the two parts of a phasor, or two states of an oscillator."""
        names = {state: key.partition(".")[0] for key, state in self._states.items()}

        def pull(one: Node, other: Node) -> Value:
            return tangents([self._slopes[one]], {other: lift(1.0)})[0]

        for state in self._smooth:
            pair = [
                o for o in self._smooth if o is not state and (names[o] == names[state] or {o, state} <= self._free)
            ]
            rotation = np.sqrt(_highest([abs(pull(state, other) * pull(other, state)) for other in pair]))
            if not lift(rotation).node.equals(0):
                yield state, rotation

    def _timed(self) -> list[Node]:
        """The user's operations that depend on free-running states and angles, and on no other state."""
        turned = [node.args[node.op is Op.WAVE] for node in self._nodes if node.op in (Op.WAVE, Op.FMOD)]
        reals = {state for key, state in self._states.items() if "." not in key}
        timers = self._free | (self._sources(*turned) & reals & set(self._smooth))
        timed = dependents(self._nodes, timers) - dependents(self._nodes, self._slopes.keys() - timers)
        return [node for node in self._nodes if node in timed and node.exact]

    def urgency(self, first: Value) -> Value:
        """Returns the inverse of the longest step that skips no jump or narrow pulse of a source, or 0 without any.

        A jump that lies exactly at `x` counts only if `first` is true. Otherwise a state that rests on a jump would
        force tiny steps for ever.
        """
        rates = []
        for node in self._timed():
            if node.op in (Op.LT, Op.LE):
                a, b = node.args
                gap, speed = Real(b) - Real(a), self._speed(a) - self._speed(b)
            elif (count := _count(node)) is not None:
                speed = self._speed(count.node)
                gap = np.where(speed > 0, np.ceil(count), np.floor(count)) - count
            else:
                if node.op is Op.EXP:  # far from 0, the exponent may come half of the way at once
                    stride = np.maximum((abs(Real(node.args[0])) - 10) / 2, 0.25)
                    rates.append(self._pace(node.args[0]) / stride)
                elif node.op is Op.DIV:
                    rates.append(4 * self._pace(node.args[1], Real(node.args[1])))
                continue
            rates.append(np.where(gap == 0, np.where(first, abs(speed), 0.0) * 1e100, speed / gap / APPROACH))
        return _highest(rates)


def _count(node: Node) -> Value | None:
    """For a floor or a remainder, returns the value whose passing of a whole number makes the result jump."""
    if node.op is Op.FMOD:
        return Real(node.args[0]) / Real(node.args[1])
    return Real(node.args[0]) if node.op is Op.FLOOR else None


def _highest(rates: list[Value]) -> Value:
    """Returns the highest rate that is positive and finite. Others come from branches that are not taken."""
    usable = [rate for rate in map(lift, rates) if not rate.node.equals(0)]
    return reduce(lambda top, rate: np.where((rate > top) & (rate < np.inf), rate, top), usable, lift(0.0))
