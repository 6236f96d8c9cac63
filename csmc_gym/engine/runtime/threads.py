"""The threads that share a batch's steps with the caller."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.engine import driver
from csmc_gym.engine.runtime.batch import Batch, Plan


class StepThreads:
    """A pool of threads that help to step a batch. It works only in its own process, since a fork drops threads."""

    def __init__(self, batch: Batch) -> None:
        self.process = os.getpid()
        self._own, *self._plans = batch.plans
        self._board = np.zeros(driver.BOARD_SIZE, np.int64)
        self._pool = ThreadPoolExecutor(len(self._plans))
        self._shifts: dict[Plan, Future[None]] = {}

    def step(self, *arrays: NDArray[Any]) -> int:
        for plan in self._plans:
            if plan not in self._shifts or self._shifts[plan].done():
                self._shifts[plan] = self._pool.submit(self._help_out, plan)
        return int(driver.step_shared(self._own.address, self._board, *arrays))

    def _help_out(self, plan: Plan) -> None:
        driver.help_out(plan.address, self._board)

    def close(self) -> None:
        if self.process == os.getpid():
            self._pool.shutdown()
