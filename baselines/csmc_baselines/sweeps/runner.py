"""Runs tasks in this process, in child processes or on a Dask cluster, and runs again those whose worker dies."""

import os
import queue
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from csmc_baselines.reports.progress import Progress
from csmc_baselines.sweeps.processes import Child, Task, WorkerDiedError, execute, execute_apart, pack
from csmc_gym.base import checks, muted_notes, note
from csmc_gym.policies import Runnable

ATTEMPTS = 3
MAX_WORKERS = 1024
CONNECT_SECONDS = 10
DIED = "its worker died every time that it ran"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool:
    """A child process for each worker, started when first needed and replaced when it dies."""

    def __init__(self, workers: int) -> None:
        self._workers, self._threads = workers, ThreadPoolExecutor(workers)
        self._children: dict[int, Child] = {}
        self._lock, self._closed = threading.Lock(), False

    def slots(self) -> int:
        return self._workers

    def submit(self, packed: bytes) -> Any:
        return self._threads.submit(self._execute, packed)

    def _execute(self, packed: bytes) -> tuple[Any, str]:
        with self._lock:
            if self._closed:
                raise WorkerDiedError
            if (thread := threading.get_ident()) not in self._children:
                self._children[thread] = Child()
        try:
            return self._children[thread].execute(packed)
        except WorkerDiedError:
            with self._lock:
                del self._children[thread]
            raise

    def result(self, future: Any) -> Any:
        return future.result()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._children.values():
                child.kill()
        self._threads.shutdown(cancel_futures=True)
        for child in self._children.values():
            child.close()


class DaskPool:
    """A client of a running scheduler. Dask itself moves the tasks of a dead worker, a few times each."""

    def __init__(self, address: str, apart: bool) -> None:
        checks.require("distributed", "cluster")
        from distributed import Client

        self._address, self._execute = address, execute_apart if apart else execute
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def slots(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except Exception as error:  # what a closed client raises depends on how far it has got
            raise self._lost(error) from None

    def submit(self, packed: bytes) -> Any:
        try:
            return self._client.submit(self._execute, packed, pure=False)
        except Exception as error:
            raise self._lost(error) from None

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except (KilledWorker, WorkerDiedError):
            raise WorkerDiedError from None
        except Exception as error:
            raise self._lost(error) from None

    def _lost(self, error: Exception) -> ValueError:
        return ValueError(
            f"the Dask cluster at {self._address} failed ({type(error).__name__}: {error}). Its scheduler and workers "
            "must run, with this Python and csmc-gym; a sweep with a folder then resumes"
        )

    def close(self) -> None:
        self._client.close()


@dataclass
class Job:
    key: Any
    task: Task
    attempts: int


class Runner:
    """Iterating gives each task's key and result as it ends; the result is None if its workers kept dying.

    Tasks may be added meanwhile. With `apart`, a task shares its process neither with the caller nor with a task that
    runs at the same time, as one that seeds global generators needs.
    """

    def __init__(self, workers: int | None, scheduler: str | None, *, apart: bool = False) -> None:
        if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
            raise ValueError(f"scheduler must be an address such as 'tcp://127.0.0.1:8786', got {scheduler!r}")
        if scheduler is not None and workers is not None:
            raise ValueError("workers counts processes on this machine, and a scheduler brings its own; give one")
        self._workers = None if workers is None else checks.integer("workers", workers, 1, MAX_WORKERS)
        self._scheduler, self._apart = scheduler, apart
        self._waiting: deque[Job] = deque()
        self.carried: list[Runnable] = []  # the user's policies and reward, whose modules go to the workers

    def add(self, key: Any, task: Task, attempts: int = ATTEMPTS) -> None:
        self._waiting.append(Job(key, task, attempts))

    def results(self, progress: Progress) -> "closing[Any]":
        """Use it in a `with`, so that the workers end with the block."""
        return closing(self._results(progress))

    def _results(self, progress: Progress) -> Iterator[tuple[Any, Any]]:
        if not self._waiting:
            return
        workers = self._workers or min(cores(), len(self._waiting))
        if self._scheduler is None and workers == 1 and not self._apart:
            while self._waiting:
                job = self._waiting.popleft()
                yield job.key, job.task()
            return
        pool = LocalPool(workers) if self._scheduler is None else DaskPool(self._scheduler, self._apart)
        with closing(pool):
            yield from self._pooled(pool, progress)

    def _pooled(self, pool: LocalPool | DaskPool, progress: Progress) -> Iterator[tuple[Any, Any]]:
        running: dict[Any, Job] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        while self._waiting or running:
            slots = pool.slots()
            progress.show("" if slots else "waiting for a worker")
            # Few tasks are out at once: memory stays small, and Dask blames a death on all that a worker holds.
            while self._waiting and len(running) < max(2 * slots, 1):
                job = self._waiting.popleft()
                running[future := pool.submit(pack(partial(_with_notes, job.task), self.carried))] = job
                future.add_done_callback(ended.put)
            try:
                future = ended.get(timeout=1)
            except queue.Empty:
                continue
            job = running.pop(future)
            try:
                reply, problem = pool.result(future)
            except WorkerDiedError:
                reply, problem, job.attempts = (None, []), "", job.attempts - 1
                if job.attempts:
                    self._waiting.appendleft(job)
                    continue
            if problem:
                raise ValueError(f"a worker could not run the sweep: {problem}")
            result, notes = reply
            for text in notes:
                note(text)
            yield job.key, result


def _with_notes(task: Task) -> tuple[Any, list[str]]:
    """A worker's notes are for its caller to give."""
    with muted_notes() as notes:
        return task(), notes
