"""`simulate` leaves a policy's memory for the user to read afterwards. The next run must not start from it."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from csmc_gym.base.notes import note
from csmc_gym.policies.memory.search import Memory, Part

# So many are kept even when their policies are gone, since another policy may reach the same memory.
LATEST = 64


class Leftover(NamedTuple):
    """What an episode changed, as it was before and after, by place. It is of use while one of its owners lives."""

    before: dict[Any, Part]
    after: dict[Any, Part]
    owners: list[Callable[[], Any]]


_leftovers: list[Leftover] = []


@contextmanager
def leaving_memory(look: Callable[[], Memory], name: str) -> Iterator[None]:
    """`look` finds the memory of the policy of that name."""
    start_afresh(look, name)
    memory = look()
    try:
        yield
    finally:
        if before := {place: part for place, part in memory.parts().items() if part.changed()}:
            after = {place: part for place, part in look().parts().items() if place in before}
            # A method outlives its objects, so it is no sign that their memory is still in use.
            closures = [function for function in memory.functions if function.__closure__]
            owners = [_reference(owner) for owner in [*memory.instances, *closures] or memory.functions]
            _leftovers[:-LATEST] = [old for old in _leftovers[:-LATEST] if any(o() is not None for o in old.owners)]
            _leftovers.append(Leftover(before, after, owners))


def _reference(owner: Any) -> Callable[[], Any]:
    try:
        return weakref.ref(owner)
    except TypeError:  # it has slots
        return lambda: owner


def start_afresh(look: Callable[[], Memory], name: str) -> None:
    """Undoes what an earlier `simulate` did to this policy's memory, unless the user has changed it since."""
    reached = look().parts().keys() if _leftovers else set()
    earlier = [each for each in _leftovers if each.before.keys() & reached]
    _leftovers[:] = [each for each in _leftovers if not each.before.keys() & reached]
    for leftover in earlier:
        if not any(part.changed() for part in leftover.after.values()):
            for part in leftover.before.values():
                part.restore()
            note(
                f"{name} still held its memory from an earlier simulate, and was put back to how that one started. "
                "To carry memory on from episode to episode, pass a deep copy of the policy."
            )
