"""The operations of a graph, and what each gives for numbers.

A new operation needs a member here and a rule in each table: `FOLD` below, `analysis.DEGREES`, `tangents.RULES`,
`llvm.RULES` and `c_printer.RULES`. A test fails until it has all five. A rule in `graph.SIMPLIFY` is optional.
"""

import hashlib
from collections.abc import Callable
from enum import StrEnum, auto
from functools import cached_property
from typing import Any

import numpy as np


class Op(StrEnum):
    # Where values come from.
    CONST = auto()
    INPUT = auto()
    # A loop, a value that it carries from pass to pass, and such a value once the loop has ended.
    LOOP = auto()
    CARRIED = auto()
    RESULT = auto()
    # Arithmetic. FMA is a·b + c.
    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    FMA = auto()
    NEG = auto()
    ABS = auto()
    SQRT = auto()
    FLOOR = auto()
    EXP = auto()
    LOG = auto()
    POW = auto()
    FMOD = auto()
    COPYSIGN = auto()
    # An entry of its first argument, a constant that holds `Entries`. The index is rounded down and kept within them.
    LOOKUP = auto()
    # Its first argument, marked as a sine or cosine of its second. The integrator looks for these.
    WAVE = auto()
    # Its argument, marked to stay double in a single-precision kernel.
    WIDE = auto()
    # Conditions, and the choice that one makes between two numbers.
    LT = auto()
    LE = auto()
    EQ = auto()
    AND = auto()
    OR = auto()
    NOT = auto()
    SELECT = auto()
    # The same choice, of which a kernel computes the first number only if some lane takes it.
    SELDOM = auto()


class Entries(bytes):
    """A row of numbers as one constant, which compares, hashes and pickles by value."""

    @classmethod
    def of(cls, numbers: Any) -> "Entries":
        return cls(np.asarray(numbers, "<f8").tobytes())

    @property
    def numbers(self) -> Any:
        return np.frombuffer(self, "<f8")

    @cached_property
    def label(self) -> str:
        """Its name in printed code."""
        return f"table_{hashlib.sha256(self).hexdigest()[:16]}"

    def __repr__(self) -> str:
        return self.label

    def at(self, index: Any) -> Any:
        return self.numbers[np.fmin(np.fmax(index, 0), len(self.numbers) - 1).astype(np.intp)]


STRUCTURAL = frozenset({Op.CONST, Op.INPUT, Op.LOOP, Op.CARRIED, Op.RESULT})
CHOICES = (Op.SELECT, Op.SELDOM)
BOOLEAN = frozenset({Op.LT, Op.LE, Op.EQ, Op.AND, Op.OR, Op.NOT})

# The meaning of each operation that is not structural, on numbers or arrays.
FOLD: dict[Op, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUB: np.subtract,
    Op.MUL: np.multiply,
    Op.DIV: np.divide,
    Op.FMA: lambda a, b, c: a * b + c,
    Op.NEG: np.negative,
    Op.ABS: np.abs,
    Op.SQRT: np.sqrt,
    Op.FLOOR: np.floor,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.POW: np.power,
    Op.FMOD: np.fmod,
    Op.COPYSIGN: np.copysign,
    Op.LOOKUP: Entries.at,
    Op.WAVE: lambda value, angle: value,
    Op.WIDE: lambda value: value,
    Op.LT: np.less,
    Op.LE: np.less_equal,
    Op.EQ: np.equal,
    Op.AND: np.logical_and,
    Op.OR: np.logical_or,
    Op.NOT: np.logical_not,
    **dict.fromkeys(CHOICES, np.where),
}
