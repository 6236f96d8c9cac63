"""Changes how the next episodes of some members start, without disturbing the episodes that are running.

Only the `start` kernel reads the `given` rows, so a new value takes effect at the next reset. A new kind of value, such
as the first range for a parameter, needs more rows and so a wider `Structure`. All earlier values behave the same in
the wider one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.engine.kernels import bridge, losses
from csmc_gym.engine.kernels.config import START, Config, Start, ranged_among
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.engine.runtime.layouts import derived_rows
from csmc_gym.model.row_kinds import Kind, Row

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Adjustment:
    """New `given` rows, and the names of the parameters, mismatch factors, states and keywords that they set."""

    given: Mapping[str, Any] = field(default_factory=dict)
    params: frozenset[str] = frozenset()
    mismatched: frozenset[str] = frozenset()
    states: frozenset[str] = frozenset()
    keywords: frozenset[str] = frozenset()


def for_members(chosen: Mask, new: Any, old: Any) -> Any:
    """Returns `new` for the chosen members and `old` for the rest, as one number if all members agree."""
    values = np.where(chosen, new, old).astype(np.float64)
    return float(values[0]) if np.all(values == values[0]) else values


def adjusted(config: Config, change: Adjustment, chosen: Mask) -> tuple[Config, Config]:
    """Returns the configurations before and after the change. Both get one structure that is wide enough for either."""
    structure, before, new = config.structure, dict(config.given), dict(change.given)
    for name in change.mismatched:
        before.setdefault(Kind.GIVEN("mismatch", name), 1.0)
    for name in change.keywords:
        before.setdefault(Kind.GIVEN(Kind.KEYWORD(name)), 0.0)
    ranged = structure.ranged | ranged_among(new)
    for key in ranged:
        low, high = Kind.GIVEN(key), Kind.GIVEN(key, "high")
        before.setdefault(high, before[low])
        if low in new:
            new.setdefault(high, new[low])

    starts = list(structure.starts)
    numbers = np.broadcast_to(before.get(START, 0), chosen.shape).astype(np.int64)
    following = np.arange(len(starts))
    for number in np.unique(numbers[chosen]):
        start = Start(starts[number].pinned | change.params if structure.random else frozenset(), change.states)
        starts += [start] * (start not in starts)
        following[number] = starts.index(start)
    if len(starts) > 1:
        new[START] = following[numbers]

    before = dict.fromkeys(new, 0.0) | before
    wider = replace(
        structure,
        ranged=ranged,
        mismatched=structure.mismatched | change.mismatched,
        varying=structure.varying | change.keywords,
        later_starts=tuple(starts[1:]),
    )
    structure = structure if wider == structure else losses.following_dead_time(wider)
    after = before | {row: for_members(chosen, value, before[row]) for row, value in new.items()}
    return replace(config, structure=structure, given=before), replace(config, structure=structure, given=after)


def widened(batch: Batch, config: Config) -> Batch:
    """Copies a batch into a new one with the rows that `config` needs, in which its episodes go on exactly.

    `config` comes from `adjusted`, or differs from the batch's own only in its observations.
    """
    wide = batch.remade(config)
    structure, old, new = config.structure, batch.program.rows, wide.program.rows
    # In the rows that it did not have, a running episode gets values that change nothing: no event, no mismatch, and
    # 0 for a keyword that was off.
    neutral = bridge.gates_at_rest(structure)
    neutral |= {Kind.EVENT(k, "t"): np.inf for k in range(len(wide.program.events))}
    neutral |= {Kind.FACTOR(name): 1.0 for name in structure.mismatched}
    for row, k in new.items():
        if Row(row).kind is not Kind.GIVEN:
            wide.blocks[:, k] = batch.blocks[:, old[row]] if row in old else neutral.get(row, 0.0)
    wide.fill(derived_rows(wide.program, {row: wide.blocks[:, k].ravel() for row, k in new.items()}))
    wide.keys[:], wide.history, seen = batch.keys, batch.history, batch.program.observation_names
    for k, name in enumerate(wide.program.observation_names):
        wide.latest[:, k] = batch.latest[:, seen.index(name)] if name in seen else 0.0
    wide.make_plans()
    return wide
