"""Classical Runge-Kutta steps, and how long they may be."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from csmc_gym.compiler.tracing import TraceError, call
from csmc_gym.compiler.values import Complex, Real
from csmc_gym.engine import rows
from csmc_gym.plant import Plant, Values, overrides
from csmc_gym.vectors import Value, largest

State = dict[str, Value]

# The longest step, times the fastest rate.
STEP_LIMIT = 0.5
# Parameters that need more steps a period are refused.
MAX_STEPS = 1000


class Step(NamedTuple):
    h: Value
    stages: list[State]
    slopes: list[State]
    end: State

    def integral(self, function: Callable[[State], Value]) -> Value:
        """Of a function of the state over the step, to the method's own order."""
        a, b, c, d = map(function, self.stages)
        return self.h / 6 * (a + d + 2 * (b + c))

    def middle(self) -> State:
        start, first, last = self.stages[0], self.slopes[0], self.slopes[-1]
        return start | {n: (start[n] + self.end[n]) / 2 + self.h / 8 * (first[n] - last[n]) for n in first}


def slope(plant: Plant, x: Mapping[str, Value], u: Value, p: Values) -> State:
    result = rows.named(plant.derivative, rows.true_state(x), u, p, types=plant.states)
    if missing := [name for name in plant.states if name not in result]:
        raise TraceError(f"{plant.derivative.__qualname__} gives no derivative for {', '.join(missing)}")
    return result


def runge_kutta(plant: Plant, x: State, u: Value, p: Values, h: Value) -> Step:
    """One step. `x` also holds the controller's memory, which stands still."""
    stages, slopes = [x], [slope(plant, x, u, p)]
    for span in (h / 2, h / 2, h):
        stages.append(x | {name: x[name] + span * k for name, k in slopes[-1].items()})
        slopes.append(slope(plant, stages[-1], u, p))
    k1, k2, k3, k4 = slopes
    end = x | {n: x[n] + h / 6 * (k1[n] + 2 * (k2[n] + k3[n]) + k4[n]) for n in k1}
    bounded = rows.named(plant.constrain, rows.true_state(end), p, types=plant.states)
    return Step(h, stages, slopes, end | {name: np.where(h > 0, value, x[name]) for name, value in bounded.items()})


def fastest_rate(plant: Plant, x: State, p: Values) -> Value:
    if overrides(plant, Plant.fastest_rate):
        return call(plant.fastest_rate, rows.true_state(x), p)
    # Poles of unknown kind are taken for oscillations, whose errors add up.
    return 3 * _spectral_bound(_jacobian(plant, x, p))


def _jacobian(plant: Plant, x: State, p: Values) -> list[list[Value]]:
    """The derivative's absolute sensitivities, by differences. Entries that cannot be nonzero fold away."""
    u = Complex(4 / 3, 0.0) if plant.legs == 3 else (1.0, -1.0, -1.0, -1.0)
    before = rows.flatten(slope(plant, x, u, p))
    columns = []
    for name, kind in plant.states.items():
        delta = 1e-6 * (1 + abs(x[name].real) + abs(x[name].imag))
        for axis in (1.0, 1j) if kind is complex else (1.0,):
            after = rows.flatten(slope(plant, x | {name: x[name] + axis * delta}, u, p))
            keys = rows.flatten({state: x[state] for state in plant.states})
            columns.append([abs(Real(after[key]) - Real(before[key])) / delta for key in keys])
    return [list(row) for row in zip(*columns, strict=True)]


def _spectral_bound(matrix: list[list[Value]]) -> Value:
    """Collatz and Wielandt's bound for the squared matrix, tightened by power iteration; units do not matter to it."""

    def twice(vector: list[Value]) -> list[Value]:
        for _ in range(2):
            vector = [sum(entry * value for entry, value in zip(row, vector, strict=True)) for row in matrix]
        return vector

    vector = [value + 1e-30 for value in twice(twice([1.0] * len(matrix)))]
    return np.sqrt(largest([after / before for after, before in zip(twice(vector), vector, strict=True)]))
