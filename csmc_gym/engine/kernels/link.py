"""The DC link: the voltage that each leg switches, and where the legs' currents return.

A plant declares the first with `link_voltage`. For one that does not, its equations are tried on fixed numbers, and
they answer only where they leave no doubt.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base.vectors import Value
from csmc_gym.compiler import graph
from csmc_gym.compiler.analysis import evaluated
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.tracing import TraceError, call, fault
from csmc_gym.compiler.values import Real, lift
from csmc_gym.engine.kernels import bridge, rows
from csmc_gym.engine.kernels.definition import Definition, is_users
from csmc_gym.engine.kernels.integrator import slope
from csmc_gym.engine.kernels.trials import TRIALS, trial_inputs
from csmc_gym.model.plant import Plant, Values, declares_link
from csmc_gym.model.row_kinds import Kind, Row

CURE = "give it the method link_voltage(self, x, p), which returns the whole voltage that its legs switch"
RENAME = "if it is a helper of yours, name it _link_voltage"
DECLARED, SIGNAL = "declared", "signal"
Inputs = dict[str, NDArray[Any]]
# For each leg, a row and the factor from it to the whole link.
Multiples = list[tuple[str, float]]


class Link(NamedTuple):
    """What is known of a plant's link.

    Attributes:
        source: Where its voltage comes from: the plant's method, its signal V_bus, or a row and a factor for each leg.
            None if that is in doubt.
        level: The level to which the legs' currents return: -1 in a buck, and 0 in a half bridge. None if unknown.
        floating: Whether the legs' currents add up to zero.
        couples: Whether one current flows through legs on separate links, so that no sum of powers is the output.
        likely: If the voltage is in doubt, a row that is part of it, and the level at which that row drives nothing.
        remark: What a user must know of the figures that rest on it.
    """

    source: str | Multiples | None
    level: float | None = 0.0
    floating: bool = True
    couples: bool = False
    likely: tuple[str, float] | None = None
    remark: str = ""

    def voltages(self, plant: Plant, x: Values, p: Values) -> tuple[Value, ...]:
        """The whole voltage that each leg switches."""
        if self.source == SIGNAL:
            return (rows.signals(plant, x, p)["V_bus"],) * plant.legs
        if self.source == DECLARED:
            found = call(plant.link_voltage, x, p)
            voltages = found if isinstance(found, tuple) else (found,) * plant.legs
            if len(voltages) != plant.legs or not all(isinstance(each, Real) for each in voltages):
                raise fault(plant.link_voltage, f"must return one real voltage, or a tuple of {plant.legs}, one a leg")
            return voltages
        assert isinstance(self.source, list)
        return tuple(factor * (x if Row(row).kind is Kind.STATE else p)[Row(row).rest] for row, factor in self.source)


def link_of(definition: Definition) -> Link:
    plant = definition.plant
    if not is_users(plant):
        return Link(DECLARED if declares_link(plant) else [(Kind.PLANT("V_bus"), 1.0)] * plant.legs)
    if definition.link is None:
        with graph.tracing(), np.errstate(all="ignore"):
            definition.link = _Trials(plant).link()
    link: Link = definition.link
    return link


def _same(first: Any, second: Any) -> bool:
    return bool(np.allclose(first, second, 1e-7, 0, equal_nan=True))


def _doubled(inputs: Inputs, *names: str) -> Inputs:
    return inputs | {row: 2 * inputs[row] for row in names}


class _Trials:
    """A user's equations on trial numbers. Use it while tracing."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.inputs = plant, trial_inputs(plant)
        self.state = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory)
        self.x, self.p = rows.true_state(self.state), rows.true_parameters(plant)
        self.row_of = {name: self.p[name].node.name for name in plant.parameters}
        self.bus, self.legs = self.row_of.get("V_bus"), range(plant.legs)
        self.currents = [current.node for current in rows.leg_currents(plant, self.x, self.p)]
        self.floating = plant.legs == 3 or self._add_to_zero(self.legs)
        states = rows.flatten(rows.read(Kind.STATE, plant.states), Kind.STATE)
        self.driven = sorted(graph.inputs_of(self.currents) & states.keys())
        self.candidates = list(dict.fromkeys(row for row in (self.bus, *self._in_unit("V")) if row))
        real = [row for row in states if row not in self.driven and "." not in row]
        self.candidates += [row for row in real if plant.units.get(Row(row).rest, "V") == "V"]
        self._traced: dict[tuple[float, ...], list[Node]] = {}
        self.swings = [self._swing(leg, self.inputs) for leg in self.legs]

    def link(self) -> Link:
        source, remark = self._source()
        link = Link(source, 0.0, self.floating, remark=remark)
        if source is None and not self.floating:
            idle = ((row, level) for row in self.candidates if (level := self._idle_level([row])) is not None)
            return link._replace(level=None, likely=next(idle, None))
        if source is None:
            return link
        voltages = self._nodes(source)
        legs_by_link = [[leg for leg in self.legs if voltages[leg] is voltage] for voltage in set(voltages)]
        carried = [graph.inputs_of(self.currents[leg] for leg in legs) & {*self.driven} for legs in legs_by_link]
        link = link._replace(couples=sum(map(len, carried)) > len(self.driven))
        if self.floating and (len(legs_by_link) == 1 or all(map(self._add_to_zero, legs_by_link))):
            return link  # any level serves
        read = graph.inputs_of(voltages)
        return link._replace(level=self._idle_level([row for row in self.candidates if row in read]))

    def _source(self) -> tuple[str | Multiples | None, str]:
        """With a remark. A plant from before `link_voltage` was ours may have a helper of that name."""
        found, remark = self._read_off()
        if declares_link(self.plant):
            try:
                return self._declared_or(None if remark else found)
            except TraceError as error:
                remark = f"{error}. Power and losses do without it; {RENAME}."
        signal = rows.signals(self.plant, self.x, self.p).get("V_bus")
        if not isinstance(signal, Real):
            return found, remark
        # The parameter itself may be among the signals only as the reference of a link that is a state.
        if signal.node.name == self.bus and (found or self.bus not in (self._proportional(self.inputs) or [self.bus])):
            return found, remark
        return SIGNAL, ""

    def _declared_or(self, found: Multiples | None) -> tuple[str | Multiples, str]:
        declared = self._values(self._nodes(DECLARED), self.inputs)
        if not found or _same(declared, self._values(self._nodes(found), self.inputs)):
            return DECLARED, ""
        row, factor = found[0]
        name, refuted = Row(row).rest, self._by_energy(0, row) == factor
        return found if refuted else DECLARED, (
            f"{self.plant.name}.link_voltage is not the {name} by which `derivative` multiplies the legs' levels. "
            f"Power and losses use {name if refuted else 'link_voltage'}; {RENAME}."
        )

    def _read_off(self) -> tuple[Multiples | None, str]:
        """Each leg's row and factor, if the effect of its edge is proportional to one voltage. Then any remark."""
        if self.bus and not any(swing.any() for swing in self.swings):
            return [(self.bus, 1.0)] * self.plant.legs, ""  # the currents are imposed, and nothing rivals it
        inputs, remark = self.inputs, ""
        found = self._proportional(inputs)
        if not (found or self.floating):
            inputs = self.inputs | {row: 0 * self.inputs[row] for row in self.driven}
            found = self._proportional(inputs)
            remark = f"The power and losses of {self.plant.name} leave out the drop in what its legs switch; {CURE}."
        if not found:
            return None, ""
        if self._idle_level(found):  # the currents return to a rail, so each voltage is a whole link
            factor: float | None = 1.0
        else:
            factor = self._whole_or_half(found[0]) if len(set(found)) == 1 else None
        if not factor or any(self._has_ratio(leg, row, factor) for leg, row in enumerate(found)):
            return None, ""
        return [(row, factor) for row in found], remark

    def _in_unit(self, unit: str) -> list[str]:
        return [self.row_of[name] for name, parameter in self.plant.parameters.items() if parameter.unit == unit]

    def _nodes(self, source: str | Multiples) -> list[Node]:
        return [voltage.node for voltage in Link(source).voltages(self.plant, self.x, self.p)]

    def _values(self, nodes: Sequence[Node], inputs: Mapping[str, Any]) -> NDArray[Any]:
        found, values = evaluated(nodes, inputs), np.empty((len(nodes), TRIALS))
        for k, node in enumerate(nodes):
            values[k] = found[node]
        return values

    def _add_to_zero(self, legs: Iterable[int]) -> bool:
        currents = self._values([self.currents[leg] for leg in legs], self.inputs)
        return bool(np.all(abs(currents.sum(0)) <= 1e-9 * abs(currents).sum(0)))

    def _slope_nodes(self, levels: Sequence[float]) -> list[Node]:
        """Of the states that the legs' currents are made of."""
        if (key := tuple(levels)) not in self._traced:
            u = bridge.voltage(self.plant, [lift(level) for level in levels])
            slopes = rows.flatten(slope(self.plant, self.state, u, self.p), Kind.STATE)
            self._traced[key] = [slopes[row] for row in self.driven]
        return self._traced[key]

    def _slopes(self, level: float, inputs: Inputs) -> NDArray[Any]:
        """With all legs at one level."""
        return self._values(self._slope_nodes([level] * self.plant.legs), inputs)

    def _swing_nodes(self, leg: int) -> list[Node]:
        """The slopes with all legs low, and then with this one high."""
        low = [-1.0] * self.plant.legs
        return self._slope_nodes(low) + self._slope_nodes([*low[:leg], 1.0, *low[leg + 1 :]])

    def _swing(self, leg: int, inputs: Inputs) -> NDArray[Any]:
        """By how much the slopes change when the leg goes from one rail to the other."""
        before, after = np.split(self._values(self._swing_nodes(leg), inputs), 2)
        return np.where(abs(after - before) > 1e-9 * abs(before), after - before, 0.0)

    def _scalings(self, leg: int, among: Iterable[str], inputs: Inputs) -> dict[str, float]:
        """Those rows to which the leg's swing is proportional, directly or inversely, and what doubling each does."""
        swing = self.swings[leg] if inputs is self.inputs else self._swing(leg, inputs)
        read = graph.inputs_of(self._swing_nodes(leg)) if np.any(abs(swing) > 0) else set()
        doubled = {row: self._swing(leg, _doubled(inputs, row)) for row in among if row in read}
        return {row: factor for row in doubled for factor in (2.0, 0.5) if _same(doubled[row], factor * swing)}

    def _proportional(self, inputs: Inputs) -> list[str] | None:
        """For each leg, the one voltage to which its swing is proportional."""
        scalings = (self._scalings(leg, self.candidates, inputs) for leg in self.legs)
        found = [[row for row, factor in each.items() if factor == 2] for each in scalings]
        return [each[0] for each in found] if all(len(each) == 1 for each in found) else None

    def _has_ratio(self, leg: int, row: str, factor: float) -> bool:
        """Whether something like a transformer stands between the row and the leg's current."""
        if leg and self.plant.legs == 3:  # they act through one space vector
            return False
        # Between floating legs, an inductance may well count twice.
        if not (self.floating and row == self.bus) and self._by_energy(leg, row) not in (None, factor):
            return True
        unlinked = self.inputs | {row: 0 * self.inputs[row]}
        rest, current = self._slopes(-1.0, unlinked), self._values([self.currents[leg]], self.inputs)
        others = set(self.row_of.values()) - {row, *self._in_unit("H")}
        for other, scaling in self._scalings(leg, others, self.inputs).items():
            scaled_rest = self._slopes(-1.0, _doubled(unlinked, other))
            is_inductance = _same(scaled_rest, scaling * rest) or (scaling < 1 and not _same(scaled_rest, rest))
            is_in_current = _same(self._values([self.currents[leg]], _doubled(self.inputs, other)), scaling * current)
            if not (is_inductance or is_in_current):
                return True
        return False

    def _by_energy(self, leg: int, row: str) -> float | None:
        """The multiple of the row that the leg switches, if the power into one inductance shows it."""
        states = np.array([self.inputs[driven] for driven in self.driven])
        per_henry = (states * self.swings[leg]).sum(0) * (1.5 if self.plant.legs == 3 else 1)
        power = self.inputs[row] * self._values([self.currents[leg]], self.inputs)[0]
        for inductance in self._scalings(leg, self._in_unit("H"), self.inputs):
            ratios = abs(self.inputs[inductance] * per_henry / power)
            ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
            if len(ratios) and _same(ratios, ratios[0]):
                return round(float(ratios[0]), 6)
        return None

    def _idle_level(self, link: Sequence[str]) -> float | None:
        """The level at which the link's rows drive no current when all legs are at it."""
        doubled = _doubled(self.inputs, *link)
        levels = (-1.0, 1.0, 0.0)
        idle = [level for level in levels if _same(self._slopes(level, self.inputs), self._slopes(level, doubled))]
        return idle[0] if 0 < len(idle) < len(levels) else None

    def _whole_or_half(self, row: str) -> float | None:
        """The factor from a row to the whole link. V_bus is that by definition, and a state's start tells."""
        plant, bus = self.plant, self.bus
        if row == bus:
            return 1.0
        if bus is None or Row(row).kind is not Kind.STATE:
            return None
        start = rows.named(plant.initial, self.p, types={**plant.states, **plant.memory}).get(Row(row).rest, lift(0.0))
        defaults = {self.row_of[name]: parameter.default for name, parameter in plant.parameters.items()}
        share = self._values([start.node], defaults)[0, 0] / defaults[bus]
        return next((factor for factor in (1.0, 2.0) if 0.8 < factor * share < 1.25), None)
