"""What can be told about a graph without compiling it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from csmc_gym.compiler.graph import Node, needed
from csmc_gym.compiler.operations import BOOLEAN, CHOICES, FOLD, Op

NONLINEAR = 2
# The degree of each operation's result in the variables, from those of its arguments, of which one at least is not 0.
DEGREES: dict[Op, Callable[..., int]] = {
    Op.ADD: max,
    Op.SUB: max,
    Op.NEG: lambda a: a,
    Op.WIDE: lambda a: a,
    Op.MUL: lambda a, b: a + b,
    Op.FMA: lambda a, b, c: max(a + b, c),
    **dict.fromkeys(CHOICES, lambda condition, a, b: NONLINEAR if condition else max(a, b)),
    **dict.fromkeys([Op.DIV, Op.ABS, Op.SQRT, Op.FLOOR, Op.EXP, Op.LOG, Op.POW, *BOOLEAN], lambda *_: NONLINEAR),
    **dict.fromkeys([Op.FMOD, Op.COPYSIGN, Op.LOOKUP, Op.WAVE], lambda *_: NONLINEAR),
}


def is_affine(outputs: Collection[Node], variables: Collection[Node], constants: Collection[Node]) -> bool:
    """Whether each output is certainly a constant plus multiples of the variables."""
    degrees = dict.fromkeys(constants, 0) | dict.fromkeys(variables, 1)
    for node in needed(outputs, through_loops=False, given=degrees):
        if node not in degrees:
            given = [degrees[arg] for arg in node.args]
            degrees[node] = DEGREES[node.op](*given) if any(given) else 0
    return all(degrees[node] < NONLINEAR for node in outputs)


def slow_results(nodes: Sequence[Node], is_slow: Callable[[str], bool]) -> list[Node]:
    """The real values computed from slow inputs alone that the rest of `nodes` reads. Arguments must come first."""
    slow: set[Node] = set()
    for node in nodes:
        if node.op is Op.INPUT:
            slow.update([node] if is_slow(node.name) else [])
        elif node.op is Op.CONST or (node.args and all(arg in slow for arg in node.args)):
            slow.add(node)
    # A condition cannot be stored, and a negation costs nothing.
    slow = {node for node in slow if not node.boolean and node.op is not Op.NEG}
    read = (arg for node in nodes if node not in slow for arg in node.args)
    return [node for node in dict.fromkeys(read) if node in slow and node.args]


def evaluated(outputs: Collection[Node], inputs: Mapping[str, Any]) -> dict[Node, Any]:
    """The value of every node that `outputs` need, by NumPy and without compiling. An absent input counts as 0."""
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in needed(outputs, through_loops=False):
            if node.op in FOLD:
                values[node] = FOLD[node.op](*(values[arg] for arg in node.args))
            else:
                values[node] = node.value if node.op is Op.CONST else inputs.get(node.name, 0.0)
    return values


def dependents(nodes: Sequence[Node], variables: Collection[Node]) -> set[Node]:
    """The variables, and those of `nodes` that are computed from them. Arguments must come first."""
    found = {node for node in variables if node.op is not Op.CONST}
    for node in nodes:
        if not found.isdisjoint(node.args):
            found.add(node)
    return found
