"""Look-up tables, whose cost does not grow with their size. They take numbers, arrays and traced values alike."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from csmc_gym.compiler import graph
from csmc_gym.compiler.operations import FOLD, Entries, Op
from csmc_gym.compiler.values import Real, Traced, real

MOST_VALUES, MOST_BUCKETS = 2**20, 2**14
# Up to this many entries, comparisons in registers are cheaper than a read from memory in each lane.
FEW = 3


def _entry(entries: Entries, index: Any) -> Any:
    if not isinstance(index, Traced):
        return FOLD[Op.LOOKUP](entries, index)
    if len(entries.numbers) > FEW:
        return Real(graph.apply(Op.LOOKUP, graph.constant(entries), real(index).node))
    first, *others = entries.numbers.tolist()
    for k, value in enumerate(others, 1):
        first = np.where(index >= k, value, first)
    return first


class _Axis:
    """Finds a value's interval without a search: equal buckets, each narrower than any interval, say where to look."""

    def __init__(self, points: NDArray[np.float64]) -> None:
        widths = np.diff(points)
        self.first, self.span, self.intervals = float(points[0]), float(points[-1] - points[0]), len(widths)
        self.even = bool(np.ptp(widths) <= 1e-12 * widths.min())
        self.points, self.rates = Entries.of(points), Entries.of(1 / widths)
        self.inner = points[1:-1].tolist()
        self.buckets = math.ceil(min(3 * self.span / widths.min(), MOST_BUCKETS))
        # A margin on either side of a bucket allows for the rounding of its number.
        edges = self.first + self.span / self.buckets * (np.arange(self.buckets)[:, None] + [-0.25, 1.25])
        lowest, highest = np.searchsorted(self.inner, edges, "right").T
        self.lowest, self.doubt = Entries.of(lowest), int((highest - lowest).max())

    def locate(self, x: Any) -> tuple[Any, Any]:
        """The interval's number, and the share of it that lies below x. Past the ends the share leaves 0 to 1."""
        if self.even:
            position = (x - self.first) * (self.intervals / self.span)
            k = np.clip(np.floor(position), 0, self.intervals - 1) if self.intervals > 1 else 0
            return k, position - k
        if self.intervals <= FEW:
            k = sum(np.where(x >= point, 1.0, 0.0) for point in self.inner)
        else:
            k = _entry(self.lowest, (x - self.first) * (self.buckets / self.span))
            # One pass, unless the points crowd more than the most buckets can part.
            for stride in (2**power for power in reversed(range(self.doubt.bit_length()))):
                k = k + np.where(x >= _entry(self.points, k + stride), stride, 0.0)
            k = np.minimum(k, self.intervals - 1)
        return k, (x - _entry(self.points, k)) * _entry(self.rates, k)


class Table:
    """A curve or map, linear between its points and also past its ends. Call it with one value for each axis.

    It works inside a plant's or a controller's methods, in exported C, and on ordinary numbers and arrays.

    Args:
        axes: The rising points of each axis, as in `(d_axis, q_axis)`. A curve may give its one axis as it is.
        values: Real or complex, with one dimension for each axis: `values[j][k]` holds at `d_axis[j]`, `q_axis[k]`.
    """

    def __init__(self, axes: Sequence[ArrayLike] | ArrayLike, values: ArrayLike) -> None:
        table = _numbers("the values of a Table", values, "fiubc")
        given: Any = axes
        single = table.ndim == 1 and not (hasattr(given, "__len__") and len(given) and np.ndim(next(iter(given))))
        points = [_numbers("an axis of a Table", axis, "fiu") for axis in ([given] if single else given)]
        if any(axis.ndim != 1 for axis in points):
            raise ValueError("each axis of a Table must be one row of points, and not a mesh; give (d_axis, q_axis)")
        if table.shape != (shape := tuple(map(len, points))):
            hint = "; transpose them" if table.shape == shape[::-1] else ""
            raise ValueError(f"a Table with these axes needs values of shape {shape}, got {table.shape}{hint}")
        if any(np.any(np.diff(axis) <= 0) for axis in points):
            raise ValueError("the points on each axis of a Table must rise; sort them, and drop those that repeat")
        self._points, self._values = points, table
        self._axes = [_Axis(axis) if len(axis) > 1 else None for axis in points]
        self._parts = [Entries.of(part) for part in ((table.real, table.imag) if np.iscomplexobj(table) else (table,))]

    def __repr__(self) -> str:
        return f"<Table of {' × '.join(map(str, self._values.shape))} points>"

    def __call__(self, *position: Any) -> Any:
        if len(position) != len(self._axes):
            raise TypeError(f"this Table has {len(self._axes)} axes, and got {len(position)} values")
        traced = any(isinstance(x, Traced) for x in position)
        if not traced:
            arrays = np.broadcast_arrays(*position)
            if any(array.dtype == object for array in arrays):
                cells = [self(*cell) for cell in zip(*(array.flat for array in arrays), strict=True)]
                return np.array(cells, object).reshape(arrays[0].shape)
            position = tuple(_real_array(array) for array in arrays)
        elif fixed := [k for k, x in enumerate(position) if not isinstance(x, Traced)]:
            return self._section(fixed[0], position[fixed[0]])(*position[: fixed[0]], *position[fixed[0] + 1 :])
        with graph.arithmetic(exact=False) if traced else nullcontext(), np.errstate(invalid="ignore"):
            first, *imaginary = self._interpolated([real(x) if traced else x for x in position])
            result = first + 1j * imaginary[0] if imaginary else first
        return result if traced else np.broadcast_to(result, position[0].shape).copy()[()]

    def _interpolated(self, position: Sequence[Any]) -> list[Any]:
        corner, sides = 0, []
        for k, (axis, x) in enumerate(zip(self._axes, position, strict=True)):
            if axis:
                (interval, share), stride = axis.locate(x), math.prod(self._values.shape[k + 1 :])
                corner = corner + interval * stride
                sides.append((stride, share))

        def between(part: Entries, offset: int, rest: Sequence[tuple[int, Any]]) -> Any:
            if not rest:
                return _entry(part, corner + offset)
            (stride, share), *inner = rest
            low, high = between(part, offset, inner), between(part, offset + stride, inner)
            return low + share * (high - low)

        return [between(part, 0, sides) for part in self._parts]

    def _section(self, k: int, x: float) -> "Table":
        """The table with one axis less, so that a fixed argument costs nothing in compiled code."""
        axis = self._axes[k]
        interval, share = axis.locate(float(x)) if axis else (0, 0.0)
        low, high = (self._values.take(int(interval) + step, k, mode="clip") for step in (0, 1))
        return Table([points for j, points in enumerate(self._points) if j != k], low + share * (high - low))


def _real_array(array: NDArray[Any]) -> NDArray[np.float64]:
    if array.dtype.kind not in "fiub":
        raise TypeError(f"a Table takes real numbers, got {array.dtype}; give the parts of a complex one separately")
    return array.astype(np.float64)


def _numbers(what: str, given: Any, kinds: str) -> NDArray[Any]:
    try:
        array = np.asarray(given)
    except (ValueError, TypeError):
        array = np.empty(0)
    if array.dtype.kind not in kinds or not array.ndim or not 0 < array.size <= MOST_VALUES:
        raise ValueError(f"{what} must be 1 to {MOST_VALUES:,} plain numbers, in rows of equal length")
    if not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite; fill the gaps first")
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64)
