"""Control flow while tracing: calling a user's function through all its branches, and loops."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from csmc_gym.compiler import graph
from csmc_gym.compiler.functions import where
from csmc_gym.compiler.graph import Loop, Node
from csmc_gym.compiler.values import Complex, Real, Undecided, flag, lift, real

MAX_BRANCHES = 256


class TraceError(ValueError):
    """A function that was to be compiled failed; the message says where."""


def call(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)` with each `if` on a traced value turned into a select, and any failure into one line."""
    trace, runs = graph.current(), 0

    def explore(decided: dict[Node, bool]) -> Any:
        nonlocal runs
        runs += 1
        if runs > MAX_BRANCHES:
            raise TypeError("too many branches on simulated values; use np.where, and no while loop")
        trace.decided = decided
        try:
            return _lift_all(function(*args))
        except Undecided as fork:
            condition = fork.condition
        return _merge(condition, *(explore({**decided, condition.node: truth}) for truth in (True, False)))

    outer = trace.decided
    try:
        return explore(outer)
    except TraceError:
        raise
    except Exception as error:
        raise TraceError(_describe(function, error)) from None
    finally:
        trace.decided = outer


def _lift_all(result: Any) -> Any:
    if isinstance(result, Mapping):
        return {name: _lift_all(value) for name, value in result.items()}
    if isinstance(result, list | tuple):
        return tuple(_lift_all(value) for value in result)
    if result is None:
        raise TypeError("it returned None; is a return statement missing?")
    return lift(result)


def _merge(condition: Any, a: Any, b: Any) -> Any:
    if isinstance(a, dict):
        if not isinstance(b, dict) or a.keys() != b.keys():
            raise TypeError("every branch must return the same names")
        return {name: _merge(condition, a[name], b[name]) for name in a}
    if isinstance(a, tuple):
        return tuple(_merge(condition, *pair) for pair in zip(a, b, strict=True))
    return where(condition, a, b)


def _describe(function: Callable[..., Any], error: Exception) -> str:
    name = getattr(function, "__qualname__", repr(function))
    source = getattr(getattr(function, "__code__", None), "co_filename", None)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source]
    place = f" at {Path(frames[-1].filename).name}, line {frames[-1].lineno} ({frames[-1].line})" if frames else ""
    return f"{name} failed{place}: {error}"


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
    loop.carried = [trace.add("carried", value=k, loop=loop) for k in range(len(loop.initial))]
    values = gather(loop.carried)
    loop.condition = [flag(condition(values)).node]
    changed, log = body(values)
    loop.following, loop.log = flatten({**values, **changed}), [real(value).node for value in log]
    whole = trace.add("loop", value=loop)
    return gather([trace.add("result", (whole,), k) for k in range(len(loop.initial))])
