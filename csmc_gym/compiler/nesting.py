"""The arguments and results of traced functions, as a form and a flat list of the numbers in it."""

from collections.abc import Hashable, Iterator, Mapping
from numbers import Number
from typing import Any

from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.values import Complex, Flag, LegVector, Real, Traced, lift


def split(value: Any) -> tuple[Hashable, list[Node]]:
    """The form of nested tuples, dicts and plain objects, and the nodes of their numbers; two for a complex one."""
    nodes: list[Node] = []

    def form(part: Any) -> Any:
        if isinstance(part, LegVector):
            return LegVector, form((Complex(part.real, part.imag), part.legs))
        if isinstance(part, Traced | Number):
            number = lift(part)
            nodes.extend([number.real.node, number.imag.node] if isinstance(number, Complex) else [number.node])
            return type(number), ()
        if isinstance(part, tuple | list):
            return tuple, tuple(map(form, part))
        if isinstance(part, Mapping):
            return dict, tuple((name, form(each)) for name, each in part.items())
        return (type(part), form(vars(part))) if hasattr(part, "__dict__") else (None, part)

    return form(value), nodes


def joined(form: Any, numbers: Iterator[Any]) -> Any:
    """The inverse of `split`. In place of the nodes it takes real values, traced or plain."""
    kind, content = form
    if kind is Real:
        return next(numbers)
    if kind is Flag:
        number = next(numbers)
        return number if isinstance(number, Flag) else number != 0
    if kind is Complex:
        parts = next(numbers), next(numbers)
        return Complex(*parts) if isinstance(parts[0], Traced) else parts[0] + 1j * parts[1]
    if kind is LegVector:
        vector, legs = joined(content, numbers)
        return LegVector(vector, legs) if isinstance(vector, Traced) else vector
    if kind is tuple:
        return tuple(joined(each, numbers) for each in content)
    if kind is dict:
        return {name: joined(each, numbers) for name, each in content}
    if kind is None:
        return content
    whole = object.__new__(kind)
    vars(whole).update(joined(content, numbers))
    return whole
