"""Control flow while tracing: calling a user's function through all its branches, and loops."""

import inspect
import re
import sysconfig
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from csmc_gym.base.ownership import is_ours
from csmc_gym.compiler import graph
from csmc_gym.compiler.analysis import evaluated
from csmc_gym.compiler.functions import where
from csmc_gym.compiler.graph import Graph, Loop, Node
from csmc_gym.compiler.nesting import joined, split
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.values import SINGLE_NUMBER, Choosing, Complex, Flag, Real, Traced, Undecided, flag, lift, real

MAX_PATHS = 256
# The sets of numbers on which a function with complex arrays is compared with its trace.
TRIALS = 64
PACKAGE = Path(__file__).parents[1]
# A message points at the last line that lies outside these, or in the failing function's own file.
LIBRARIES = tuple(str(folder) for folder in (PACKAGE, Path(np.__file__).parent, sysconfig.get_path("stdlib")))

_found_pure: WeakKeyDictionary[Graph, list[Callable[..., Any]]] = WeakKeyDictionary()


class TraceError(ValueError):
    """A function that was to be compiled failed; the message says where."""


def call(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)` with each `if` on a traced value turned into a select, and any failure into one line."""
    if hasattr(type(function), "replay_trace"):
        return function.replay_trace(*args)  # type: ignore[attr-defined]
    trace = graph.current()
    outer, pure = trace.decided, _found_pure.setdefault(trace, [])
    try:
        with graph.arithmetic(exact=trace.exact or not is_ours(function)):
            trace.complex_in_array = False
            result = _through_branches(function, args, outer)
            if function not in pure and not is_ours(function):
                _check_pure(function, result, _through_branches(function, args, outer))
                if trace.exact and trace.complex_in_array:
                    _check_arrays(function, args, result)
                pure.append(function)
        return result
    except TraceError:
        raise
    except Exception as error:
        raise TraceError(_describe(function, error)) from None
    finally:
        trace.decided = outer


def fault(function: Callable[..., Any], what: str) -> TraceError:
    """An error about a function as a whole, such as what it returned. It points at the function's first line."""
    function = inspect.unwrap(function, stop=inspect.ismethod)
    code = _code(function)
    place = f" at {Path(code.co_filename).name}, line {code.co_firstlineno}" if code else ""
    return TraceError(f"{_name(function)}{place} {what}")


def on_numbers(args: Any, inputs: Mapping[str, float]) -> Any:
    """A function's traced arguments as NumPy's numbers, given the inputs' values."""
    form, given = split(args)
    values = evaluated(given, inputs)
    return joined(form, (np.float64(values[node]) for node in given))


def _through_branches(function: Callable[..., Any], args: Sequence[Any], outer: dict[Node, bool]) -> Any:
    paths = 1

    def explore(decided: dict[Node, bool]) -> Any:
        nonlocal paths
        graph.current().decided = decided
        try:
            return _lift_all(function(*args))
        except Undecided as fork:
            paths += 1
            if paths > MAX_PATHS:
                advice = f"over {MAX_PATHS} paths branch on simulated values; use np.where, and no while loop on them"
                raise TypeError(advice).with_traceback(fork.__traceback__) from None
            condition = fork.condition
        except (AssertionError, ValueError, RuntimeError) as error:
            if decided is outer or isinstance(error, TraceError):
                raise
            advice = f"{error!r}; both sides of a condition are always traced, so refuse parameters in check(self, p)"
            raise TypeError(advice).with_traceback(error.__traceback__) from None
        return _merge(condition, *(explore({**decided, condition.node: truth}) for truth in (True, False)))

    return explore(outer)


def _check_pure(function: Callable[..., Any], first: Any, second: Any) -> None:
    """Compiled code would freeze whatever a function keeps or draws, without a sign of it."""
    advice = "a plant keeps values in `memory`, through `update`"
    for name, value in getattr(getattr(function, "__self__", function), "__dict__", {}).items():
        if isinstance(value, Traced):
            raise fault(function, f"stores a simulated value in self.{name}, but runs only to be compiled; {advice}")
    if split(first) != split(second):
        raise fault(
            function,
            f"gives another result each time, but runs only to be compiled; {advice}, and draws them in `random`",
        )


def _check_arrays(function: Callable[..., Any], args: Sequence[Any], result: Any) -> None:
    """NumPy takes an array of objects for real, and gives no sign of it. So the trace is tried on plain numbers."""
    (form, given), outputs = split(args), split(result)[1]
    rng = np.random.default_rng(0)
    names = sorted(graph.inputs_of([*given, *outputs]))
    # Every other trial is positive throughout, as most parameters must be.
    signs = np.where(np.arange(TRIALS) % 2, rng.choice([-1.0, 1.0], (len(names), TRIALS)), 1.0)
    inputs = dict(zip(names, signs * 10 ** rng.uniform(-2, 3, signs.shape), strict=True))
    values = {node: np.resize(value, TRIALS) for node, value in evaluated([*given, *outputs], inputs).items()}
    for k in range(TRIALS):
        try:
            with np.errstate(all="ignore"):
                plain = split(_lift_all(function(*joined(form, (values[node][k] for node in given)))))[1]
        except (Exception, Undecided):  # it need not accept numbers that no episode gives
            continue
        if len(plain) != len(outputs) or any(node.op is not Op.CONST for node in plain):
            continue
        for node, number in zip(outputs, plain, strict=True):
            # A sum that cancels keeps only the rounding of its terms.
            size = max(abs(float(values[each][k])) for each in (node, *node.args))
            if abs(float(values[node][k]) - number.value) > 1e-6 * (size + 1):
                raise fault(
                    function,
                    "takes .real, .imag or a norm of an array of complex simulated values, which NumPy gets wrong; "
                    "take them of each element, as in np.array([z.real for z in array])",
                )


def _lift_all(result: Any) -> Any:
    if isinstance(result, Mapping):
        return {name: _lift_all(value) for name, value in result.items()}
    if isinstance(result, list | tuple) or (isinstance(result, np.ndarray) and result.ndim):
        return tuple(_lift_all(value) for value in result)
    if result is None:
        raise TypeError("it returned None; is a return statement missing?")
    return lift(result)


def _merge(condition: Any, a: Any, b: Any) -> Any:
    if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
        return {name: _merge(condition, a[name], b[name]) for name in a}
    if isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
        return tuple(_merge(condition, *pair) for pair in zip(a, b, strict=True))
    if not (isinstance(a, Traced) and isinstance(b, Traced)):
        raise TypeError("every branch must return the same names, or as many values")
    if isinstance(condition, Choosing) and not isinstance(a, Flag) and split(a) != split(b):
        return where(condition.unordered, np.nan, where(condition, a, b))
    return where(condition, a, b)


def _code(function: Callable[..., Any]) -> Any:
    function = inspect.unwrap(getattr(function, "func", function))
    return getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)


def _name(function: Callable[..., Any]) -> str:
    if inspect.ismethod(function):
        return f"{type(function.__self__).__name__}.{function.__name__}"
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return "the lambda" if name == "<lambda>" else name


def _describe(function: Callable[..., Any], error: Exception) -> str:
    # NumPy wraps what a value said when it refused to enter an array of floats.
    cause = error.__cause__ if isinstance(error.__cause__, TypeError) else error
    text = " ".join(str(cause).split())
    if not isinstance(cause, TypeError | ValueError | AttributeError):
        text = f"{type(cause).__name__}: {text}"
    if "dtype('O')" in text or "not supported for the input types" in text:
        text = "this function does not take an array of simulated values; write it out with arithmetic and @"
    if re.match(r"'(Real|Complex)' object is not subscriptable", text):
        text = SINGLE_NUMBER  # a __getitem__ that said so would make NumPy take values for sequences
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename == getattr(_code(function), "co_filename", None)]
    if not (found := [frame for frame in frames if not frame.filename.startswith(LIBRARIES)] or own):
        return str(fault(function, f"failed: {text}"))
    quoted = f" ({found[-1].line})" if found[-1].line else ""
    return f"{_name(function)} failed at {Path(found[-1].filename).name}, line {found[-1].lineno}{quoted}: {text}"


def repeat(
    initial: Mapping[str, Any],
    condition: Callable[[dict[str, Any]], Any],
    body: Callable[[dict[str, Any]], tuple[Mapping[str, Any], Sequence[Any]]],
) -> dict[str, Any]:
    """A while loop over named values. `body` returns the values that change, and real values to log.

    It runs until `condition` fails in every lane, so `body` must leave a finished lane as it is. Loops do not nest.
    """
    trace = graph.current()
    initial = {name: lift(value) for name, value in initial.items()}

    def flatten(values: Mapping[str, Any]) -> list[Node]:
        nodes = []
        for name, start in initial.items():
            value = lift(values[name])
            nodes += [value.real.node, value.imag.node] if isinstance(start, Complex) else [real(value).node]
        return nodes

    def gather(nodes: Sequence[Node]) -> dict[str, Any]:
        parts = map(Real, nodes)
        return {
            name: Complex(next(parts), next(parts)) if isinstance(start, Complex) else next(parts)
            for name, start in initial.items()
        }

    loop = Loop(flatten(initial))
    loop.carried = [trace.add(Op.CARRIED, loop=loop, position=k) for k in range(len(loop.initial))]
    values = gather(loop.carried)
    loop.condition = [flag(condition(values)).node]
    changed, log = body(values)
    loop.following, loop.log = flatten({**values, **changed}), [real(value).node for value in log]
    whole = trace.add(Op.LOOP, runs=loop)
    return gather([trace.add(Op.RESULT, (whole,), position=k) for k in range(len(loop.initial))])
