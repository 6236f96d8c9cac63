"""The thermal descriptions that manufacturers publish for PLECS, as a transistor, a diode or both."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value
from csmc_gym.compiler.table import Table
from csmc_gym.devices import formulas
from csmc_gym.devices.datasheets import PowerLaw
from csmc_gym.devices.device import Diode, Foster, Limit, Transistor
from csmc_gym.devices.elements import number, numbers, only, parse_xml, table, text_of, within

CLASSES = ("IGBT", "MOSFET", "Diode", "IGBT with Diode", "MOSFET with Diode")
METHODS = ("Table only", "Table and formula", "Formula only")
AXES = {"i": "CurrentAxis", "v": "VoltageAxis", "T": "TemperatureAxis"}
CUSTOM_AXES = {"Table1D": ["XAxis"], "Table2D": ["XAxis", "YAxis"], "Table3D": ["XAxis", "YAxis", "ZAxis"]}
QUANTITIES = {"i": "current", "v": "voltage", "T": "temperature"}
NO_ENERGY = PowerLaw(0.0, 1.0, 1.0, 0.0, (1.0, 1.0, 0.0))


@dataclass(frozen=True)
class Law:
    """One loss of a file. Our arguments are all positive, and the signs turn them into the file's.

    Attributes:
        arguments: "ivT" for an energy, and "iT" for a drop.
        ranges: The ends of the table's axes; empty if a formula alone gives the result.
        signs: Of the current, the voltage and the result.
    """

    arguments: str
    table: Table | None
    formula: formulas.Tree
    variables: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]]
    signs: tuple[int, int, int] = (1, 1, 1)

    def __call__(self, *given: Value) -> Value:
        sign = {"i": self.signs[0], "v": self.signs[1], "T": 1}
        values = {
            name: np.multiply(value, float(sign[name])) for name, value in zip(self.arguments, given, strict=True)
        }
        tabled = {"E": self.table(*values.values())} if self.table else {}
        with np.errstate(all="ignore"):
            result = formulas.evaluate(self.formula, {**self.variables, **values, **tabled})
        return result * self.signs[2]

    def reaches_below_zero(self, name: str) -> bool:
        """Whether it describes negative values of `i` or `v`. A formula is taken to."""
        return self.ranges.get(name, (-1, 0))[0] < 0

    def backwards(self) -> "Law":
        """A drop at negative currents. A table that has none is mirrored."""
        return replace(self, signs=(-1, 1, -1)) if self.reaches_below_zero("i") else self


class Description:
    """One file. `given` holds the user's values of variables, such as gate resistances, of which it takes its own."""

    def __init__(self, text: str, given: Mapping[str, Any]) -> None:
        root = parse_xml(text)
        if root.tag != "SemiconductorLibrary":
            raise ValueError(f"its first element is <{root.tag:.40}>, and not <SemiconductorLibrary>")
        self._package = only(root, "Package")
        self._data, self._given = only(self._package, "SemiconductorData"), given
        self.kind = checks.choice("class of <Package>", self._package.get("class"), CLASSES)
        self.name = self._package.get("partnumber", "")
        self.variables = {text_of(each, "Name"): each for each in self._package.findall("Variables/Variable")}
        bounds = {name: self.variables.pop(name) for name in AXES if name in self.variables}
        self.limits = [
            Limit(name, top, f"rated {QUANTITIES[name]}")
            for name, element in bounds.items()
            if math.isfinite(top := max(self._bound(element, "MaxValue"), -self._bound(element, "MinValue", 0.0)))
        ]
        self._tables = dict(map(_custom_table, self._package.findall("CustomTables/*")))

    def transistor(self) -> Transistor | None:
        if self.kind == "Diode":
            return None
        drop = self._conduction("on")
        turn_on, turn_off = (self._law(only(self._data, tag)) for tag in ("TurnOnLoss", "TurnOffLoss"))
        return Transistor(self.kind.split()[0], drop, drop.backwards(), turn_on, turn_off, self._thermal())

    def diode(self, *, own_junction: bool) -> Diode | None:
        if not self.kind.endswith("Diode"):
            return None
        recovery = self._law(only(self._data, "TurnOffLoss"))
        if self.kind != "Diode":
            backwards = replace(recovery, signs=(-1, 1, 1)) if recovery.reaches_below_zero("i") else NO_ENERGY
            return Diode(self._conduction("off").backwards(), backwards, None)
        # A diode blocks a negative voltage, but some files count it as positive. A formula shows which by its sign.
        blocking = replace(recovery, signs=(1, -1, 1))
        negative = recovery.reaches_below_zero("v") if recovery.table else blocking(100, 600, 125) > 0
        return Diode(
            self._conduction("on"), blocking if negative else recovery, self._thermal() if own_junction else None
        )

    def _conduction(self, gate: str) -> Law:
        found = self._data.findall("ConductionLoss")
        fitting = [each for each in found if each.get("gate") == gate] or [e for e in found if e.get("gate") is None]
        if len(fitting) != 1:
            raise ValueError(
                f'<SemiconductorData> needs one <ConductionLoss> for gate="{gate}", and has {len(fitting)}'
            )
        return self._law(fitting[0])

    def _law(self, element: Element) -> Law:
        arguments, body = ("iT", "VoltageDrop") if element.tag == "ConductionLoss" else ("ivT", "Energy")
        with within(f"<{element.tag}>"):
            method = checks.choice("<ComputationMethod>", text_of(element, "ComputationMethod"), METHODS)
            axes = {} if method == "Formula only" else {name: only(element, AXES[name]) for name in arguments}
            tabled = table(list(axes.values()), only(element, body)) if axes else None
            ranges = {name: tuple(numbers(axis.tag, axis.text)[[0, -1]].tolist()) for name, axis in axes.items()}
            formula: formulas.Tree = "E"
            if method != "Table only":
                text, names = text_of(element, "Formula"), [*arguments, *["E"] * bool(axes), *self.variables]
                with within("<Formula>"):
                    formula = formulas.parse(text, names, self._tables)
        variables = {name: self._variable(name) for name in sorted(formulas.names_in(formula) & self.variables.keys())}
        self.limits += [
            Limit(name, max(high, -low), f"highest {QUANTITIES[name]} in its <{element.tag}> table")
            for name, (low, high) in ranges.items()
            if low < high and name != "T"
        ]
        law = Law(arguments, tabled, formula, variables, ranges)
        if not np.isfinite(law(*({"i": 10, "v": 100, "T": 25}[name] for name in arguments))) and self.kind != "Diode":
            raise ValueError(f"<{element.tag}>: <Formula> gives no finite number at 10 A, 100 V and 25 °C")
        return law

    def _variable(self, name: str) -> float:
        element = self.variables[name]
        if name not in self._given and not (element.findtext("DefaultValue") or "").strip():
            meaning = " ".join((element.findtext("Description") or "").split())
            raise ValueError(f"the <Variable> {name} ({meaning:.80}) has no default; give it, as in {name}=2.5")
        low, high = self._bound(element, "MinValue"), self._bound(element, "MaxValue")
        value = self._given[name] if name in self._given else self._bound(element, "DefaultValue")
        return checks.number(f"the <Variable> {name}", value, low, high, "Ω" if name[0] in "Rr" else "")

    @staticmethod
    def _bound(variable: Element, tag: str, absent: float | None = None) -> float:
        text = (variable.findtext(tag) or "").strip()
        if text.lower().lstrip("+-") in ("", "inf"):
            return absent if absent is not None else -math.inf if tag == "MinValue" else math.inf
        return number(f"<{tag}> of the <Variable> {variable.findtext('Name')}", text)

    def _thermal(self) -> Foster:
        branch = only(only(self._package, "ThermalModel"), "Branch")
        kind = checks.choice("type of <Branch>", branch.get("type"), ("Foster", "Cauer"))
        tag, second = ("RTauElement", "Tau") if kind == "Foster" else ("RCElement", "C")
        if not 1 <= len(branch) == len(branch.findall(tag)) <= 16:
            raise ValueError(f'<Branch type="{kind}"> needs from 1 to 16 of <{tag}>, and nothing else')
        R, other = (tuple(number(f"{key} of <{tag}>", each.get(key)) for each in branch) for key in ("R", second))
        if min(*R, *other) <= 0:
            raise ValueError(f"R and {second} of each <{tag}> must be positive")
        return Foster(R, other) if kind == "Foster" else Foster.from_cauer(R, other)


def _custom_table(element: Element) -> tuple[str, tuple[Table, int]]:
    checks.choice("element of <CustomTables>", element.tag, [*CUSTOM_AXES, "Table"])
    name = text_of(element, "Name")
    with within(f"<{element.tag}> {name:.40}"):
        axes = (
            element.findall("Axis") if element.tag == "Table" else [only(element, t) for t in CUSTOM_AXES[element.tag]]
        )
        if not 1 <= len(axes) <= 5 or element.get("numDimensions", str(len(axes))) != str(len(axes)):
            raise ValueError(f"it needs one <Axis> for each of its numDimensions, from 1 to 5, and has {len(axes)}")
        return name, (table(axes, only(element, "FunctionValues")), len(axes))
