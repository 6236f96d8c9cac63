"""`simulate` leaves a policy's memory for the user to read afterwards. The next run must not start from it."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from csmc_gym.base.notes import note
from csmc_gym.policies.memory.search import Memory
from csmc_gym.policies.rollouts import memory_of
from csmc_gym.policies.wrapped import policy_name


class Leftover(NamedTuple):
    before: Memory
    after: Memory
    places: set[Any]  # of what the episode changed


# These keep their policies alive, so only the latest are remembered.
_leftovers: deque[Leftover] = deque(maxlen=64)


@contextmanager
def leaving_memory(policy: Any) -> Iterator[None]:
    start_afresh(policy)
    before = memory_of(policy)
    try:
        yield
    finally:
        if places := before.places(only_changed=True):
            _leftovers.append(Leftover(before, memory_of(policy), places))


def start_afresh(policy: Any) -> None:
    """Undoes what an earlier `simulate` did to this policy's memory, unless the user has changed it since."""
    reached = memory_of(policy).places() if _leftovers else set()
    for leftover in [each for each in _leftovers if each.places & reached]:
        _leftovers.remove(leftover)
        if not leftover.after.places(only_changed=True) & leftover.places:
            leftover.before.restore(only=leftover.places)
            note(
                f"{policy_name(policy)} still held its memory from an earlier simulate, and was put back to how that "
                "one started. To carry memory on from episode to episode, pass a deep copy of the policy."
            )
