"""Classical Runge-Kutta steps, and how long they may be."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from csmc_gym.base.vectors import Value, largest
from csmc_gym.compiler import graph
from csmc_gym.compiler.analysis import evaluated, is_affine
from csmc_gym.compiler.functions import seldom
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.relaxation import relaxed
from csmc_gym.compiler.tracing import call, fault
from csmc_gym.compiler.values import Complex, Real, lift
from csmc_gym.engine.kernels import rows
from csmc_gym.engine.kernels.clamps import Clamps, Contact
from csmc_gym.engine.kernels.definition import is_users
from csmc_gym.engine.kernels.forcing import APPROACH, Forcing, trial_voltage
from csmc_gym.engine.kernels.trials import TRIALS, trial_inputs
from csmc_gym.model.plant import Plant, Values, overrides
from csmc_gym.model.row_kinds import Kind

State = dict[str, Value]

# A step is at most this number divided by the plant's fastest rate.
STEP_LIMIT = 0.5
# Parameters that need more steps a period are refused.
MAX_STEPS = 1000
# If a plant becomes stiffer during an episode, it still gets no more than this many steps a period.
STEP_CAP = 2 * MAX_STEPS
# So many steps of a period may be shorter than that, to close in on a bound.
SHORT_STEPS = 128


class Step(NamedTuple):
    h: Value
    samples: list[State]  # at the start, twice near the middle and at the end, as Runge-Kutta weighs them
    middle: State
    end: State
    unconstrained: State

    @property
    def start(self) -> State:
        return self.samples[0]

    def integral(self, function: Callable[[State], Value]) -> Value:
        """Integrates a function of the state over the step, to the same order as the step itself."""
        return _moved(lift(0.0), self.h / 6, [function(x) for x in self.samples])


def slope(plant: Plant, x: Mapping[str, Value], u: Value, p: Values) -> State:
    result = rows.named(plant.derivative, rows.true_state(x), u, p, types=plant.states)
    if missing := [name for name in plant.states if name not in result]:
        raise fault(plant.derivative, f"gives no derivative for {', '.join(missing)}")
    return relaxed(result, ([x[name] for name in plant.states], u)) if is_users(plant) else result


def squared_error(plant: Plant, x: State, p: Values) -> Value:
    error = call(plant.error, rows.true_state(x), p)
    return rows.mean_square(relaxed(error, [x[name] for name in plant.states]) if is_users(plant) else error)


def before_bounds(clamps: Clamps, x: State, u: Value, h: Value, short_steps: Value) -> Value:
    """`h`, shortened where a state reaches or leaves a bound. The period has had `short_steps` such steps."""
    contact = Contact(clamps, x, partial(slope, clamps.plant, u=u, p=clamps.p))
    shortest = np.where(short_steps < SHORT_STEPS, 0.0, clamps.p.Ts / STEP_CAP)
    return seldom(contact.may_change(h), np.minimum(np.maximum(contact.longest(), shortest), h), h)


def runge_kutta(plant: Plant, x: State, u: Value, p: Values, h: Value, clamps: Clamps | None = None) -> Step:
    """One step of fourth order. `x` also holds the controller's memory, which stands still."""
    free_slope = partial(slope, plant, u=u, p=p)
    contact = Contact(clamps, x, free_slope) if clamps else None
    slope_at = contact.slope if contact else free_slope

    def moved(span: Value, *slopes: State) -> State:
        return x | {name: _moved(x[name], span, [k[name] for k in slopes]) for name in plant.states}

    stages, slopes = [x], [slope_at(x)]
    # Leg levels that follow a current's sign are held over the step, so they do not count as depending on it.
    held = [*rows.flatten({"u": u}).values(), *(contact.conditions if contact else ())]
    if is_affine(rows.flatten(slopes[0]).values(), rows.flatten({n: x[n] for n in plant.states}).values(), held):
        # For a linear plant this nested form is the same polynomial, with fewer operations and fewer live values.
        inner = moved(h / 4, slopes[0])
        for span in (h / 3, h / 2):
            inner = moved(span, slope_at(inner))
        end = moved(h, slope_at(inner))
        middle = x | {name: 1.5 * inner[name] - 0.25 * (x[name] + end[name]) for name in plant.states}
        stages += [middle, middle, end]
    else:
        for span in (h / 2, h / 2, h):
            stages.append(moved(span, slopes[-1]))
            slopes.append(slope_at(stages[-1]))
        end = moved(h / 6, *slopes)
        middle = x | {n: (x[n] + end[n]) / 2 + h / 8 * (slopes[0][n] - slopes[-1][n]) for n in plant.states}
    if clamps:
        middle = clamps.inside(middle, margin=0.0)
    bounded = rows.named(plant.constrain, rows.true_state(end), p, types=plant.states)
    return Step(
        h, stages, middle, end | {name: np.where(h > 0, value, x[name]) for name, value in bounded.items()}, end
    )


def _moved(x: Value, span: Value, slopes: list[Value]) -> Value:
    """x + span·k for one slope, and x + span·(k1 + 2·k2 + 2·k3 + k4) for four."""
    if isinstance(x, Complex):
        return Complex(_moved(x.real, span, [k.real for k in slopes]), _moved(x.imag, span, [k.imag for k in slopes]))
    # A factor such as 1/L goes into the span once, not into each slope: a fifth fewer operations.
    factors, rests = zip(*map(_split, slopes), strict=True)
    if all(factor.node is factors[0].node for factor in factors):
        span, slopes = span * factors[0], list(rests)
    total = slopes[0]
    for weight, k in zip((2, 2, 1), slopes[1:], strict=False):
        total = total + weight * k
    return x + span * total


def _split(k: Value) -> tuple[Value, Value]:
    """Splits a slope into a factor that is constant over the period, and the rest."""
    node = k.node
    if node.op is Op.NEG:
        factor, rest = _split(-k)
        return factor, -rest
    if node.op is Op.MUL:
        for factor, rest in (node.args, node.args[::-1]):
            if factor.loop is None and rest.loop is not None:
                return (-Real(factor), -Real(rest)) if factor.op is Op.NEG else (Real(factor), Real(rest))
    return lift(1.0), k


def fastest_rate(plant: Plant, x: State, p: Values) -> Value:
    """A bound on the plant's poles, and on the frequencies of its sources."""
    poles = _fastest_pole(plant, x, p)
    forced = 2 * Forcing(plant, x, p).frequency() if is_users(plant) else lift(0.0)
    return poles if forced.node.equals(0) else np.maximum(forced, poles)


def longest_step(plant: Plant, x: State, p: Values, usual: Value, first: Value) -> Value:
    """Returns the `usual` longest step, or a shorter one before a source jumps. `first` marks a segment's first."""
    urgency = Forcing(plant, x, p).urgency(first) if is_users(plant) else lift(0.0)
    if urgency.node.equals(0):
        return usual
    # The last step has the edge at five sixths of its length, where Runge-Kutta's weights integrate a jump exactly.
    shortest, h = p.Ts / STEP_CAP, 1 / urgency
    return np.minimum(np.maximum(np.where(h < 5 * shortest, h * (1.2 / APPROACH), h), shortest), usual)


def _fastest_pole(plant: Plant, x: State, p: Values) -> Value:
    def estimate() -> Value:
        # Poles of unknown kind are taken for oscillations, whose errors add up.
        free = Clamps(plant, p).inside(x)
        return 3 * largest([_spectral_bound(_jacobian(plant, free, u, p)) for u in _circuits(plant)])

    if not overrides(plant, Plant.fastest_rate):
        return estimate()
    stated = call(plant.fastest_rate, rows.true_state(x), p)
    latest = next(vars(kind) for kind in type(plant).__mro__ if vars(kind).keys() & {"derivative", "fastest_rate"})
    if "fastest_rate" in latest or not is_users(plant):
        return stated
    # The stated bound was written for a parent class's equations, so the estimate is used too. The estimate errs on the
    # high side, so it is capped below the rate at which parameters are refused.
    return np.maximum(np.minimum(estimate(), 0.99 * MAX_STEPS * STEP_LIMIT / p.Ts), stated)


def _circuits(plant: Plant) -> list[Value]:
    """A `u` for each circuit that the legs can make. A boost, for one, has its resonance at only one of the levels."""
    if plant.legs == 3 or not is_users(plant):
        return [trial_voltage(plant)]
    found: list[Value] = []
    with graph.tracing():
        p, inputs, seen = rows.true_parameters(plant), trial_inputs(plant), np.zeros(TRIALS)
        x = Clamps(plant, p).inside(rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory))
        for levels in [(1.0, -1.0, -1.0, -1.0)[: plant.legs], *product((1.0, -1.0), repeat=plant.legs)]:
            node = _spectral_bound(_jacobian(plant, x, levels, p)).node
            rates = evaluated([node], inputs)[node]
            if not found or np.any(rates > 1.2 * seen):
                found, seen = [*found, levels], np.fmax(seen, rates)
    return found


def _jacobian(plant: Plant, x: State, u: Value, p: Values) -> list[list[Value]]:
    """The derivative's absolute sensitivities, by differences. Entries that cannot be nonzero fold away."""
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
    """Returns an upper bound on the size of the matrix's eigenvalues, whatever units the states have.

    It is Collatz and Wielandt's bound for the squared matrix, tightened by power iteration.
    """

    def twice(vector: list[Value]) -> list[Value]:
        for _ in range(2):
            vector = [sum(entry * value for entry, value in zip(row, vector, strict=True)) for row in matrix]
        return vector

    vector = [value + 1e-30 for value in twice(twice([1.0] * len(matrix)))]
    return np.sqrt(largest([after / before for after, before in zip(twice(vector), vector, strict=True)]))
