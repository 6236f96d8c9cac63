"""Keeps the promise of docs/policies.md: every episode starts from the memory that a policy was handed over with.

Nothing outside this folder looks into a user's objects. What it cannot see through, it refuses or gives a note on.
"""

from csmc_gym.policies.memory.leftovers import leaving_memory, start_afresh
from csmc_gym.policies.memory.search import Memory, keeps_state_itself

__all__ = ["Memory", "keeps_state_itself", "leaving_memory", "start_afresh"]
