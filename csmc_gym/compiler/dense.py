"""A small dense network in float32, compiled for this processor. It uses one thread and no BLAS."""

import ctypes
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.compiler import machine
from csmc_gym.compiler.dense_printer import LANES, print_backward, print_forward

Floats = NDArray[np.float32]
POINTER, INTEGER = ctypes.c_void_p, ctypes.c_int64
FORWARD = ctypes.CFUNCTYPE(None, POINTER, POINTER, INTEGER, POINTER, POINTER, INTEGER)
BACKWARD = ctypes.CFUNCTYPE(None, POINTER, POINTER, INTEGER, POINTER, POINTER)


@dataclass(frozen=True)
class Dense:
    """The shape of a network. Its weights are one flat array: for each layer, the matrix by rows and then the biases.

    Attributes:
        width: The length of a member's row in the table that the network reads.
        columns: The entries of that row that are its inputs.
        sizes: The units of each layer, the last being the outputs.
        activation: "relu" or "tanh", after each layer but the last.
        squash: Whether tanh follows the last layer. The backward pass leaves it out.
    """

    width: int
    columns: tuple[int, ...]
    sizes: tuple[int, ...]
    activation: str = "relu"
    squash: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses do not survive a copy.
        return Dense, tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def weight_count(self) -> int:
        return sum((inputs + 1) * units for inputs, units in pairwise((len(self.columns), *self.sizes)))

    @cached_property
    def rows(self) -> int:
        """The floats of work area that a member needs."""
        return len(self.columns) + sum(self.sizes)

    @cached_property
    def forward_address(self) -> int:
        """The address of `void kernel(weights, table, i64 count, outputs, work, i64 work_step)`, for compiled callers.

        `table` has a row for each of `count` members, at least one. `outputs` gets a row for each output, whose length
        is `count` rounded up to whole `LANES`. With a `work_step` of 0, `work` holds `rows * LANES` floats. With one of
        `rows`, it holds `rows` floats for each member of the rounded count, and keeps every unit's value.
        """
        return machine.load(print_forward(self.width, self.columns, self.sizes, self.activation, self.squash))

    @cached_property
    def _forward(self) -> Any:
        return FORWARD(self.forward_address)

    @cached_property
    def _backward(self) -> Any:
        return BACKWARD(machine.load(print_backward((len(self.columns), *self.sizes), self.activation)))

    def layers(self, weights: Floats) -> list[tuple[Floats, Floats]]:
        """Each layer's matrix (units by inputs) and biases, as views of `weights`."""
        layers = []
        for inputs, units in pairwise((len(self.columns), *self.sizes)):
            matrix, biases, weights = np.split(weights, [inputs * units, (inputs + 1) * units])
            layers.append((matrix.reshape(units, inputs), biases))
        return layers

    def tape(self, count: int) -> Floats:
        """Room in which `forward` keeps what `backward` needs, for up to `count` members."""
        return np.empty(self._tape_size(count), np.float32)

    def forward(self, weights: Floats, table: Floats, tape: Floats | None = None) -> Floats:
        """The outputs, with one column for each row of `table`."""
        count = len(table)
        outputs = np.empty((self.sizes[-1], _padded(count)), np.float32)
        work, kept = (self.tape(1), 1) if tape is None else (tape, count)
        if count:
            given = _address(weights, (self.weight_count,)), _address(table, (count, self.width))
            self._forward(*given, count, _address(outputs), self._work(work, kept), 0 if tape is None else self.rows)
        return outputs[:, :count]

    def backward(self, weights: Floats, tape: Floats, slopes: Floats, gradient: Floats) -> None:
        """Adds to `gradient` that of a loss, from its `slopes` at the outputs of `forward`. It uses up `tape`."""
        count, shape = slopes.shape[1], (self.weight_count,)
        padded = np.zeros((self.sizes[-1], _padded(count)), np.float32)
        padded[:, :count] = slopes
        if count:
            given = _address(weights, shape), _address(padded)
            self._backward(*given, count, _address(gradient, shape), self._work(tape, count))

    def _tape_size(self, count: int) -> int:
        return self.rows * _padded(count) + LANES

    def _work(self, tape: Floats, count: int) -> int:
        """The first address in `tape` at which a row of lanes fills a cache line."""
        if tape.size < self._tape_size(count):
            raise ValueError(f"this tape is too short for {count} members")
        return -(-_address(tape) // (4 * LANES)) * 4 * LANES


def _padded(count: int) -> int:
    return -(-count // LANES) * LANES


def _address(array: Any, shape: tuple[int, ...] | None = None) -> int:
    # The kernels trust their pointers.
    if array.dtype != np.float32 or not array.flags.c_contiguous or shape not in (None, array.shape):
        raise ValueError(f"expected contiguous float32 of shape {shape}, got {array.dtype} of shape {array.shape}")
    # The first way takes a third of the time, which counts beside a network this small.
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.flags.writeable else array.ctypes.data
