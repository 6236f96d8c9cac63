"""A lane's data is a set of named rows. This file reads them into what plants see, and flattens what plants return."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value, phases
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.tracing import call, fault
from csmc_gym.compiler.values import Complex, Flag, Real, lift, real, variable
from csmc_gym.model.plant import Plant, Values, parameter_values
from csmc_gym.model.row_kinds import Kind

LEG_NAMES = "abcn"


def flatten(values: Mapping[str, Value], kind: Kind = Kind.PROGRESS) -> dict[str, Node]:
    """Splits values into one real node for each row.

    A complex value becomes `name.re` and `name.im`, and a tuple becomes `name.a`, `name.b` and so on.
    """
    nodes: dict[str, Node] = {}
    for name, value in values.items():
        if isinstance(value, tuple | list):
            parts = {f"{name}.{leg}": part for leg, part in zip(LEG_NAMES, value, strict=False)}
        elif isinstance(lift(value), Complex):
            parts = {f"{name}.re": value.real, f"{name}.im": value.imag}
        else:
            parts = {name: value}
        nodes |= {kind(key): real(part).node for key, part in parts.items()}
    return nodes


def assemble(columns: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The inverse of `flatten`, on arrays. A tuple becomes a last axis."""
    groups: dict[str, dict[str, NDArray[Any]]] = {}
    for key, column in columns.items():
        name, _, part = key.partition(".")
        groups.setdefault(name, {})[part] = column
    return {
        name: parts[""]
        if "" in parts
        else parts["re"] + 1j * parts["im"]
        if "re" in parts
        else np.stack([*parts.values()], -1)
        for name, parts in groups.items()
    }


def channels(value: Value) -> tuple[Value, ...]:
    """The phases of a space vector or tuple; a real value is its own single channel."""
    return value if isinstance(value, tuple) else phases(value) if isinstance(value, Complex) else (value,)


def mean_square(value: Value) -> Value:
    """Returns the square of a value, averaged over its phases."""
    if isinstance(value, Complex):
        return (value.real * value.real + value.imag * value.imag) * 0.5
    return sum(part * part for part in channels(value)) / len(channels(value))


def read(kind: Kind, types: Mapping[str, type]) -> dict[str, Value]:
    return {
        name: Complex(kind.read(f"{name}.re"), kind.read(f"{name}.im")) if type_ is complex else kind.read(name)
        for name, type_ in types.items()
    }


def is_signal(value: Value) -> bool:
    if isinstance(value, tuple):
        return 0 < len(value) <= len(LEG_NAMES) and all(isinstance(part, Real | Flag) for part in value)
    return not isinstance(value, dict)


def named(method: Callable[..., Any], *args: Any, types: Mapping[str, type] | None = None) -> dict[str, Value]:
    """Calls a plant's method that returns values by name; with `types`, checks them and gives each its type."""
    result = call(method, *args)
    if not isinstance(result, dict):
        raise fault(method, f"must return a dict of values by name, as in {{{next(iter(types or 'i'))!r}: ...}}")
    for name, value in result.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise fault(method, f"returned the name {name!r}; use letters, digits and underscores")
        if not is_signal(value):
            raise fault(method, f"must give {name!r} one number, or up to four real phases; name each value")
        if types is None:
            continue
        if name not in types:
            raise fault(method, f"returned an {checks.unknown('name', name, types)}")
        if isinstance(value, tuple | dict) or (isinstance(value, Complex) and types[name] is not complex):
            kind = "complex number" if isinstance(value, Complex) else "collection"
            raise fault(method, f"returned a {kind} for {name!r}, which is a {types[name].__name__}")
        result[name] = Complex(value.real, value.imag) if types[name] is complex else real(value)
    return result


def true_state(values: Mapping[str, Value]) -> Values:
    return Values("state", values)


def true_parameters(plant: Plant) -> Values:
    rows = {name: (Kind.MODEL if p.kind == "setting" else Kind.PLANT)(name) for name, p in plant.parameters.items()}
    return parameter_values("parameter", {name: variable(row) for name, row in rows.items()})


def model(plant: Plant) -> Values:
    values: dict[str, Value] = {}
    for name, parameter in plant.parameters.items():
        if parameter.kind == "reference":
            values |= {name: Kind.PLANT.read(name), f"{name}_slope": Kind.SLOPE.read(name)}
        elif parameter.kind != "load":
            values[name] = Kind.MODEL.read(name)
    return parameter_values("model parameter (a controller does not know the loads)", values)


def signals(plant: Plant, x: Values, p: Values) -> dict[str, Value]:
    return {**named(plant.signals, x, p), "error": call(plant.error, x, p), "i_leg": leg_currents(plant, x, p)}


def leg_currents(plant: Plant, x: Values, p: Values) -> tuple[Value, ...]:
    currents = call(plant.leg_currents, x, p)
    if plant.legs == 1 and isinstance(currents, Real):
        return (currents,)
    if not isinstance(currents, tuple) or len(currents) != plant.legs or not is_signal(currents):
        example = {1: "(x.i,)", 2: "(x.i, -x.i)"}.get(plant.legs, "csmc_gym.phases")
        raise fault(plant.leg_currents, f"must return {plant.legs} real currents, one a leg; see {example}")
    return currents


def of_kind(plant: Plant, kinds: Iterable[str]) -> list[str]:
    return [name for name, parameter in plant.parameters.items() if parameter.kind in kinds]
