"""The DC link: the voltage that each leg switches, and where the legs' currents return.

A plant declares the first with `link_voltage`. For one that does not, its equations are tried on fixed numbers, and
they answer only where they leave no doubt.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base.vectors import Value
from csmc_gym.compiler import graph
from csmc_gym.compiler.analysis import evaluated
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.tracing import call, fault
from csmc_gym.compiler.values import Real, lift
from csmc_gym.engine.kernels import bridge, rows
from csmc_gym.engine.kernels.definition import Definition, is_users
from csmc_gym.engine.kernels.integrator import slope
from csmc_gym.engine.kernels.trials import TRIALS, trial_inputs
from csmc_gym.model.plant import Plant, Values, declares_link
from csmc_gym.model.row_kinds import Kind, Row

CURE = "give it the method link_voltage(self, x, p), which returns the whole voltage that its legs switch"
DECLARED, SIGNAL = "declared", "signal"
# By the number of legs, the share of the link's voltage that one leg's edge puts across its inductor.
SHARES = {1: 1.0, 2: 1.0, 3: 2 / 3}
Inputs = dict[str, NDArray[Any]]


class Link(NamedTuple):
    """What is known of a plant's link.

    Attributes:
        source: Where its voltage comes from: the plant's method, its signal V_bus, or a row and a factor for each leg.
            None if that is in doubt.
        level: The level to which the legs' currents return: -1 in a buck, and 0 in a half bridge. None if unknown.
        floating: Whether the legs' currents add up to zero, so that any level serves.
        likely: If the voltage is in doubt, a row that is part of it, and the level at which that row drives nothing.
        remark: What a user must know of the figures that rest on it.
    """

    source: str | Sequence[tuple[str, float]] | None
    level: float | None = 0.0
    floating: bool = True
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


class _Trials:
    """A user's equations on trial numbers. Use it while tracing."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.inputs = plant, trial_inputs(plant)
        self.state = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory)
        self.x, self.p = rows.true_state(self.state), rows.true_parameters(plant)
        self.row_of = {name: self.p[name].node.name for name in plant.parameters}
        self.currents = [current.node for current in rows.leg_currents(plant, self.x, self.p)]
        states = rows.flatten(rows.read(Kind.STATE, plant.states), Kind.STATE)
        self.driven = sorted(graph.inputs_of(self.currents) & states.keys())
        voltages = sorted({"V_bus", *self._in_unit("V")} & plant.parameters.keys(), key=lambda n: (n != "V_bus", n))
        self.candidates = [self.row_of[name] for name in voltages]
        self.candidates += [row for row in states if row not in self.driven and "." not in row]

    def link(self) -> Link:
        plant, currents = self.plant, self._values(self.currents, self.inputs)
        floating = plant.legs == 3 or bool(np.all(abs(currents.sum(0)) <= 1e-9 * abs(currents).sum(0)))
        found, remark = self._read_off(floating)
        signal = rows.signals(plant, self.x, self.p).get("V_bus")
        source: Any = found
        if declares_link(plant):
            source, remark = self._declared_or(found)
        elif isinstance(signal, Real) and not (found and signal.node.name == self.row_of.get("V_bus")):
            source, remark = SIGNAL, ""
        link = Link(source, 0.0, floating, remark=remark)
        if floating:
            return link
        if source is None:
            idle = ((row, level) for row in self.candidates if (level := self._idle_level([row])) is not None)
            return link._replace(level=None, likely=next(idle, None))
        read = graph.inputs_of(voltage.node for voltage in link.voltages(plant, self.x, self.p))
        return link._replace(level=self._idle_level([row for row in self.candidates if row in read]))

    def _read_off(self, floating: bool) -> tuple[list[tuple[str, float]] | None, str]:
        """Each leg's row and factor, if the effect of its edge is proportional to one voltage. Then any remark."""
        plant, remark = self.plant, ""
        if any(map(self._has_ratio, range(plant.legs))):
            return None, ""
        if "V_bus" in plant.parameters and not any(self._swing(leg, self.inputs).any() for leg in range(plant.legs)):
            return [(self.row_of["V_bus"], 1.0)] * plant.legs, ""  # the currents are imposed, and nothing rivals it
        found = self._proportional(self.inputs)
        if not (found or floating):
            found = self._proportional(self.inputs | {row: 0 * self.inputs[row] for row in self.driven})
            remark = f"The power and losses of {plant.name} leave out the drop in what its legs switch; {CURE}."
        if not found:
            return None, ""
        if not floating and self._idle_level(found):  # the currents return to a rail, so the voltage is the whole link
            return [(row, 1.0) for row in found], remark
        factor = self._whole_or_half(found[0]) if len(set(found)) == 1 else None
        return ([(found[0], factor)] * plant.legs, remark) if factor else (None, "")

    def _declared_or(self, found: list[tuple[str, float]] | None) -> tuple[Any, str]:
        """A plant from before the method was ours may have a helper of its name, which the equations then refute."""
        plant = self.plant
        declared, read_off = (
            self._values([each.node for each in Link(source).voltages(plant, self.x, self.p)], self.inputs)
            for source in (DECLARED, found or DECLARED)
        )
        if not found or _same(declared, read_off):
            return DECLARED, ""
        swing, share = abs(self._swing(0, self.inputs)).max(0), SHARES.get(plant.legs, np.nan)
        proved = any(_same(swing * self.inputs[self.row_of[L]], share * abs(read_off[0])) for L in self._in_unit("H"))
        name = Row(found[0][0]).rest
        return found if proved else DECLARED, (
            f"{plant.name}.link_voltage is not the {name} by which `derivative` multiplies the legs' levels. Power and "
            f"losses use {name if proved else 'link_voltage'}; if it is a helper of yours, name it _link_voltage."
        )

    def _in_unit(self, unit: str) -> list[str]:
        return [name for name, parameter in self.plant.parameters.items() if parameter.unit == unit]

    def _values(self, nodes: Sequence[Node], inputs: Mapping[str, Any]) -> NDArray[Any]:
        found = evaluated(nodes, inputs)
        return np.array([np.broadcast_to(found[node], TRIALS) for node in nodes]).reshape(-1, TRIALS)

    def _slopes(self, levels: Sequence[float], inputs: Inputs) -> NDArray[Any]:
        """Of the states that the legs' currents are made of."""
        u = bridge.voltage(self.plant, [lift(level) for level in levels])
        slopes = rows.flatten(slope(self.plant, self.state, u, self.p), Kind.STATE)
        return self._values([slopes[row] for row in self.driven], inputs)

    def _swing(self, leg: int, inputs: Inputs) -> NDArray[Any]:
        """By how much those slopes change when the leg goes from one rail to the other."""
        low = [-1.0] * self.plant.legs
        before, after = self._slopes(low, inputs), self._slopes([*low[:leg], 1.0, *low[leg + 1 :]], inputs)
        return np.where(abs(after - before) > 1e-9 * abs(before), after - before, 0.0)

    def _scales(self, leg: int, row: str, factor: float, inputs: Inputs) -> bool:
        """Whether doubling the row multiplies the leg's swing by the factor."""
        swing = self._swing(leg, inputs)
        doubled = self._swing(leg, inputs | {row: 2 * inputs[row]})
        return bool(np.any(abs(swing) > 0)) and _same(doubled, factor * swing)

    def _proportional(self, inputs: Inputs) -> list[str] | None:
        found = [
            [row for row in self.candidates if self._scales(leg, row, 2, inputs)] for leg in range(self.plant.legs)
        ]
        return [each[0] for each in found] if all(len(each) == 1 for each in found) else None

    def _has_ratio(self, leg: int) -> bool:
        """Whether a parameter without a unit, such as a transformer's ratio, scales what the leg switches."""

        def any_scales(unit: str, factor: float) -> bool:
            names = [name for name in self._in_unit(unit) if name != "V_bus"]
            return any(self._scales(leg, self.row_of[name], factor, self.inputs) for name in names)

        return any_scales("", 2) or (any_scales("", 0.5) and any_scales("H", 0.5))

    def _idle_level(self, link: Sequence[str]) -> float | None:
        """The level at which the link's rows drive no current when all legs are at it."""
        doubled, idle = self.inputs | {row: 2 * self.inputs[row] for row in link}, []
        for level in (-1.0, 1.0, 0.0):
            levels = [level] * self.plant.legs
            idle += [level] * _same(self._slopes(levels, self.inputs), self._slopes(levels, doubled))
        return idle[0] if 0 < len(idle) < 3 else None

    def _whole_or_half(self, row: str) -> float | None:
        """The factor from a row to the whole link. V_bus is that by definition, and a state's start tells."""
        plant, bus = self.plant, self.row_of.get("V_bus")
        if row == bus:
            return 1.0
        if bus is None or Row(row).kind is not Kind.STATE:
            return None
        start = rows.named(plant.initial, self.p, types={**plant.states, **plant.memory}).get(Row(row).rest, lift(0.0))
        defaults = {self.row_of[name]: parameter.default for name, parameter in plant.parameters.items()}
        share = self._values([start.node], defaults)[0, 0] / defaults[bus]
        return next((factor for factor in (1.0, 2.0) if 0.8 < factor * share < 1.25), None)
