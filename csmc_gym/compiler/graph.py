"""The expression graph that tracing builds: real and Boolean nodes, shared, folded and in topological order."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Every operation, by what it gives for constants.
FOLD: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "fma": lambda a, b, c: a * b + c,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "exp": np.exp,
    "log": np.log,
    "pow": np.power,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "select": lambda condition, a, b: a if condition else b,
}
BOOLEAN = {"lt", "le", "eq", "and", "or", "not"}


@dataclass(eq=False, slots=True)
class Node:
    """One operation. `value` is a constant's number, an input's name, or a carried value's position in its loop."""

    op: str
    args: tuple["Node", ...]
    value: Any
    index: int
    boolean: bool
    loop: "Loop | None"  # the loop whose carried values this node depends on

    def equals(self, number: float) -> bool:
        return self.op == "const" and self.value == number


@dataclass(eq=False)
class Loop:
    """Repeats while `condition` holds in any lane. Each pass appends `log` to the kernel's log."""

    initial: Sequence[Node]
    carried: list[Node] = field(default_factory=list)
    following: Sequence[Node] = ()
    condition: Sequence[Node] = ()
    log: Sequence[Node] = ()


class Graph:
    """The nodes of one trace. Equal operations on equal arguments are one node."""

    def __init__(self) -> None:
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self.decided: dict[Node, bool] = {}

    def add(self, op: str, args: tuple[Node, ...] = (), value: Any = None, loop: Loop | None = None) -> Node:
        boolean = op in BOOLEAN or isinstance(value, bool)
        key = (op, args, value, boolean, loop)
        if key not in self.nodes:
            loop = loop or next((arg.loop for arg in args if arg.loop), None)
            self.nodes[key] = Node(op, args, value, len(self.nodes), boolean, loop)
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


def constant(value: float | bool) -> Node:
    return current().add("const", value=value if isinstance(value, bool) else float(value) + 0.0)


def apply(op: str, *args: Node) -> Node:
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            result = FOLD[op](*(arg.value for arg in args))
        return constant(bool(result) if op in BOOLEAN else result)
    return _simplify(op, *args) or current().add(op, args)


def _simplify(op: str, *args: Node) -> Node | None:
    # Multiply-adds are fused here and not by LLVM, so one lane and many lanes round alike, bit for bit.
    a, b = args[0], args[-1]
    if op == "mul":
        for one, other in ((a, b), (b, a)):
            if one.equals(0):
                return one
            if one.equals(1):
                return other
            if one.equals(-1):
                return apply("neg", other)
    elif op == "add":
        if a.equals(0) or b.equals(0):
            return b if a.equals(0) else a
        for one, other in ((b, a), (a, b)):
            if one.op == "mul":
                return apply("fma", *one.args, other)
    elif op == "sub":
        if a is b:
            return constant(0)
        if a.equals(0) or b.equals(0):
            return apply("neg", b) if a.equals(0) else a
        if b.op == "mul":
            return apply("fma", apply("neg", b.args[0]), b.args[1], a)
        if a.op == "mul":
            return apply("fma", *a.args, apply("neg", b))
    elif op in ("neg", "not") and a.op == op:
        return a.args[0]
    elif op in ("and", "or"):
        for one, other in ((a, b), (b, a)):
            if one.op == "const":
                return other if one.value == (op == "and") else one
    elif op == "select":
        if a.op == "const":
            return args[1] if a.value else b
        if args[1] is b:
            return b
    return None


def needed(outputs: Iterable[Node], *, through_loops: bool = True, given: Container[Node] = ()) -> list[Node]:
    """The nodes that `outputs` depend on, arguments first. What a `given` node depends on does not count."""
    seen: set[Node] = set()
    stack = list(outputs)
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        if node in given:
            continue
        stack += node.args
        if not through_loops:
            continue
        if node.op == "loop":
            stack += [*node.value.condition, *node.value.log]
        elif node.op == "result":
            stack.append(node.args[0].value.carried[node.value])
        elif node.op == "carried" and node.loop:
            stack += [node.loop.initial[node.value], node.loop.following[node.value]]
    return sorted(seen, key=lambda node: node.index)
