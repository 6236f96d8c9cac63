"""Prints a graph as LLVM IR in which every operation acts on a whole block of lanes."""

import struct
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from csmc_gym.compiler.graph import Loop, Node, needed
from csmc_gym.compiler.operations import Entries, Op

# Where a named row lives: which pointer argument, and which row of it.
Places = Mapping[str, tuple[int, int]]


@dataclass
class Kernel:
    """What a compiled function does: `i64 kernel(double *rows0, double *rows1, void *out)`.

    It reads its inputs, then writes `stores`. It writes `table` to `out` as float32, a row a lane; or loops write
    their logs there. It returns whether `alarm` holds in any lane. The nodes in `kept` are not computed, but read
    from the rows that it names. With `doubles`, only those nodes are computed in double precision, and the rest in
    single. Rows hold doubles either way.
    """

    stores: dict[str, Node] = field(default_factory=dict)
    table: Sequence[Node] = ()
    alarm: Sequence[Node] = ()
    kept: dict[Node, str] = field(default_factory=dict)
    doubles: Container[Node] | None = None

    def nodes(self) -> list[Node]:
        return needed([*self.stores.values(), *self.table, *self.alarm], given=self.kept)

    def inputs(self) -> list[str]:
        return [self.kept.get(node, node.name) for node in self.nodes() if node.op is Op.INPUT or node in self.kept]


def print_kernel(kernel: Kernel, places: Places, lanes: int) -> str:
    return _Printer(places, lanes, kernel.doubles).kernel(kernel)


class _Printer:
    def __init__(self, places: Places, lanes: int, doubles: Container[Node] | None) -> None:
        self.places, self.lanes, self.doubles = places, lanes, doubles
        self.reals, self.floats, self.flags = (f"<{lanes} x {element}>" for element in ("double", "float", "i1"))
        self.lines: list[str] = []
        # Each node's value by type. LLVM drops the conversions that nothing reads.
        self.names: dict[Node, dict[str, str]] = {}
        self.declarations: dict[str, None] = {}
        self.cursor = "%out"

    def kernel(self, kernel: Kernel) -> str:
        nodes = kernel.nodes()
        for node in nodes:
            if node.op is Op.LOOP:
                self.loop(node.runs, [inner for inner in nodes if inner.loop is node.runs])
            elif node in kernel.kept:
                self.define(node, self.load(kernel.kept[node]), self.reals)
            elif node.loop is None:
                self.node(node)
        for name, node in kernel.stores.items():
            self.lines.append(f"store {self.typed(node, self.reals)}, ptr {self.row(name)}, align 8")
        self.table(kernel.table)
        alarm = self.emit(f"zext i1 {self.any(kernel.alarm[0])} to i64") if kernel.alarm else "0"
        arguments = "ptr noalias %rows0, ptr noalias %rows1, ptr noalias %out"
        # An aligned stack keeps each spilled register within a cache line.
        header = f"define i64 @kernel({arguments}) nounwind alignstack(64) {{"
        return "\n".join([*self.declarations, header, "entry:", *self.lines, f"ret i64 {alarm}", "}"])

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def type_of(self, node: Node) -> str:
        """The type in which it is computed; for a condition, that of the numbers that it compares."""
        if node.op is Op.RESULT:
            node = node.args[0].runs.carried[node.position]
        double = self.doubles is None or node in self.doubles or node.op in (Op.INPUT, Op.CONST, Op.LOOKUP)
        return self.reals if double else self.floats

    def define(self, node: Node, name: str, kind: str) -> None:
        self.names[node] = {self.flags if node.boolean else kind: name}
        if self.doubles is not None and not (node.boolean or isinstance(node.value, Entries)):
            conversion, other = ("fptrunc", self.floats) if kind == self.reals else ("fpext", self.reals)
            converted = self.splat(_float(node.value)) if node.op is Op.CONST else None
            self.names[node][other] = converted or self.emit(f"{conversion} {kind} {name} to {other}")

    def value(self, node: Node, kind: str) -> str:
        return self.names[node][self.flags if node.boolean else kind]

    def typed(self, node: Node, kind: str) -> str:
        return f"{self.flags if node.boolean else kind} {self.value(node, kind)}"

    def operands(self, node: Node) -> str:
        return ", ".join(self.typed(arg, self.type_of(node)) for arg in node.args)

    def splat(self, element: str) -> str:
        return f"<{', '.join([element] * self.lanes)}>"

    def offset(self, pointer: str, element: str, count: int) -> str:
        return self.emit(f"getelementptr {element}, ptr {pointer}, i64 {count}")

    def row(self, name: str) -> str:
        argument, row = self.places[name]
        return self.offset(f"%rows{argument}", "double", row * self.lanes)

    def load(self, name: str) -> str:
        return self.emit(f"load {self.reals}, ptr {self.row(name)}, align 8")

    def any(self, node: Node) -> str:
        bits = self.emit(f"bitcast {self.typed(node, self.flags)} to i{self.lanes}")
        return self.emit(f"icmp ne i{self.lanes} {bits}, 0")

    def node(self, node: Node) -> None:
        self.define(node, RULES[node.op](self, node), self.type_of(node))

    def entries(self, entries: Entries) -> str:
        kind, escaped = f"[{len(entries)} x i8]", entries.hex("\\")
        self.declarations[f'@{entries.label} = private constant {kind} c"\\{escaped}", align 8'] = None
        return f"@{entries.label}"

    def look_up(self, node: Node) -> str:
        """One load a lane, which on most processors is no slower than a gather instruction."""
        table, index = node.args
        last = struct.pack(">d", len(table.value.numbers) - 1).hex()
        position = self.value(index, self.reals)
        # A NaN fails the first comparison, and so reads entry 0.
        for test, bound in (("ogt", self.splat("double 0.0")), ("olt", self.splat(f"double 0x{last}"))):
            inside = self.emit(f"fcmp {test} {self.reals} {position}, {bound}")
            position = self.emit(f"select {self.flags} {inside}, {self.reals} {position}, {self.reals} {bound}")
        whole, result = self.emit(f"fptosi {self.reals} {position} to <{self.lanes} x i32>"), "poison"
        for lane in range(self.lanes):
            k = self.emit(f"extractelement <{self.lanes} x i32> {whole}, i32 {lane}")
            address = self.emit(f"getelementptr double, ptr {self.value(table, self.reals)}, i32 {k}")
            value = self.emit(f"load double, ptr {address}, align 8")
            result = self.emit(f"insertelement {self.reals} {result}, double {value}, i32 {lane}")
        return result

    def constant(self, node: Node) -> str:
        if isinstance(node.value, Entries):
            return self.entries(node.value)
        bits = struct.pack(">d", node.value).hex()
        return self.splat(f"i1 {int(node.value)}" if node.boolean else f"double 0x{bits}")

    def instruction(self, node: Node, name: str) -> str:
        kind = self.type_of(node)
        operands = [self.typed(node.args[0], kind), *(self.value(arg, kind) for arg in node.args[1:])]
        return self.emit(f"{name} {', '.join(operands)}")

    def intrinsic(self, node: Node, name: str) -> str:
        kind = self.type_of(node)
        function = f"{kind} @llvm.{name}.v{self.lanes}f{64 if kind == self.reals else 32}"
        self.declarations[f"declare {function}({', '.join([kind] * len(node.args))})"] = None
        return self.emit(f"call {function}({self.operands(node)})")

    def begin(self, label: str) -> None:
        self.lines += [f"br label %{label}", f"{label}:"]

    def seldom(self, node: Node) -> str:
        """A select behind a branch. LLVM moves what only the select needs behind that branch too."""
        label, kind = f"seldom{len(self.lines)}", self.type_of(node)
        self.begin(label)
        weights = '!prof !{!"branch_weights", i32 1, i32 2000}'
        self.lines += [f"br i1 {self.any(node.args[0])}, label %{label}.then, label %{label}.end, {weights}"]
        self.lines += [f"{label}.then:"]
        chosen = self.emit(f"select {self.operands(node)}")
        self.begin(f"{label}.end")
        return self.emit(f"phi {kind} [{chosen}, %{label}.then], [{self.value(node.args[2], kind)}, %{label}]")

    def loop(self, loop: Loop, nodes: list[Node]) -> None:
        label = f"loop{len(self.lines)}"
        carried = [node for node in nodes if node.op is Op.CARRIED]
        self.begin(f"{label}.before")
        self.begin(label)
        phis_at = len(self.lines)
        self.lines.append("")
        for node in carried:
            self.define(node, f"%{label}.{node.position}", self.type_of(node))
        tested = set(needed(loop.condition, through_loops=False))
        self.inside([node for node in nodes if node in tested])
        self.lines += [
            f"br i1 {self.any(loop.condition[0])}, label %{label}.body, label %{label}.end",
            f"{label}.body:",
        ]
        self.inside(nodes)
        cursor = f"%{label}.cursor"
        for node in loop.log:
            self.lines.append(f"store {self.typed(node, self.reals)}, ptr {cursor}, align 8")
            cursor = self.offset(cursor, "double", self.lanes)

        def phi(name: str, kind: str, first: str, following: str) -> str:
            return f"{name} = phi {kind} [{first}, %{label}.before], [{following}, %{label}.again]"

        phis = []
        for node in carried:
            kind, ends = self.type_of(node), (loop.initial[node.position], loop.following[node.position])
            phis.append(phi(self.value(node, kind), kind, *(self.value(end, kind) for end in ends)))
        self.lines[phis_at] = "\n".join([*phis, phi(f"%{label}.cursor", "ptr", self.cursor, cursor)])
        self.begin(f"{label}.again")
        self.lines += [f"br label %{label}", f"{label}.end:"]
        self.cursor = f"%{label}.cursor"

    def inside(self, nodes: list[Node]) -> None:
        for node in nodes:
            if node not in self.names:
                self.node(node)

    def table(self, columns: Sequence[Node]) -> None:
        """Transposes in registers, a power of two of columns at a time, by repeated perfect shuffles.

        They stay within each four lanes, since shuffles across the halves of a register are slow.
        """
        lanes, floats, group = self.lanes, self.floats, min(self.lanes, 4)

        def single(node: Node) -> str:
            return self.names[node].get(floats) or self.emit(f"fptrunc {self.typed(node, self.reals)} to {floats}")

        def shuffle(a: str, b: str, picks: Sequence[int]) -> str:
            mask = ", ".join(f"i32 {pick}" for pick in picks)
            return self.emit(f"shufflevector {floats} {a}, {floats} {b}, <{len(picks)} x i32> <{mask}>")

        zipped = [k // 2 + (k % 2) * lanes for k in range(2 * group)]
        halves = [[k + at for at in range(0, lanes, group) for k in half] for half in (zipped[:group], zipped[group:])]
        first = 0
        while first < len(columns):
            stages = min(len(columns) - first, group).bit_length() - 1
            count = 2**stages
            vectors = [single(node) for node in columns[first : first + count]]
            for _ in range(stages):
                pairs = zip(vectors[: count // 2], vectors[count // 2 :], strict=True)
                vectors = [shuffle(a, b, half) for a, b in pairs for half in halves]
            for lane in range(lanes):
                which, start = divmod(lane % group * count, group)
                start += lane - lane % group
                piece = shuffle(vectors[which], "poison", range(start, start + count))
                target = self.offset("%out", "float", lane * len(columns) + first)
                self.lines.append(f"store <{count} x float> {piece}, ptr {target}, align 4")
            first += count


def _float(value: float) -> str:
    """LLVM writes a float as the double of the same value."""
    with np.errstate(over="ignore"):
        return f"float 0x{struct.pack('>d', np.float32(value)).hex()}"


# Each rule prints a node and returns the name of its value. `_Printer.loop` prints a loop and what it carries.
RULES: dict[Op, Callable[[_Printer, Node], str]] = {
    Op.CONST: _Printer.constant,
    Op.INPUT: lambda out, node: out.load(node.name),
    Op.RESULT: lambda out, node: out.value(node.args[0].runs.carried[node.position], out.type_of(node)),
    Op.ADD: partial(_Printer.instruction, name="fadd"),
    Op.SUB: partial(_Printer.instruction, name="fsub"),
    Op.MUL: partial(_Printer.instruction, name="fmul"),
    Op.DIV: partial(_Printer.instruction, name="fdiv"),
    Op.FMOD: partial(_Printer.instruction, name="frem"),
    Op.NEG: partial(_Printer.instruction, name="fneg"),
    Op.LT: partial(_Printer.instruction, name="fcmp olt"),
    Op.LE: partial(_Printer.instruction, name="fcmp ole"),
    Op.EQ: partial(_Printer.instruction, name="fcmp oeq"),
    Op.AND: partial(_Printer.instruction, name="and"),
    Op.OR: partial(_Printer.instruction, name="or"),
    Op.FMA: partial(_Printer.intrinsic, name="fmuladd"),
    Op.ABS: partial(_Printer.intrinsic, name="fabs"),
    Op.SQRT: partial(_Printer.intrinsic, name="sqrt"),
    Op.FLOOR: partial(_Printer.intrinsic, name="floor"),
    Op.EXP: partial(_Printer.intrinsic, name="exp"),
    Op.LOG: partial(_Printer.intrinsic, name="log"),
    Op.POW: partial(_Printer.intrinsic, name="pow"),
    Op.COPYSIGN: partial(_Printer.intrinsic, name="copysign"),
    Op.LOOKUP: _Printer.look_up,
    Op.WAVE: lambda out, node: out.value(node.args[0], out.type_of(node)),
    Op.WIDE: lambda out, node: out.value(node.args[0], out.type_of(node)),
    Op.NOT: lambda out, node: out.emit(f"xor {out.operands(node)}, {out.splat('i1 1')}"),
    Op.SELECT: lambda out, node: out.emit(f"select {out.operands(node)}"),
    Op.SELDOM: _Printer.seldom,
}
