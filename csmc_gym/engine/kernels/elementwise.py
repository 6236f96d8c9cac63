"""Compiles traced expressions into a function of arrays."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from csmc_gym.compiler import machine
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.llvm import Kernel, print_kernel
from csmc_gym.engine import driver

LANES = 8


class Elementwise:
    """Evaluates `outputs` for each row of a table whose columns are the inputs `columns` (by default, those needed)."""

    def __init__(self, outputs: Mapping[str, Node], columns: Sequence[str] | None = None) -> None:
        kernel = Kernel({f"out/{name}": node for name, node in outputs.items()})
        self.inputs, self.outputs = kernel.inputs(), list(outputs)
        self.columns = list(self.inputs if columns is None else columns)
        self._picks = np.array([self.columns.index(name) for name in self.inputs], np.int64)
        places = {name: (0, k) for k, name in enumerate(self.inputs)}
        places |= {name: (1, k) for k, name in enumerate(kernel.stores)}
        self.ir = print_kernel(kernel, places, LANES)
        self.address = machine.load(self.ir)

    def table(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        results = np.empty((len(rows), len(self.outputs)))
        scratch = np.zeros(LANES * (len(self.inputs) + len(self.outputs)))
        driver.map_rows(self.address, LANES, rows, self._picks, results, scratch)
        return results

    def __call__(self, values: Mapping[str, ArrayLike], count: int) -> dict[str, NDArray[np.float64]]:
        rows = np.empty((count, len(self.columns)))
        for k, name in enumerate(self.columns):
            rows[:, k] = values[name]
        return dict(zip(self.outputs, self.table(rows).T.copy(), strict=True))
