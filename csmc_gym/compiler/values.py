"""Stand-ins for numbers that record what is done to them. They answer Python's operators and NumPy's functions."""

import dis
import sys
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Number
from typing import Any, NoReturn

import numpy as np

from csmc_gym.compiler import graph
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.operations import Op

# NumPy functions by name; csmc_gym.compiler.functions fills it.
FUNCTIONS: dict[str, Callable[..., Any]] = {}
# What takes the place of some of them in the package's own code; csmc_gym.compiler.cheap_functions fills it.
CHEAP_FUNCTIONS: dict[str, Callable[..., Any]] = {}
# These take a table as an argument, so they do not apply to each element of an array.
TABLE_FUNCTIONS = ("interp", "polyval")
SINGLE_NUMBER = "a simulated value is a single number; csmc_gym.phases(z) gives the phases of a space vector"


class Undecided(BaseException):
    """Python asked for the truth of a traced condition. `tracing.call` catches this and follows both branches."""

    def __init__(self, condition: "Flag") -> None:
        self.condition = condition


def _function(name: str) -> Callable[..., Any]:
    if name not in FUNCTIONS:
        raise TypeError(f"numpy.{name} is not available in compiled code; write it with arithmetic and np.where")
    return FUNCTIONS[name] if graph.current().exact else CHEAP_FUNCTIONS.get(name, FUNCTIONS[name])


def _apply(name: str, *operands: Any) -> Any:
    """A function of numbers, or of each element where an operand is an array."""
    if not any(isinstance(operand, np.ndarray) and operand.ndim for operand in operands):
        return _function(name)(*(operand if operand is None else lift(operand) for operand in operands))
    cells = np.broadcast(*(np.array(operand, object) for operand in operands))
    return np.array([_apply(name, *cell) for cell in cells], object).reshape(cells.shape)


def _operator(name: str, *, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        return _apply(name, *(operands[::-1] if reflected else operands))

    return method


def _weak_comparison(name: str) -> Callable[..., Any]:
    def method(a: Any, b: Any) -> Any:
        result, caller = _apply(name, a, b), sys._getframe(1)
        # On an array of objects, NumPy's maximum, minimum and clip ask `>=` or `<=` from C, and would drop a NaN.
        from_c = dis.opname[caller.f_code.co_code[caller.f_lasti]] != "COMPARE_OP"
        if from_c and isinstance(result, Flag) and graph.current().exact:
            return Choosing(result.node, np.isnan(lift(a)) | np.isnan(lift(b)))
        return result

    return method


class Traced:
    __slots__ = ()
    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", reflected=True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", reflected=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", reflected=True)
    __and__ = __rand__ = _operator("bitwise_and")
    __or__ = __ror__ = _operator("bitwise_or")
    __xor__ = __rxor__ = _operator("bitwise_xor")
    __lt__, __le__ = _operator("less"), _weak_comparison("less_equal")
    __gt__, __ge__ = _operator("greater"), _weak_comparison("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__ = _operator("negative"), _operator("positive")
    __abs__, __invert__ = _operator("absolute"), _operator("invert")
    conjugate = conj = _operator("conjugate")
    __round__ = _operator("round")
    __floor__, __ceil__, __trunc__ = _operator("floor"), _operator("ceil"), _operator("trunc")

    def __getattr__(self, name: str) -> Any:
        # np.sin of an array of objects calls each element's `sin`.
        if name in FUNCTIONS:
            return partial(_apply, name, self)
        raise AttributeError(f"a simulated value is a single number, which has no attribute {name!r}")

    def __iter__(self) -> NoReturn:
        raise TypeError(SINGLE_NUMBER)

    def __format__(self, specification: str = "") -> str:
        return f"<simulated {type(self).__name__.lower()} value>"

    __repr__ = __format__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords:
            raise TypeError(
                f"numpy.{ufunc.__name__} takes only its operands in compiled code; on an array, write a = a + b "
                "in place of a += b"
            )
        return _apply(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        name = function.__name__
        if name in TABLE_FUNCTIONS:
            return _function(name)(*args, **kwargs)
        return _function(name)(*map(lift, args), **kwargs) if kwargs else _apply(name, *args)

    def __bool__(self) -> bool:
        condition = flag(self)
        if condition.node.op is Op.CONST:
            return bool(condition.node.value)
        if condition.node not in graph.current().decided:
            raise Undecided(condition)
        return graph.current().decided[condition.node]

    def __float__(self) -> NoReturn:
        raise TypeError(
            "a simulated value cannot become a Python number: use NumPy's functions (np.sin, np.exp, np.sqrt) "
            "in place of math, cmath and float(), a + 1j * b in place of complex(a, b), and np.array([a, b]) "
            "in place of filling an array of floats"
        )

    __complex__ = __float__

    def __index__(self) -> NoReturn:
        raise TypeError(
            "a simulated value cannot be an index or a count: choose with np.where, round with np.floor, "
            "and make a count an argument of __init__"
        )

    __int__ = __index__


class Real(Traced):
    __slots__ = ("node",)

    def __init__(self, node: Node) -> None:
        self.node = node

    @property
    def real(self) -> "Real":
        return self

    @property
    def imag(self) -> "Real":
        return Real(graph.constant(0))


class Complex(Traced):
    __slots__ = ("imag", "real")

    def __init__(self, real_part: Any, imaginary_part: Any) -> None:
        self.real, self.imag = real(real_part), real(imaginary_part)

    def __getattr__(self, name: str) -> Any:
        if name == "__array_interface__":  # NumPy asks this of whatever it puts into an array
            graph.current().complex_in_array = True
        return super().__getattr__(name)


class LegVector(Complex):
    """A space vector that keeps the values of the `legs` that it was made of."""

    __slots__ = ("legs",)

    def __init__(self, vector: Any, legs: Iterable[Any]) -> None:
        super().__init__(vector.real, vector.imag)
        self.legs = tuple(map(real, legs))


class Flag(Traced):
    __slots__ = ("node",)

    def __init__(self, node: Node) -> None:
        self.node = node

    @property
    def real(self) -> Real:
        return real(self)

    @property
    def imag(self) -> Real:
        return Real(graph.constant(0))


class Choosing(Flag):
    """A comparison by which NumPy picks one of two values. If either is NaN, so is all that depends on the pick."""

    __slots__ = ("unordered",)

    def __init__(self, node: Node, unordered: Flag) -> None:
        self.node, self.unordered = node, unordered


def lift(value: Any) -> Any:
    """The traced form of a number."""
    if isinstance(value, Traced):
        return value
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        return lift(value.item())
    if isinstance(value, bool):
        return Flag(graph.constant(value))
    if isinstance(value, complex):
        return Complex(value.real, value.imag)
    if isinstance(value, Number):
        return Real(graph.constant(value))  # type: ignore[arg-type]
    raise TypeError(f"expected a single number, got {type(value).__name__}")


def real(value: Any) -> Real:
    value = lift(value)
    if isinstance(value, Flag):
        return Real(graph.apply(Op.SELECT, value.node, graph.constant(1), graph.constant(0)))
    if isinstance(value, Complex):
        raise TypeError("expected a real number, got a complex one; take .real, .imag or abs() first")
    return value


def flag(value: Any) -> Flag:
    value = lift(value)
    return value if isinstance(value, Flag) else value != 0


def wrapped(node: Node) -> Any:
    return Flag(node) if node.boolean else Real(node)


def variable(name: str) -> Any:
    """An input of the traced function."""
    return Real(graph.named_input(name))
