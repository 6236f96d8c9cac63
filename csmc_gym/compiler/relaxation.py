"""Gives up the last bit of a user's result, where it is integrated and so cannot matter."""

from collections.abc import Sequence
from typing import Any

from csmc_gym.compiler import graph
from csmc_gym.compiler.analysis import dependents
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.nesting import joined, split
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.values import Real, wrapped

# The arguments whose rounding passes smoothly into each operation's result.
SMOOTH = {
    **dict.fromkeys([Op.ADD, Op.SUB, Op.MUL, Op.FMA, Op.NEG], slice(None)),
    Op.DIV: slice(1),
    Op.SELECT: slice(1, None),
}


def relaxed(result: Any, variables: Any) -> Any:
    """`result` with its last sums and products fused, and its last divisions by constants made products.

    Constant is whatever does not depend on the `variables`. All that feeds a comparison, a floor, a root or any other
    function stays as it is, so only the result's own rounding changes.
    """
    (form, outputs), given = split(result), set(split(variables)[1])
    nodes = graph.needed(outputs, through_loops=False, given=given)
    varying, smooth = dependents(nodes, given) - given, set(outputs)
    chosen = []
    for node in reversed(nodes):
        if node in smooth and node in varying and node.exact and node.op in SMOOTH:
            smooth.update(node.args[SMOOTH[node.op]])
            chosen.append(node)
    new: dict[Node, Node] = {}
    for node in reversed(chosen):
        args = list(node.args)
        args[SMOOTH[node.op]] = [new.get(arg, arg) for arg in args[SMOOTH[node.op]]]
        if node.op is Op.DIV and args[1] not in varying and args[1] not in given:
            new[node] = (Real(args[0]) * (1 / Real(args[1]))).node
        else:
            new[node] = _fused(node, args)
    return joined(form, (wrapped(new.get(node, node)) for node in outputs))


def _fused(node: Node, args: Sequence[Node]) -> Node:
    if node.op is Op.FMA:  # a complex product's term with a factor of zero
        return args[2]
    # 0·x and x - x stay, since they pass on a NaN.
    hides = any(arg.equals(0) for arg in args) if node.op is Op.MUL else node.op is Op.SUB and args[0] is args[1]
    return graph.current().add(node.op, tuple(args)) if hides else graph.apply(node.op, *args)
