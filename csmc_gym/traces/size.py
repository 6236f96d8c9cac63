"""The limit on the memory of traces, whether they are recorded or loaded."""

import os

from csmc_gym.base import checks

MAX_BYTES = 10**9
VARIABLE = "CSMC_GYM_TRACE_MB"
# In limits of one trace. Working on a trace takes as much memory again, but only for one of several at a time.
TOGETHER = 2
# Format 1 limited only the periods, and what was stored under it must still open.
VERSION_1 = 5


def check_size(size: float, what: str, cure: str, version: int | None = None, *, traces: int = 1) -> None:
    """`size` is the bytes that the signals of `what` would take, which are as many `traces` of one size."""
    chosen = os.environ.get(VARIABLE)
    limit = 1e6 * checks.number(VARIABLE, chosen, 1, 1e9) if chosen else MAX_BYTES
    limit *= VERSION_1 if version == 1 else min(traces, TOGETHER)
    if size > limit:
        raise ValueError(
            f"{what} would take {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB; {cure}. If this machine "
            f"has the memory, set the environment variable {VARIABLE} to the megabytes that one trace may take"
        )
