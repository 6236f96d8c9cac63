"""What `get_state` takes from an environment, and how it goes back into one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_gym.engine.kernels.config import Config, same_values
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.engine.runtime.adjustment import Mask, for_members
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.engine.runtime.layouts import in_present_layout


class Generator(NamedTuple):
    """An environment's `np_random`."""

    kind: type[np.random.BitGenerator]
    state: Mapping[str, Any]
    seed: int | None
    used: bool  # whether the episodes' keys came from it already


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """The state of one or more members. `snapshot[k]` is member k's, and `snapshot[indices]` rearranges them."""

    made: Config  # before any `configure`
    config: Config
    configured: Mapping[str, Any]
    generator: Generator
    row_numbers: Mapping[str, int]
    rows: NDArray[np.float64]
    keys: NDArray[np.uint64]
    observations: NDArray[np.float32]

    def __repr__(self) -> str:
        return f"<Snapshot of {len(self)} × {self.config.id}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = {name: state["rows"][:, k] for name, k in state["row_numbers"].items()}
        vars(self).update(state)
        if (rows := in_present_layout(self.config, stored)) is not stored:
            numbers = program_for(self.config.structure).rows
            if rows.keys() == numbers.keys():
                vars(self).update(row_numbers=numbers, rows=np.column_stack([rows[name] for name in numbers]))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, members: Any) -> "Snapshot":
        picked, config = np.atleast_1d(np.arange(len(self))[members]), self.config
        if picked.ndim != 1 or not picked.size:
            raise IndexError(f"a snapshot takes a member's number or a list of them, got {members!r}")
        if arrays := {row: value[picked] for row, value in config.given.items() if isinstance(value, np.ndarray)}:
            everyone = np.ones(len(picked), np.bool_)
            given = {**config.given, **{row: for_members(everyone, value, 0.0) for row, value in arrays.items()}}
            config = replace(config, given=given)
        rows, keys, observations = self.rows[picked], self.keys[picked], self.observations[picked]
        return replace(self, config=config, rows=rows, keys=keys, observations=observations)


def taken(batch: Batch, made: Config, configured: Mapping[str, Any], generator: Generator) -> Snapshot:
    count, rows = batch.members, batch.blocks.transpose(0, 2, 1).copy().reshape(batch.padded, -1)
    keys, observations = batch.keys[:count].copy(), batch.latest[:count].copy()
    return Snapshot(made, batch.config, configured, generator, batch.program.rows, rows[:count], keys, observations)


def check_fits(snapshot: object, made: Config, members: int, known: Config | None) -> None:
    """`known` has been found to be made alike before."""
    if not isinstance(snapshot, Snapshot):
        raise ValueError(f"set_state takes what get_state returned, got {snapshot!r}")
    if len(snapshot.rows) not in (1, members):
        raise ValueError(
            f"the snapshot is of {len(snapshot)} members, and there are {members} here; pick one, as in snapshot[0]"
        )
    if snapshot.made is not made and snapshot.made is not known and not _made_alike(snapshot.made, made):
        raise ValueError(
            f"the snapshot is of a {snapshot.made.id} that was made differently from this {made.id}; "
            "make both with the same id and keywords"
        )


def _made_alike(first: Config, second: Config) -> bool:
    if not same_values(first, second):
        return False
    # A reward function or a plant may be another object and give the same code, or be the same one and have changed.
    programs = [program_for(config.structure) for config in (first, second)]
    if programs[0] is programs[1]:
        return True
    ours, theirs = ([program.ir(name, 1) for name in program.kernels] for program in programs)
    return ours == theirs


def restored(batch: Batch, snapshot: Snapshot, chosen: Mask | None) -> Batch:
    """The batch with the snapshot in the chosen members, or in all. It is a new one if the layout has to change."""
    config = snapshot.config
    if chosen is not None:
        if config.given.keys() != batch.config.given.keys() or config.structure.starts != batch.config.structure.starts:
            raise ValueError("configure or reset has changed what can vary since the snapshot; set all members at once")
        given = {row: for_members(chosen, config.given[row], value) for row, value in batch.config.given.items()}
        config = replace(batch.config, given=given)
    elif config is not batch.config and config.structure != batch.config.structure:
        batch = batch.remade(config)
    if snapshot.row_numbers is not batch.program.rows and snapshot.row_numbers != batch.program.rows:
        raise ValueError("this snapshot was taken by another version of csmc-gym or of its plant")
    batch.config = config
    if chosen is None and len(snapshot.rows) == 1:
        batch.blocks[:], batch.keys[:], batch.latest[:] = snapshot.rows.T, snapshot.keys, snapshot.observations
    else:
        targets = np.arange(batch.padded) if chosen is None else np.flatnonzero(chosen)
        sources = np.minimum(targets, len(snapshot.rows) - 1)
        batch.blocks[targets // batch.lanes, :, targets % batch.lanes] = snapshot.rows[sources]
        batch.keys[targets], batch.latest[targets] = snapshot.keys[sources], snapshot.observations[sources]
    if batch.history.size:
        batch.cut_history(np.arange(batch.members) if chosen is None else np.flatnonzero(chosen))
    return batch
