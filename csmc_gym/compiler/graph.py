"""The expression graph that tracing builds: real and Boolean nodes, shared, folded and in topological order."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from csmc_gym.compiler.operations import BOOLEAN, FOLD, STRUCTURAL, Entries, Op


@dataclass(eq=False, slots=True)
class Node:
    """One operation on earlier nodes."""

    op: Op
    args: tuple["Node", ...]
    index: int  # its place in the order of tracing, which is also an order of evaluation
    boolean: bool
    loop: "Loop | None"  # the loop inside which it is computed, because it depends on a carried value
    exact: bool  # whether it was traced with NumPy's exact meaning, which rebuilding it must keep
    value: Any = None  # of a CONST
    name: str = ""  # of an INPUT
    position: int = 0  # of a CARRIED or a RESULT, among its loop's values
    runs: Any = None  # the Loop of a LOOP

    def equals(self, number: float) -> bool:
        return self.op is Op.CONST and self.value == number


@dataclass(eq=False)
class Loop:
    """Repeats while `condition` holds in any lane. Each pass appends `log` to the kernel's log."""

    initial: Sequence[Node]
    carried: list[Node] = field(default_factory=list)
    following: Sequence[Node] = ()
    condition: Sequence[Node] = ()
    log: Sequence[Node] = ()


class Graph:
    """The nodes of one trace. Equal operations on equal arguments are one node.

    Attributes:
        exact: Whether what is traced now means exactly what NumPy means, as users' code must. The package's own code
            is traced with the rules in `CHEAPEN` and the functions in `cheap_functions` instead.
        complex_in_array: Whether NumPy has put a traced complex value into an array.
    """

    def __init__(self) -> None:
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self.decided: dict[Node, bool] = {}
        self.exact = self.complex_in_array = False

    def add(self, op: Op, args: tuple[Node, ...] = (), loop: Loop | None = None, **details: Any) -> Node:
        boolean = op in BOOLEAN or isinstance(details.get("value"), bool)
        # As text, NaN equals itself and -0.0 differs from 0.0.
        key = (op, args, loop, self.exact and bool(args), *(repr(v) if op is Op.CONST else v for v in details.values()))
        if key not in self.nodes:
            loop = loop or next((arg.loop for arg in args if arg.loop), None)
            self.nodes[key] = Node(op, args, len(self.nodes), boolean, loop, self.exact, **details)
        return self.nodes[key]


_current: ContextVar[Graph] = ContextVar("graph")


def current() -> Graph:
    return _current.get()


@contextmanager
def tracing() -> Iterator[None]:
    token = _current.set(Graph())
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def arithmetic(*, exact: bool) -> Iterator[None]:
    """Sets `Graph.exact` inside the block."""
    trace = current()
    outer, trace.exact = trace.exact, exact
    try:
        yield
    finally:
        trace.exact = outer


def constant(value: float | bool | Entries) -> Node:
    if not isinstance(value, bool | Entries):
        value = float(value) if current().exact else float(value) + 0.0
    return current().add(Op.CONST, value=value)


def named_input(name: str) -> Node:
    return current().add(Op.INPUT, name=name)


def apply(op: Op, *args: Node) -> Node:
    if all(arg.op is Op.CONST for arg in args):
        with np.errstate(all="ignore"):
            result = FOLD[op](*(arg.value for arg in args))
        return constant(bool(result) if op in BOOLEAN else result)
    rule = (SIMPLIFY if current().exact else CHEAPEN).get(op)
    return (rule(*args) if rule else None) or current().add(op, args)


def _product(a: Node, b: Node) -> Node | None:
    for one, other in ((a, b), (b, a)):
        if one.equals(1):
            return other
        if one.equals(-1):
            return apply(Op.NEG, other)
    return None


def _sum(a: Node, b: Node) -> Node | None:
    if a.equals(0) or b.equals(0):
        return b if a.equals(0) else a
    for one, other in ((b, a), (a, b)):
        if one.op is Op.MUL:
            return apply(Op.FMA, *one.args, other)
    return None


def _difference(a: Node, b: Node) -> Node | None:
    if a is b:
        return constant(0)
    if a.equals(0) or b.equals(0):
        return apply(Op.NEG, b) if a.equals(0) else a
    if b.op is Op.MUL:
        return apply(Op.FMA, apply(Op.NEG, b.args[0]), b.args[1], a)
    return apply(Op.FMA, *a.args, apply(Op.NEG, b)) if a.op is Op.MUL else None


def _junction(neutral: bool, a: Node, b: Node) -> Node | None:
    for one, other in ((a, b), (b, a)):
        if one.op is Op.CONST:
            return other if one.value == neutral else one
    return None


def _choice(condition: Node, a: Node, b: Node) -> Node | None:
    if condition.op is Op.CONST:
        return a if condition.value else b
    return b if a is b else None


# Each rule gives a simpler node for its arguments, or None. These never change a result.
SIMPLIFY: dict[Op, Callable[..., Node | None]] = {
    Op.MUL: _product,
    Op.NEG: lambda a: a.args[0] if a.op is Op.NEG else None,
    Op.NOT: lambda a: a.args[0] if a.op is Op.NOT else None,
    Op.AND: partial(_junction, True),
    Op.OR: partial(_junction, False),
    Op.SELECT: _choice,
}
# These may round differently, and lose a NaN. Multiply-adds are fused here and not by LLVM, so that one lane and many
# lanes round alike, bit for bit.
CHEAPEN = SIMPLIFY | {
    Op.MUL: lambda a, b: a if a.equals(0) else b if b.equals(0) else _product(a, b),
    Op.ADD: _sum,
    Op.SUB: _difference,
}


def needed(outputs: Iterable[Node], *, through_loops: bool = True, given: Container[Node] = ()) -> list[Node]:
    """The nodes that `outputs` depend on, arguments first. What a `given` node depends on does not count."""
    # Not a set: nodes of two graphs can share an index, and their order must not depend on their addresses.
    seen: dict[Node, None] = {}
    stack = list(outputs)
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen[node] = None
        if node in given:
            continue
        stack += node.args
        if not through_loops:
            continue
        if node.op is Op.LOOP:
            stack += [*node.runs.condition, *node.runs.log]
        elif node.op is Op.RESULT:
            stack.append(node.args[0].runs.carried[node.position])
        elif node.op is Op.CARRIED and node.loop:
            stack += [node.loop.initial[node.position], node.loop.following[node.position]]
    return sorted(seen, key=lambda node: node.index)


def inputs_of(outputs: Iterable[Node]) -> set[str]:
    return {node.name for node in needed(outputs) if node.op is Op.INPUT}


def substituted(outputs: Mapping[str, Node], values: Mapping[str, Node]) -> dict[str, Node]:
    """`outputs` rebuilt in the present graph with `values` for some inputs. What becomes constant is folded."""
    new: dict[Node, Node] = {}
    for node in needed(outputs.values()):
        args = [new[arg] for arg in node.args if arg in new]
        with arithmetic(exact=node.exact):
            if node.op is Op.INPUT:
                new[node] = values.get(node.name) or named_input(node.name)
            elif node.op is Op.CONST:
                new[node] = constant(node.value)
            elif node.op is Op.FMA:
                new[node] = apply(Op.ADD, args[2], apply(Op.MUL, *args[:2]))
            elif node.op in STRUCTURAL:
                raise ValueError("a graph with a loop of unknown length cannot be rebuilt")
            else:
                new[node] = apply(node.op, *args)
    return {name: new[node] for name, node in outputs.items()}
