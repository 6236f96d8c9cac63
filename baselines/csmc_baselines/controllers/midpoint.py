"""What a controller knows of the middle point of a three-level link."""

from csmc_gym import Plant, Values
from csmc_gym.base import Value
from csmc_gym.engine import balancing
from csmc_gym.model import sliding_model_of, three_levels

# Without a `C_link`, a current of i_trip is taken to move the middle point by this share of Vdc a period, as in `NPC`.
USUAL_DRIFT = 0.004


def midpoint(plant: Plant, o: Values, m: Values) -> three_levels.Midpoint | None:
    """From the observation if its scales are known, or else from `o.si`. None if there is nothing to balance."""
    return sliding_model_of(plant).midpoint(plant, o, m) or balancing.midpoint_of(plant, o.si, m)


def drift_per_amp(m: Values) -> Value:
    """By how much, over Vdc, the middle point falls in a period for each ampere that the legs draw from it."""
    return m.Ts / (2 * m.C_link * m.Vdc) if "C_link" in set(m) else USUAL_DRIFT / m.i_trip
