"""Numbers, names, comments and expression graphs as C99."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from csmc_gym.base.units import ASCII
from csmc_gym.compiler.graph import Node, needed

KEYWORDS = (
    "auto break case char const continue default do double else enum extern float for goto if inline int long register "
    "restrict return short signed sizeof static struct switch typedef union unsigned void volatile while "
    # The header is for C++ too, and TI's compiler has words of its own.
    "and asm bool catch class delete explicit export false friend namespace new not operator or private protected "
    "public template this throw true try using virtual xor cregister far interrupt near"
)
# How tightly an expression binds.
LOOSE, SUM, PRODUCT, UNARY, ATOM = range(5)
ARITHMETIC = {"add": ("+", SUM), "sub": ("-", SUM), "mul": ("*", PRODUCT), "div": ("/", PRODUCT)}
CONDITIONS = {"lt": "<", "le": "<=", "eq": "==", "and": "&&", "or": "||"}
CALLS = {name: f"real_{name}" for name in ("abs", "sqrt", "floor", "exp", "log", "pow")}
LONGEST_EXPRESSION = 48


def literal(value: float) -> str:
    """The shortest text for the nearest float32."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if not np.isfinite(single):
        return f"from_bits(0x{int(single.view(np.uint32)):08X}UL)"
    return f"{single!s}f"


def comment(text: str) -> str:
    """Any text as one line of ASCII that cannot end a comment, begin one or form a trigraph."""
    plain = " ".join(text.translate(ASCII).split()).encode("unicode_escape").decode("ascii")
    return re.sub(r"(\*(?=/)|/(?=\*)|\?(?=\?))", r"\1 ", plain)


class Names:
    """Gives each name an identifier of its own."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*KEYWORDS.split(), *taken}

    def new(self, wanted: str) -> str:
        name = re.sub(r"[^\0-\x7f]", lambda match: f"u{ord(match[0]):04x}", wanted)
        name = re.sub(r"\W", "_", name).lstrip("_")
        name = name if name[:1].isalpha() else f"x{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


class Printer:
    """Prints a graph a part at a time. A node gets a variable if it has a label, is used twice, or is long.

    Attributes:
        counts: How often each operation has been printed.
    """

    def __init__(self, outputs: list[Node], inputs: Mapping[str, str], labels: Mapping[Node, str]) -> None:
        self._inputs, self._labels = inputs, labels
        self._uses = Counter(outputs)
        for node in reversed(needed(outputs)):
            self._uses.update(_operands(node) if self._uses[node] else ())
        self._texts: dict[Node, tuple[str, int]] = {}
        self._variables = 0
        self.counts: Counter[str] = Counter()

    def compute(self, outputs: Iterable[Node]) -> list[str]:
        """The statements after which `outputs` can be used."""
        lines = []
        for node in needed(outputs):
            if node in self._texts or (not self._uses[node] and node.op != "const"):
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

    def _expression(self, node: Node) -> tuple[str, int]:
        op, args = node.op, _operands(node)
        if op == "const":
            return (str(int(node.value)) if node.boolean else literal(node.value)), UNARY if node.value < 0 else ATOM
        if op == "input":
            return self._inputs[node.value], ATOM
        self.counts[op] += 1
        if function := _extremum(node) or CALLS.get(op):
            return f"{function}({', '.join(map(self.text, args))})", ATOM
        if op == "not" and len(args) == 2:
            return f"{self.text(args[0], SUM)} != {self.text(args[1], SUM)}", LOOSE
        if op in ("neg", "not"):
            return f"{'-' if op == 'neg' else '!'}{self.text(args[0], ATOM)}", UNARY
        if op == "select":
            condition, a, b = (self.text(arg, SUM) for arg in args)
            return f"{condition} ? {a} : {b}", LOOSE
        if op == "fma":
            product = f"{self.text(args[0], PRODUCT)} * {self.text(args[1], UNARY)}"
            sign, product = ("-", product[1:]) if product.startswith("-") else ("+", product)
            return f"{self.text(args[2], SUM)} {sign} {product}", SUM
        if op in CONDITIONS:
            return f"{self.text(args[0], SUM)} {CONDITIONS[op]} {self.text(args[1], SUM)}", LOOSE
        symbol, binding = ARITHMETIC[op]
        return f"{self.text(args[0], binding)} {symbol} {self.text(args[1], binding + 1)}", binding


def _extremum(node: Node) -> str | None:
    """The function, if the node is a minimum or maximum, which tracing spells as a comparison and a choice."""
    if node.op != "select" or node.args[0].op != "lt":
        return None
    compared, chosen = node.args[0].args, node.args[1:]
    return "real_min" if compared == chosen else "real_max" if compared == chosen[::-1] else None


def _operands(node: Node) -> tuple[Node, ...]:
    """The nodes that appear in the node's expression."""
    if node.op == "not" and node.args[0].op == "eq":
        return node.args[0].args
    return node.args[1:] if _extremum(node) else node.args
