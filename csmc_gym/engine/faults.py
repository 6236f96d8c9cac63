"""Values that are not finite. One ends its episode as a trip does, and the user is told."""

from collections.abc import Iterable

import numpy as np

from csmc_gym.base.notes import note
from csmc_gym.base.vectors import Value
from csmc_gym.engine import driver
from csmc_gym.engine.config import Config

ENDED = driver.TERMINATED | driver.NOT_FINITE
# Further bits of the status. With neither, it was a state.
IN_REWARD, IN_SAMPLE = 32, 64
CAUSES = {
    0: "a state or the error turned NaN or infinite. Look in `derivative` and `error` for a division by zero, a root "
    "of a negative number, or a pole that is faster than `fastest_rate` says",
    IN_REWARD: "the reward was NaN or infinite, and 0 was given in its place. Look in the reward and `scale` for a "
    "division by zero, or a root or logarithm of a negative number",
    IN_SAMPLE: "an observation, or what the controller keeps, was NaN or infinite. Look in `measure`, `update`, "
    "`direction` and `observe` for a division by zero or an observer that diverges",
}
# The row in which a user's plant tells the first period about a bad sample at the reset.
BAD_SAMPLE = "bad_sample"


def all_finite(values: Iterable[Value]) -> Value:
    return np.isfinite(sum(abs(value.real) + abs(value.imag) for value in values))


def note_faults(config: Config, statuses: Iterable[int]) -> None:
    """Gives a note for each kind of fault among the statuses with which episodes ended."""
    for cause in sorted({status & (IN_REWARD | IN_SAMPLE) for status in statuses if status & driver.NOT_FINITE}):
        note(f"An episode of {config.id} was ended, and counts as a trip, because {CAUSES[cause]}.")
