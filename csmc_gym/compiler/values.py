"""Stand-ins for numbers that record what is done to them. They answer Python's operators and NumPy's functions."""

from collections.abc import Callable
from numbers import Number
from typing import Any, NoReturn

import numpy as np

from csmc_gym.compiler import graph
from csmc_gym.compiler.graph import Node

# NumPy functions by name; csmc_gym.compiler.functions fills it.
FUNCTIONS: dict[str, Callable[..., Any]] = {}


class Undecided(BaseException):
    """Python asked for the truth of a traced condition. `tracing.call` catches this and follows both branches."""

    def __init__(self, condition: "Flag") -> None:
        self.condition = condition


def _function(name: str) -> Callable[..., Any]:
    if name not in FUNCTIONS:
        raise TypeError(f"numpy.{name} is not available in compiled code; these are: {', '.join(sorted(FUNCTIONS))}")
    return FUNCTIONS[name]


def _operator(name: str, *, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        return FUNCTIONS[name](*map(lift, operands[::-1] if reflected else operands))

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
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")
    __xor__ = __rxor__ = _operator("logical_xor")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__ = _operator("negative"), _operator("positive")
    __abs__, __invert__ = _operator("absolute"), _operator("logical_not")
    conjugate = conj = _operator("conjugate")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> Any:
        return _function(ufunc.__name__)(*map(lift, operands))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return _function(function.__name__)(*map(lift, args), **kwargs)

    def __bool__(self) -> bool:
        condition = flag(self)
        if condition.node.op == "const":
            return bool(condition.node.value)
        if condition.node not in graph.current().decided:
            raise Undecided(condition)
        return graph.current().decided[condition.node]

    def __float__(self) -> NoReturn:
        raise TypeError(
            "a simulated value cannot become a Python number: use NumPy's functions (np.sin, np.exp, np.sqrt) "
            "in place of math, cmath, float() and int(), and a + 1j * b in place of complex(a, b)"
        )

    __complex__ = __int__ = __index__ = __float__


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


class Flag(Traced):
    __slots__ = ("node",)

    def __init__(self, node: Node) -> None:
        self.node = node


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
        return Real(graph.apply("select", value.node, graph.constant(1), graph.constant(0)))
    if isinstance(value, Complex):
        raise TypeError("expected a real number, got a complex one; take .real, .imag or abs() first")
    return value


def flag(value: Any) -> Flag:
    value = lift(value)
    return value if isinstance(value, Flag) else value != 0


def variable(name: str) -> Any:
    """An input of the traced function."""
    return Real(graph.current().add("input", value=name))
