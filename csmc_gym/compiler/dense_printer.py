"""Prints the two passes of a dense float32 network as LLVM IR. Its shape is compiled in, and its weights are data.

A pass works on blocks of `LANES` members, with one row of lanes for each input and each unit. Every lane does the same
operations in the same order, so a member's outputs do not depend on its neighbours.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

LANES = 16
ROW, HALF_ROW = f"<{LANES} x float>", f"<{LANES // 2} x float>"
# Tiles that keep twelve sums of eight floats in registers, which hides the latency of the multiply-add.
UNITS_PER_TILE, SLOPES_PER_TILE, INPUTS_PER_TILE = 6, 4, 3
# The backward pass reads every row several times, so it takes as many members at once as stay in the cache.
MEMBERS_PER_CHUNK = 256
# Beyond this, tanh rounds to 1 in float32. Within it, so many terms of Lambert's continued fraction are enough.
TANH_RANGE, TANH_TERMS = 9.0, 14

Index = str | int


class _Layer(NamedTuple):
    """Its size, where its weights and biases begin, and the first row of a block for its inputs and its units."""

    inputs: int
    units: int
    weights: int
    biases: int
    input_row: int
    unit_row: int


def _layers(sizes: Sequence[int]) -> list[_Layer]:
    shapes = list(pairwise(sizes))
    starts = accumulate(((inputs + 1) * units for inputs, units in shapes), initial=0)
    return [
        _Layer(inputs, units, start, start + inputs * units, row, row + inputs)
        for (inputs, units), start, row in zip(shapes, starts, accumulate(sizes, initial=0), strict=False)
    ]


def print_forward(width: int, columns: Sequence[int], sizes: Sequence[int], activation: str, squash: bool) -> str:
    """`kernel(weights, table, count, outputs, work, work_step)`, as `Dense.forward_address` describes it."""
    out, layers = _Printer(), _layers([len(columns), *sizes])
    padded, last = out.padded("%count"), out.integer("sub", "%count", 1)

    def gather(first: str, block: str, lane: str) -> None:
        # Lanes past the end repeat the last member, so that nothing is read beyond the table.
        member = out.at("%table", out.least(out.integer("add", first, lane), last), width)
        for row, column in enumerate(columns):
            out.store("float", out.load("float", out.at(member, column)), out.at(out.at(block, lane), row, LANES))

    def finish(first: str, block: str, layer: _Layer, unit: str, total: str) -> None:
        value = out.real("fadd", total, out.spread(out.at(out.at("%weights", layer.biases), unit)))
        if layer is layers[-1]:
            out.store(ROW, out.tanh(value) if squash else value, out.at(out.at("%outputs", first), unit, padded))
        else:
            value = out.tanh(value) if activation == "tanh" else out.at_least(value, 0.0)
            out.store(ROW, value, out.at(out.at(block, layer.unit_row, LANES), unit, LANES))

    def run_block(first: str) -> None:
        block = out.at("%work", first, "%work_step")
        out.loop(0, LANES, 1, partial(gather, first, block))
        for layer in layers:
            weights, inputs = out.at("%weights", layer.weights), out.at(block, layer.input_row, LANES)
            done = partial(finish, first, block, layer)
            out.product(weights, (layer.units, layer.inputs), (layer.inputs, 1), inputs, done)

    out.loop(0, "%count", LANES, run_block)
    return out.function("ptr %weights, ptr %table, i64 %count, ptr %outputs, ptr %work, i64 %work_step")


def print_backward(sizes: Sequence[int], activation: str) -> str:
    """`kernel(weights, slopes, count, gradient, work)`. Slopes replace the values in `work`, last layer first."""
    out, layers, rows = _Printer(), _layers(sizes), sum(sizes)
    padded = out.padded("%count")

    def row_at(first: str, row: Index) -> str:
        return out.at(out.at("%work", first, rows), row, LANES)

    def take_slopes(first: str) -> None:
        def take(unit: str) -> None:
            slopes = out.load(ROW, out.at(out.at("%slopes", first), unit, padded))
            out.store(ROW, slopes, out.at(row_at(first, layers[-1].unit_row), unit, LANES))

        out.loop(0, sizes[-1], 1, take)

    def pass_back(layer: _Layer, first: str) -> None:
        def finish(unit: str, slope: str) -> None:
            value = out.load(ROW, place := out.at(row_at(first, layer.input_row), unit, LANES))
            if activation == "tanh":
                slope = out.real("fmul", slope, out.real("fsub", _constant(1.0), out.real("fmul", value, value)))
            else:
                slope = out.choose("ogt", value, _constant(0.0), slope, _constant(0.0))
            out.store(ROW, slope, place)

        weights, slopes = out.at("%weights", layer.weights), row_at(first, layer.unit_row)
        out.product(weights, (layer.inputs, layer.units), (1, layer.inputs), slopes, finish)

    def run_chunk(first: str) -> None:
        stop = out.least(out.integer("add", first, MEMBERS_PER_CHUNK), "%count")
        out.loop(first, stop, LANES, take_slopes)
        for layer in reversed(layers):
            slopes, inputs = (out.at("%work", row, LANES) for row in (layer.unit_row, layer.input_row))
            add = partial(out.add_outer_product, (first, stop, rows), slopes, layer.units)
            add(inputs, layer.inputs, out.at("%gradient", layer.weights))
            add(None, 1, out.at("%gradient", layer.biases))
            if layer is not layers[0]:
                out.loop(first, stop, LANES, partial(pass_back, layer))

    out.loop(0, "%count", MEMBERS_PER_CHUNK, run_chunk)
    return out.function("ptr %weights, ptr %slopes, i64 %count, ptr %gradient, ptr %work")


def _tiles(count: int, most: int) -> Iterator[tuple[int, int, int]]:
    """Covers `count` with tiles of nearly equal size, as at most two ranges."""
    size, larger = divmod(count, -(-count // most))
    if larger:
        yield 0, larger * (size + 1), size + 1
    yield larger * (size + 1), count, size


def _constant(value: float, lanes: int = LANES) -> str:
    bits = struct.pack(">d", float(np.float32(value))).hex()
    return f"<{', '.join([f'float 0x{bits}'] * lanes)}>"


def _tanh_fraction() -> list[Any]:
    """The coefficients of P and Q in tanh(x) = x P(x²) / Q(x²). All are positive, so nothing cancels."""
    above, below = Polynomial([0.0]), Polynomial([1.0])
    for odd in range(2 * TANH_TERMS - 1, 0, -2):
        above, below = below, odd * below + Polynomial([0.0, 1.0]) * above
    return [part.trim().coef / below.coef[0] for part in (above, below)]


class _Printer:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.label = "entry"

    def function(self, arguments: str) -> str:
        declared = [
            f"declare {k} @llvm.fmuladd.v{n}f32({k}, {k}, {k})" for k, n in ((ROW, LANES), (HALF_ROW, LANES // 2))
        ]
        return "\n".join(
            [*declared, f"define void @kernel({arguments}) nounwind {{", "entry:", *self.lines, "ret void }"]
        )

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def integer(self, operation: str, a: Index, b: Index) -> str:
        return self.emit(f"{operation} i64 {a}, {b}")

    def least(self, a: str, b: str) -> str:
        return self.emit(f"select i1 {self.integer('icmp slt', a, b)}, i64 {a}, i64 {b}")

    def padded(self, count: str) -> str:
        return self.integer("and", self.integer("add", count, LANES - 1), -LANES)

    def at(self, pointer: str, index: Index, stride: Index = 1) -> str:
        return self.emit(f"getelementptr float, ptr {pointer}, i64 {self.integer('mul', index, stride)}")

    def load(self, kind: str, pointer: str) -> str:
        return self.emit(f"load {kind}, ptr {pointer}, align 4")

    def store(self, kind: str, value: str, pointer: str) -> None:
        self.lines.append(f"store {kind} {value}, ptr {pointer}, align 4")

    def spread(self, pointer: str) -> str:
        """The number at `pointer`, in every lane."""
        first = self.emit(f"insertelement {ROW} poison, float {self.load('float', pointer)}, i32 0")
        return self.emit(f"shufflevector {ROW} {first}, {ROW} poison, <{LANES} x i32> zeroinitializer")

    def real(self, operation: str, a: str, b: str, kind: str = ROW) -> str:
        return self.emit(f"{operation} {kind} {a}, {b}")

    def multiply_add(self, a: str, b: str, c: str, lanes: int = LANES) -> str:
        kind = f"<{lanes} x float>"
        return self.emit(f"call {kind} @llvm.fmuladd.v{lanes}f32({kind} {a}, {kind} {b}, {kind} {c})")

    def choose(self, comparison: str, a: str, b: str, then: str, otherwise: str) -> str:
        holds = self.real(f"fcmp {comparison}", a, b)
        return self.emit(f"select <{LANES} x i1> {holds}, {ROW} {then}, {ROW} {otherwise}")

    def at_least(self, x: str, low: float) -> str:
        """A NaN stays a NaN, as in NumPy."""
        return self.choose("olt", x, _constant(low), _constant(low), x)

    def within(self, x: str, bound: float) -> str:
        return self.at_least(self.choose("ogt", x, _constant(bound), _constant(bound), x), -bound)

    def tanh(self, x: str) -> str:
        x = self.within(x, TANH_RANGE)
        square, parts = self.real("fmul", x, x), []
        for coefficients in _tanh_fraction():
            value = _constant(coefficients[-1])
            for coefficient in coefficients[-2::-1]:
                value = self.multiply_add(value, square, _constant(coefficient))
            parts.append(value)
        return self.within(self.real("fdiv", self.real("fmul", x, parts[0]), parts[1]), 1.0)

    def sum_of_lanes(self, half_row: str) -> str:
        lanes = LANES // 2
        for shift in (4, 2, 1):
            picks = ", ".join(f"i32 {lane + shift}" if lane < shift else "i32 poison" for lane in range(lanes))
            moved = self.emit(f"shufflevector {HALF_ROW} {half_row}, {HALF_ROW} poison, <{lanes} x i32> <{picks}>")
            half_row = self.real("fadd", half_row, moved, HALF_ROW)
        return self.emit(f"extractelement {HALF_ROW} {half_row}, i32 0")

    def loop(
        self, start: Index, stop: Index, step: int, body: Callable[..., Any], sums: int = 0, kind: str = ROW
    ) -> list[str]:
        """Runs `body(index, *sums)` at least once. The sums start at zero, and `body` returns their next values."""
        before, label = self.label, f"loop{len(self.lines)}"
        index, carried = f"%{label}.index", [f"%{label}.{k}" for k in range(sums)]
        self.lines += [f"br label %{label}", f"{label}:", ""]
        self.label, phis_at = label, len(self.lines) - 1
        results, following = list(body(index, *carried) or ()), self.integer("add", index, step)
        phis = [("i64", index, start, following)]
        phis += [(kind, name, "zeroinitializer", result) for name, result in zip(carried, results, strict=True)]
        self.lines[phis_at] = "\n".join(
            f"{name} = phi {of} [{first}, %{before}], [{then}, %{self.label}]" for of, name, first, then in phis
        )
        more, self.label = self.integer("icmp slt", following, stop), f"{label}.end"
        self.lines += [f"br i1 {more}, label %{label}, label %{self.label}", f"{self.label}:"]
        return results

    def product(
        self, matrix: str, shape: tuple[int, int], strides: tuple[int, int], rows: str, finish: Callable[..., None]
    ) -> None:
        """Multiplies a block's `rows` by a matrix, and hands each row of the result to `finish(number, row)`."""

        def term(first: str, k: str, *sums: str) -> list[str]:
            row = self.load(ROW, self.at(rows, k, LANES))
            column = self.at(self.at(matrix, first, strides[0]), k, strides[1])
            return [self.multiply_add(self.spread(self.at(column, j, strides[0])), row, s) for j, s in enumerate(sums)]

        def tile(size: int, first: str) -> None:
            for j, total in enumerate(self.loop(0, shape[1], 1, partial(term, first), size)):
                finish(self.integer("add", first, j), total)

        for start, stop, size in _tiles(shape[0], UNITS_PER_TILE):
            self.loop(start, stop, size, partial(tile, size))

    def add_outer_product(
        self, members: tuple[str, str, int], left: str, height: int, right: str | None, width: int, matrix: str
    ) -> None:
        """Adds to `matrix[j, k]` the sum over members of `left[j] * right[k]`. Without `right`, that is 1.

        `members` holds the first, the one past the last, and the rows of a block.
        """
        half = LANES // 2

        def terms(tall: int, wide: int, j: str, k: str, first: str, *sums: str) -> Sequence[str]:
            def halves(rows: str, start: str, count: int, lane: int) -> list[str]:
                pointer = self.at(self.at(rows, start, LANES), first, members[2])
                return [self.load(HALF_ROW, self.at(pointer, n * LANES + lane)) for n in range(count)]

            for lane in (0, half):
                rights = halves(right, k, wide, lane) if right else [_constant(1.0, half)]
                pairs = [(a, b) for a in halves(left, j, tall, lane) for b in rights]
                sums = tuple(self.multiply_add(a, b, s, half) for (a, b), s in zip(pairs, sums, strict=True))
            return sums

        def tile(tall: int, wide: int, j: str, k: str) -> None:
            sums = self.loop(*members[:2], LANES, partial(terms, tall, wide, j, k), tall * wide, HALF_ROW)
            corner = self.at(self.at(matrix, j, width), k)
            for n, total in enumerate(sums):
                place = self.at(corner, n // wide * width + n % wide)
                self.store(
                    "float", self.real("fadd", self.load("float", place), self.sum_of_lanes(total), "float"), place
                )

        def band(tall: int, j: str) -> None:
            for start, stop, wide in _tiles(width, INPUTS_PER_TILE):
                self.loop(start, stop, wide, partial(tile, tall, wide, j))

        for start, stop, tall in _tiles(height, SLOPES_PER_TILE):
            self.loop(start, stop, tall, partial(band, tall))
