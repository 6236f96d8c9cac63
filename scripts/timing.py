"""Timing for the benchmark and the peers' scripts. It needs nothing but the standard library."""

import sys
import time
from collections.abc import Callable

# Does some work and returns how many steps that was.
Work = Callable[[], int]


def rate(work: Work, seconds: float) -> float:
    """Steps per second over about that long."""
    steps, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        steps += work()
    return steps / elapsed


def serve(work: Work) -> None:
    """Answers each duration on standard input with a rate, so that a peer is timed between our own rounds."""
    work()
    for line in sys.stdin:
        print(rate(work, float(line)), flush=True)
