"""Which values of a single-precision kernel stay double. Rows are always stored as doubles."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from csmc_gym.compiler import graph
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.values import Real, real

SMALLEST, LARGEST = float(np.finfo(np.float32).tiny), float(np.finfo(np.float32).max)


def widened(value: object) -> Real:
    """The same value. All that is computed from it is double, also in a single-precision kernel."""
    return Real(graph.apply(Op.WIDE, real(value).node))


def spread(nodes: Sequence[Node], sources: Collection[Node]) -> set[Node]:
    """What is computed from `sources`, from a `widened` value or from a number that a float cannot hold.

    As in C, an operation on a double is double. That ends at a comparison, and at a sine, which has a bounded size.
    """
    wide = {node for node in nodes if node in sources or node.op is Op.WIDE or _needs_double(node)}
    count = -1
    while count != (count := len(wide)):  # a loop hands values back to earlier nodes
        for node in nodes:
            if any(arg in wide and not arg.boolean and arg.op is not Op.WAVE for arg in _origins(node)):
                wide.add(node)
    return wide


def angles(nodes: Sequence[Node]) -> Iterator[Node]:
    """The values that users' code takes a sine, a remainder or a floor of. Their low digits count at any size."""
    for node in nodes:
        if node.op is Op.WAVE:
            yield node.args[1]
        elif node.op in (Op.FMOD, Op.FLOOR) and node.exact:
            yield node.args[0]


def _needs_double(node: Node) -> bool:
    return isinstance(node.value, float) and (0 < abs(node.value) < SMALLEST or LARGEST < abs(node.value) < np.inf)


def _origins(node: Node) -> Sequence[Node]:
    if node.op is Op.CARRIED and node.loop:
        return node.loop.initial[node.position], node.loop.following[node.position]
    return [node.args[0].runs.carried[node.position]] if node.op is Op.RESULT else node.args
