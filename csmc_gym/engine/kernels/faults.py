"""Handles NaN and infinity. Such a value ends its episode as a trip does, and a note tells the user why."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from csmc_gym.base.notes import note
from csmc_gym.base.vectors import Value, largest
from csmc_gym.compiler import graph
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.values import Real, variable
from csmc_gym.engine import driver
from csmc_gym.engine.kernels import rows
from csmc_gym.engine.kernels.config import Config, Structure
from csmc_gym.engine.kernels.definition import is_users
from csmc_gym.model.plant import Plant
from csmc_gym.model.row_kinds import Kind

ENDED = driver.TERMINATED | driver.NOT_FINITE
# Bits of the status that say where the bad value was. If neither is set, it was in a state.
IN_REWARD, IN_SAMPLE = 32, 64
STATUS_COUNT = 2 * IN_SAMPLE
CAUSES = {
    0: "a state or the error turned NaN or infinite. Look in `derivative` and `error` for a division by zero, a root "
    "of a negative number, or a pole that is faster than `fastest_rate` says",
    IN_REWARD: "the reward was NaN or infinite, and 0 was given in its place. Look in the reward and `scale` for a "
    "division by zero, or a root or logarithm of a negative number",
    IN_SAMPLE: "an observation, or what the controller keeps, was NaN or infinite. Look in `measure`, `update`, "
    "`direction` and `observe` for a division by zero or an observer that diverges",
}
# A reset cannot end an episode. If a user's plant gives a bad sample then, this row tells the first period to end it.
BAD_SAMPLE = "bad_sample"


def peak(plant: Plant, values: Sequence[Value]) -> Value:
    """Returns the largest value. For a user's plant it keeps a NaN, which may show up nowhere else."""
    with graph.arithmetic(exact=is_users(plant)):
        return largest(values)


def after_sample(structure: Structure, memory: Iterable[Node], observation: Iterable[Value]) -> dict[str, Node]:
    """Returns the rows to store so that a sample that is not finite ends its episode.

    For a user's plant it checks the observation, because the memory may hold infinity on purpose. For a built-in plant
    it checks the memory, because the observation is finite whenever the memory is.
    """
    users = is_users(structure.plant)
    if not (watched := list(observation if users else map(Real, memory))):
        return {}
    bad, status = ~np.isfinite(sum(watched)), variable("status")
    # A reset cannot end an episode, so the first period does that.
    ends = bad & (variable("step") > 0) & ((status == 0) | (status == driver.TRUNCATED))
    stores = {"status": np.where(ends, status + (ENDED | IN_SAMPLE), status)} | ({BAD_SAMPLE: bad} if users else {})
    if structure.metered:
        stores[Kind.METER("tripped")] = np.where(ends, 1.0, Kind.METER.read("tripped"))
    return rows.flatten(stores)


def note_faults(config: Config, statuses: ArrayLike) -> None:
    """Gives a note for each kind of fault among the statuses with which episodes ended."""
    statuses = np.asarray(statuses)
    for cause in sorted({status & (IN_REWARD | IN_SAMPLE) for status in statuses[statuses >= driver.NOT_FINITE]}):
        note(f"An episode of {config.id} was ended, and counts as a trip, because {CAUSES[cause]}.")
