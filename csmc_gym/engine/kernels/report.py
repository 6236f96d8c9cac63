"""What a period reports to a learner under `info="numeric"`, and the current from which it has a cost."""

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value
from csmc_gym.engine.kernels.config import Config, Keyword, Structure
from csmc_gym.model.row_kinds import Kind

SAFE_SHARE = 0.85
# In the order of their keys in the info. The last key, `end`, comes from the status.
REPORTED = ("cost", "peak_current", "rms_error", "edges", "guarded")


def _checked_safe_current(given: object, config: Config) -> float:
    current = checks.number("safe_current", given, unit="A")
    i_trip = np.min(config.given[Kind.GIVEN("params", "i_trip")])
    if not 0 < current <= i_trip:
        raise ValueError(f"safe_current must be above 0 and at most i_trip, which is {i_trip:g} A; got {current:g} A")
    return current


SAFE_CURRENT = Keyword(
    "safe_current",
    "The leg current above which a period has a `cost`.",
    0.0,
    check=_checked_safe_current,
    unit="A",
    varies=True,
    usual="85 % of `i_trip`",
    example=20,
)
INFO = Keyword(
    "info",
    'With "numeric", `reset` and every step give the same six numbers as their `info`.',
    "default",
    table=None,
    check=lambda given, _: checks.choice("info", given, ("default", "numeric")),
    named=False,
)


def safe_current(structure: Structure) -> Value:
    """In a kernel, the episode's safe current. It follows the nominal `i_trip` where none is given."""
    usual = SAFE_SHARE * Kind.MODEL.read("i_trip")
    if not structure.has(SAFE_CURRENT):
        return usual
    # `configure` may have given it to some members only.
    return np.where(structure[SAFE_CURRENT] > 0, structure[SAFE_CURRENT], usual)


def of_period(structure: Structure, peak: Value, error: Value, edges: Value, guarded: Value = 0.0) -> dict[str, Value]:
    """The rows to store. A trip has a cost too, which is added from the status, since the next sample can be its cause.

    A new episode leaves these rows alone, so they can still be read after a step has restarted its member.
    """
    values = peak > safe_current(structure), peak, error, edges, guarded
    return {Kind.REPORT(name): value for name, value in zip(REPORTED, values, strict=True)}
