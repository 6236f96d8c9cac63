"""Passes what a sample measures of a three-level link's middle point to the modulator, which balances that point.

This applies to the cSMC and zCSA actions, on a plant that measures the point's voltage as `v_np`.
"""

from collections.abc import Mapping

from csmc_gym.base.vectors import Value
from csmc_gym.compiler.tracing import TraceError
from csmc_gym.compiler.values import Real, variable
from csmc_gym.engine.kernels import rows
from csmc_gym.engine.kernels.config import Structure
from csmc_gym.model.plant import Plant, Values
from csmc_gym.model.three_levels import Midpoint, level_count

# The rows in which a sample leaves what it knows of the middle point for the next period.
ROWS = ("midpoint_drift", "midpoint_current_a", "midpoint_current_b", "midpoint_current_c")
# The setting that prices the middle point. It changes the reward alone.
WEIGHT = "v_np_weight"


def midpoint_of(plant: Plant, s: Values, m: Values) -> Midpoint | None:
    """Returns the middle point as the sample `s` shows it, or None if the plant has two levels or no `v_np`."""
    if level_count(plant) == 2 or plant.legs == 1 or "v_np" not in set(s):
        return None
    needs = f"{plant.name} measures v_np, so its middle point is balanced, which needs"
    if not isinstance(s.v_np, Real) or "Vdc" not in set(m):
        raise TraceError(f"{needs} v_np to be one real number, and a component V_bus")
    try:
        return Midpoint(s.v_np / m.Vdc, rows.leg_currents(plant, s, m))
    except TraceError as error:
        raise TraceError(f"{needs} leg_currents to read only what is measured: {error}") from None


def price(plant: Plant, x: Values, p: Values) -> Value:
    """What the built-in reward charges for the middle point's voltage, if the plant has a `v_np_weight`."""
    if level_count(plant) == 2 or WEIGHT not in plant.parameters:
        return 0.0
    return p[WEIGHT] / (p.Vdc * p.Vdc) * (x.v_np * x.v_np)


def _balances(structure: Structure) -> bool:
    return structure.action.levels == 3 and structure.kind in ("cSMC", "zCSA")


def sampled(structure: Structure, s: Values, m: Values) -> dict[str, Value]:
    """Returns the rows in which a sample stores the middle point's drift and the legs' currents."""
    if not _balances(structure):
        return {}
    drift, currents = midpoint_of(structure.plant, s, m) or Midpoint(0.0, [0.0] * 3)
    return dict(zip(ROWS, (drift, *currents), strict=True))


def known(structure: Structure, updated: Mapping[str, Value] | None = None) -> Midpoint | None:
    """Reads the middle point back from the rows of the last sample, or from `updated` if that is given."""
    if not _balances(structure):
        return None
    drift, *currents = (variable(row) if updated is None else updated[row] for row in ROWS)
    return Midpoint(drift, currents)
