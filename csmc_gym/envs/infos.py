"""The `info` of a step: why an episode ended, and the numbers of `info="numeric"`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.compiler.jit import compiled
from csmc_gym.engine import driver
from csmc_gym.engine.kernels import faults
from csmc_gym.engine.kernels.report import REPORTED
from csmc_gym.engine.runtime.adjustment import Mask
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.model.row_kinds import Kind

# The first of these bits that a status has says why the episode ended.
REASONS = {
    driver.NOT_FINITE: "not_finite",
    driver.OVERCURRENT: "overcurrent",
    driver.TERMINATED: "plant_limit",
    driver.TRUNCATED: "time",
}
CODES = {None: 0, "time": 1, "overcurrent": 2, "plant_limit": 3, "not_finite": 4}
# By status.
END_REASONS = [
    next((why for bit, why in REASONS.items() if status & bit), None) for status in range(faults.STATUS_COUNT)
]
END_CODES = np.array([CODES[reason] for reason in END_REASONS])
NUMERIC_KEYS = (*REPORTED, "end")
MASK_KEYS = tuple(f"_{key}" for key in NUMERIC_KEYS)


class _Objects(np.ndarray[Any, Any]):
    """An array of objects, as Gymnasium gathers them, that gives numbers to a library which asks through DLPack."""

    def _numbers(self) -> NDArray[Any]:
        raise NotImplementedError

    def __dlpack__(self, /, **how: Any) -> Any:
        return (self._numbers() if self.dtype == object else np.asarray(self)).__dlpack__(**how)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        """What is computed from it is a plain array."""
        return array[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class EndReasons(_Objects):
    """Text, or None for a member that goes on. As a tensor it holds the codes of `end`."""

    def _numbers(self) -> NDArray[Any]:
        return np.array([CODES[reason] for reason in self.flat], np.int64).reshape(self.shape)


class FinalObservations(_Objects):
    """An observation, or None for a member that goes on. As a tensor it has a row of zeros for such a member."""

    def _numbers(self) -> NDArray[Any]:
        blank = next((np.zeros_like(row) for row in self.flat if row is not None), np.zeros(0, np.float32))
        return np.array([blank if row is None else row for row in self.flat])


def reported_rows(batch: Batch) -> NDArray[np.intp]:
    return np.array([batch.program.rows[Kind.REPORT(name)] for name in REPORTED])


def numbers_at_reset() -> dict[str, Any]:
    """No period has been played yet."""
    return {**dict.fromkeys(REPORTED, 0.0), "end": 0}


def numbers_of_one(values: list[float], status: int) -> dict[str, Any]:
    """`values` are those of the reported rows."""
    info: dict[str, Any] = dict(zip(REPORTED, values, strict=False), end=CODES[END_REASONS[status]])
    if status & driver.TERMINATED:
        info["cost"] = 1.0
    return info


@compiled
def gather(blocks: Any, rows: Any, chosen: Any, values: Any) -> None:
    """Copies some rows of the chosen members. In a large vector most steps need that, so this is compiled."""
    lanes = blocks.shape[2]
    for member in range(len(chosen)):
        if chosen[member]:
            block, lane = divmod(member, lanes)
            for k in range(len(rows)):
                values[k, member] = blocks[block, rows[k], lane]


def numbers_of_many(
    batch: Batch, rows: NDArray[np.intp], present: Mask, played: Mask | None = None, ended: Mask | None = None
) -> dict[str, Any]:
    """The numeric info of the `present` members, with Gymnasium's masks.

    Those that have `played` get the last period's numbers, and those that it `ended` get its end. The rest get zeros.
    """
    values, codes = np.zeros((len(rows), batch.members)), np.zeros(batch.members, np.int64)
    if played is not None:
        gather(batch.blocks, rows, played, values)
    info = dict(zip(REPORTED, values, strict=False), end=codes)
    if ended is not None:
        members = ended.nonzero()[0]
        statuses = batch.endings[members]
        codes[members] = END_CODES[statuses]
        info["cost"][members[(statuses & driver.TERMINATED) > 0]] = 1.0
    return info | dict.fromkeys(MASK_KEYS, present)
