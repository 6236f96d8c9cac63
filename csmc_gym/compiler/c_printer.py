"""Prints a graph as C99 expressions in single precision. The caller supplies the functions `real_*` and `from_bits`."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from csmc_gym.compiler.graph import Node, needed
from csmc_gym.compiler.operations import CHOICES, Entries, Op

# How tightly an expression binds.
LOOSE, SUM, PRODUCT, UNARY, ATOM = range(5)
LONGEST_EXPRESSION = 48

Expression = tuple[str, int]  # its text, and how tightly it binds
Rule = Callable[..., Expression]  # of the printer and the operands


def literal(value: float) -> str:
    """The shortest text for the nearest float32."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if not np.isfinite(single):
        return f"from_bits(0x{int(single.view(np.uint32)):08X}UL)"
    return f"{single!s}f"


class Printer:
    """Prints a graph a part at a time. A node gets a variable if it has a label, is used twice, or is long.

    Attributes:
        counts: How often each operation has been printed.
        tables: The arrays that the printed code reads, by name, for the caller to define.
    """

    def __init__(self, outputs: list[Node], inputs: Mapping[str, str], labels: Mapping[Node, str]) -> None:
        self._inputs, self._labels = inputs, labels
        self._uses = Counter(outputs)
        for node in reversed(needed(outputs)):
            self._uses.update(_operands(node) if self._uses[node] else ())
        self._texts: dict[Node, Expression] = {}
        self._variables = 0
        self.counts: Counter[Op] = Counter()
        self.tables: dict[str, Iterable[float]] = {}

    def compute(self, outputs: Iterable[Node]) -> list[str]:
        """The statements after which `outputs` can be used."""
        lines = []
        for node in needed(outputs):
            if node in self._texts or (not self._uses[node] and node.op is not Op.CONST):
                continue
            text, binding = self._expression(node)
            if node.args and (node in self._labels or self._uses[node] > 1 or len(text) > LONGEST_EXPRESSION):
                self._variables += node not in self._labels
                name = self._labels.get(node, f"t{self._variables}")
                lines.append(f"const {'int' if node.boolean else 'float'} {name} = {text};")
                text, binding = name, ATOM
            self._texts[node] = text, binding
        return lines

    def text(self, node: Node, at_least: int = LOOSE) -> str:
        text, binding = self._texts[node]
        return text if binding >= at_least else f"({text})"

    def _expression(self, node: Node) -> Expression:
        if node.op is Op.INPUT:
            return self._inputs[node.name], ATOM
        if isinstance(node.value, Entries):
            self.tables[node.value.label] = node.value.numbers
            return node.value.label, ATOM
        if node.op is Op.CONST:
            text = str(int(node.value)) if node.boolean else literal(node.value)
            return text, UNARY if text.startswith("-") else ATOM
        self.counts[node.op] += 1
        rule = _call(name) if (name := _extremum(node)) else RULES[node.op]
        return rule(self, *_operands(node))


def _extremum(node: Node) -> str | None:
    """The function, if the node is a minimum or maximum, which tracing spells as a comparison and a choice."""
    if node.op is not Op.SELECT or node.args[0].op is not Op.LT:
        return None
    compared, chosen = node.args[0].args, node.args[1:]
    return "real_min" if compared == chosen else "real_max" if compared == chosen[::-1] else None


def _operands(node: Node) -> tuple[Node, ...]:
    """The nodes that appear in the node's expression."""
    if node.op is Op.NOT and node.args[0].op is Op.EQ:
        return node.args[0].args
    return node.args[1:] if _extremum(node) else node.args


def _arithmetic(symbol: str, binding: int) -> Rule:
    return lambda out, a, b: (f"{out.text(a, binding)} {symbol} {out.text(b, binding + 1)}", binding)


def _condition(symbol: str) -> Rule:
    return lambda out, a, b: (f"{out.text(a, SUM)} {symbol} {out.text(b, SUM)}", LOOSE)


def _prefix(symbol: str) -> Rule:
    return lambda out, a: (f"{symbol}{out.text(a, ATOM)}", UNARY)


def _call(function: str) -> Rule:
    return lambda out, *operands: (f"{function}({', '.join(map(out.text, operands))})", ATOM)


def _negation(out: Printer, *operands: Node) -> Expression:
    """A negated equality has the two sides as its operands."""
    return (_condition("!=") if len(operands) == 2 else _prefix("!"))(out, *operands)


def _multiply_add(out: Printer, a: Node, b: Node, c: Node) -> Expression:
    product = f"{out.text(a, PRODUCT)} * {out.text(b, UNARY)}"
    sign, product = ("-", product[1:]) if product.startswith("-") else ("+", product)
    return f"{out.text(c, SUM)} {sign} {product}", SUM


def _look_up(out: Printer, table: Node, index: Node) -> Expression:
    last = literal(len(table.value.numbers) - 1)
    return f"{out.text(table)}[(int32_t)real_min(real_max({out.text(index)}, 0.0f), {last})]", ATOM


RULES: dict[Op, Rule] = {
    Op.ADD: _arithmetic("+", SUM),
    Op.SUB: _arithmetic("-", SUM),
    Op.MUL: _arithmetic("*", PRODUCT),
    Op.DIV: _arithmetic("/", PRODUCT),
    Op.FMA: _multiply_add,
    Op.NEG: _prefix("-"),
    **{op: _call(f"real_{op}") for op in (Op.ABS, Op.SQRT, Op.FLOOR, Op.EXP, Op.LOG, Op.POW, Op.FMOD, Op.COPYSIGN)},
    Op.LOOKUP: _look_up,
    Op.WAVE: lambda out, value, angle: (out.text(value, ATOM), ATOM),
    Op.WIDE: lambda out, value: (out.text(value, ATOM), ATOM),
    Op.LT: _condition("<"),
    Op.LE: _condition("<="),
    Op.EQ: _condition("=="),
    Op.AND: _condition("&&"),
    Op.OR: _condition("||"),
    Op.NOT: _negation,
    **dict.fromkeys(CHOICES, lambda out, *args: ("{} ? {} : {}".format(*(out.text(a, SUM) for a in args)), LOOSE)),
}
