"""The notes on cases that ask too much of the machine. Workers give none, since each sees only its own cases."""

from contextlib import suppress

from csmc_baselines.sweeps.plan import Plan
from csmc_gym.base import note
from csmc_gym.engine import shortfalls


def note_shortfalls(plan: Plan) -> None:
    """One note of each kind. Every policy meets the same machines, so the first one's cases stand for all."""
    first: dict[str, str] = {}
    for share, cases in plan.batches:
        if share is plan.shares[0]:
            with suppress(ValueError):  # the table says why such cases failed
                first = {
                    kind: found.text for kind, found in shortfalls(plan.task(share, cases).config()).items()
                } | first
    for text in first.values():
        note(f"In one or more cases of the sweep, {text}")
