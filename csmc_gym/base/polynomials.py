"""Polynomials in place of library functions, whose calls are not SIMD.

The series are Chebyshev interpolants, good to 1e-14. They are written out so that every machine has the same bits.
"""

from collections.abc import Sequence
from typing import Any

# arctan(t)/t in powers of t², for |t| <= tan(22.5°).
ARCTAN_SERIES = (
    1.0000000000000002, -0.3333333333329467, 0.1999999998647968, -0.14285713018650445,
    0.11111056873805933, -0.0908963078261168, 0.0767426110692613, -0.06508854136539335,
    0.05030155788624033, -0.025345761550124298,
)  # fmt: skip
# arctan(t/√3)/t over 60°, in powers of t², for |t| <= 1.
SECTOR_SERIES = (
    0.5513288954217901, -0.0612587661575396, 0.012251753213838625, -0.002917083802027005,
    0.0007562783194137167, -0.000206243247281653, 5.812059619832629e-05, -1.6672892267403466e-05,
    4.720379327712483e-06, -1.217747922055423e-06, 2.4183827918022866e-07, -2.5921811660130818e-08,
)  # fmt: skip


def polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """Estrin's scheme, whose short dependency chain suits a pipelined core."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]
