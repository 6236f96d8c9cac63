"""Tasks as bytes, and child processes that run them.

`multiprocessing` would run a script without a main guard again, lose its whole pool with one worker, and leave the
workers running if the parent is killed.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import cloudpickle

from csmc_gym.base import note, release, source_digest
from csmc_gym.policies import Runnable

Task = Callable[[], Any]
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Unpickling may load a plant file, which changes the registry.
_loading = threading.Lock()


class WorkerDiedError(Exception):
    """The process that ran a task ended before the task did."""


def installation() -> str:
    """What a worker must share with its caller: a function pickled by another Python can crash the process."""
    python = f"Python {'.'.join(map(str, sys.version_info[:2]))}"
    return f"{python} and csmc-gym {release()} with baselines {source_digest(Path(__file__).parents[1])}"


def describe(error: BaseException) -> str:
    """An exception on one line."""
    text = " ".join(str(error).split())
    return (text if type(error) is ValueError else f"{type(error).__name__}: {text}")[:500]


def _dumped(task: Task, carried: Sequence[Runnable]) -> bytes:
    names = {function.__module__ for each in carried for function in each.memory().functions}
    modules = [sys.modules[name] for name in names - cloudpickle.list_registry_pickle_by_value() if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(task))
    except Exception:  # such a module holds a lock or a compiled library, so the worker must import it
        if not modules:
            raise
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    note("A policy or reward cannot be copied whole, so workers import its module, without any changes made since.")
    return bytes(cloudpickle.dumps(task))


def pack(task: Task, carried: Sequence[Runnable] = ()) -> bytes:
    """The user's modules behind `carried` go along as they are now. An import would lose a gain that was set since."""
    try:
        return pickle.dumps((installation(), _dumped(task, carried)))
    except Exception as error:  # pickling can raise anything
        raise ValueError(f"a policy, reward or plant cannot be copied to a worker: {describe(error)}") from None


def execute(packed: bytes) -> tuple[Any, str]:
    """A packed task's result, or else why it could not run. Tasks record the failures that they expect themselves."""
    sent_by, content = pickle.loads(packed)
    if sent_by != installation():
        return None, f"it has {installation()}, and this process has {sent_by}"
    try:
        with _loading:
            task = pickle.loads(content)
        return task(), ""
    except Exception as error:
        return None, describe(error)


def execute_apart(packed: bytes) -> tuple[Any, str]:
    """As `execute`, in a process of its own."""
    child = Child()
    try:
        return child.execute(packed)
    finally:
        child.close()


class Child:
    """One worker process. It ends with its parent, however that ends."""

    def __init__(self) -> None:
        path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(THREAD_LIMITS, "1") | {"PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )

    def execute(self, packed: bytes) -> tuple[Any, str]:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            pickle.dump(packed, requests)
            requests.flush()
            reply = pickle.load(replies)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.close()
            raise WorkerDiedError from None
        result: tuple[Any, str] = pickle.loads(reply)
        return result

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with contextlib.suppress(OSError):  # a request may still be waiting to be written
            self._process.__exit__(None, None, None)
        self._process.wait()


def serve() -> None:
    """A child's main loop."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a policy reads or prints must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        while True:
            reply = cloudpickle.dumps(execute(inbox.get()))
            sys.stdout.flush()
            pickle.dump(reply, replies)
            replies.flush()
    except (SystemExit, BrokenPipeError):
        os._exit(1)


def _listen(requests: BinaryIO, inbox: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)
