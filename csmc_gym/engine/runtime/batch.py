"""The memory of a batch of environments, and the plans that tell the driver where each part of it is."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.compiler import machine
from csmc_gym.engine import driver
from csmc_gym.engine.kernels import losses, rows
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.losses import DEVICE
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.engine.runtime.layouts import in_present_layout
from csmc_gym.model.row_kinds import RANDOM, Kind

# As many lanes as one SIMD register holds doubles. With more, values spill out of the registers and nothing is gained.
# Results do not depend on this number.
VECTOR_LANES = 8 if machine.has_feature("avx512f") else 4
# Rendering keeps this many samples of each member, or fewer if a large vector would need more than these bytes.
HISTORY_LENGTH, HISTORY_BYTES = 1000, 2**28


def vector_lanes(config: Config) -> int:
    return VECTOR_LANES * (2 if config.structure.single else 1)


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


class Plan:
    """The sizes and addresses that the driver needs to step a batch.

    Each thread has its own plan, because a plan includes a work area for the values that last only one step.
    """

    def __init__(self, batch: "Batch") -> None:
        program, lanes = batch.program, batch.lanes
        self.work = aligned_zeros((len(program.work_rows), lanes))
        self.spare_block = aligned_zeros((len(program.rows), lanes))
        self.spare_observations = aligned_zeros((lanes, len(program.observation_names)), np.float32)
        self._array = np.zeros(1, driver.PLAN)
        self.fields, self.address = self._array[0], self._array.ctypes.data
        arrays = {name: getattr(self, name) for name in ("work", "spare_block", "spare_observations")}
        arrays |= {name: getattr(batch, name) for name in ("blocks", "keys", "columns", "knots", "draws", "history")}
        arrays |= {name: getattr(batch, name) for name in ("latest", "endings", "shown")}
        action = program.structure.action
        values = {
            "lanes": lanes, "rows": len(program.rows), "work_rows": len(program.work_rows),
            "autoreset": batch.autoreset,
            "action_size": action.size, "choices": action.choices, "observation_size": len(program.observation_names),
            "column_count": len(batch.columns), "knot_count": len(batch.knots),
            "history_length": batch.history.shape[1], "shown_count": len(batch.shown),
            "slot_row": program.rows.get(losses.SLOT, driver.STEP),
            "start_draw_count": batch.start_draw_count, "draw_count": len(batch.draws),
        }  # fmt: skip
        values |= {name: array.ctypes.data for name, array in arrays.items()}
        values |= {name: program.address(name, lanes) for name in program.kernels}
        for name, value in values.items():
            self.fields[name] = value


class Batch:
    """The memory of `members` environments. Spare lanes in the last block hold copies that are never returned."""

    def __init__(
        self, config: Config, members: int, lanes: int, autoreset: int, *, threads: int = 1, history: bool = False
    ) -> None:
        self._arguments = members, lanes, autoreset, threads, history
        self.members, self.lanes, self.autoreset, self.threads = members, lanes, autoreset, threads
        self.program = program = program_for(config.structure)
        count = -(-members // lanes)
        self.padded = count * lanes
        self.blocks = aligned_zeros((count, len(program.rows), lanes))
        self.keys = np.zeros((self.padded, 2), np.uint64)  # the seed, and the episodes since it was set
        # The last observations, in a copy that no caller can change, and the status with which an episode last ended.
        self.latest = aligned_zeros((self.padded, len(program.observation_names)), np.float32)
        self.endings = np.zeros(self.padded, np.int64)
        shown = [program.rows[name] for name in ("step", *program.signals.inputs)] if history else []
        length = np.clip(HISTORY_BYTES // (8 * self.padded * len(shown)), 2, HISTORY_LENGTH) if history else 0
        if (stage := config.structure[DEVICE]) and config.structure.keeps_ledger:  # never drawn: it keeps ledgers here
            shown = [program.rows[name] for name in losses.ledger_rows(stage)]
            length = config.given[losses.BINS] + 1
        self.shown = np.array(shown, np.int64)
        self.history = np.zeros((self.padded, length, len(shown)))
        self.give(config)

        self.knots = np.concatenate([np.empty((0, 3)), *config.schedule.values()])
        stops = np.cumsum([len(knots) for knots in config.schedule.values()])
        columns = [
            (stop - len(knots), stop, program.rows[Kind.MODEL(name)], program.work_rows[Kind.WORK("scheduled", name)])
            for stop, (name, knots) in zip(stops, config.schedule.items(), strict=True)
        ]
        self.columns = np.array(columns, np.int64).reshape(-1, 4)
        start_draws = self._draws("start")
        self.start_draw_count = len(start_draws)
        self.draws = np.array(start_draws + self._draws("observe"), np.int64).reshape(-1, 3)
        self.make_plans()

    def make_plans(self) -> None:
        self.plans = [Plan(self) for _ in range(self.threads)]

    def remade(self, config: Config) -> "Batch":
        """Returns a batch of the same size and settings for another configuration, with no episode started."""
        return _made((config, *self._arguments))

    def give(self, config: Config) -> None:
        """Takes a configuration that differs only in its `given` values, which apply from each member's next reset."""
        self.config, lanes = config, np.minimum(np.arange(self.padded), self.members - 1).reshape(-1, self.lanes)
        for name, value in config.given.items():
            if name in self.program.rows:
                self.blocks[:, self.program.rows[name]] = value[lanes] if isinstance(value, np.ndarray) else value

    def _draws(self, kernel: str) -> list[tuple[int, int, bool]]:
        names = [name for name in self.program.kernel_inputs[kernel] if name.kind in RANDOM]
        labels = [int.from_bytes(hashlib.sha256(name.encode()).digest()[:7]) for name in names]
        return [
            (self.program.work_rows[name], label, name.kind is Kind.NORMAL)
            for name, label in zip(names, labels, strict=True)
        ]

    def seed(self, members: Any, keys: Sequence[int]) -> None:
        self.keys[members, 0], self.keys[members, 1] = np.array([key % 2**64 for key in keys], np.uint64), 0

    def reset(self, chosen: NDArray[np.bool_], observations: NDArray[np.float32]) -> None:
        """Starts the next episode of the chosen members. Both arrays must have `padded` rows."""
        driver.reset(self.plans[0].address, chosen, observations)

    def row(self, name: str) -> NDArray[np.float64]:
        return self.blocks[:, self.program.rows[name]].reshape(-1)[: self.members].copy()

    def fill(self, rows: Mapping[str, NDArray[np.float64]]) -> None:
        """Writes rows that have a value for every lane."""
        for name, values in rows.items():
            self.blocks[:, self.program.rows[name]] = values.reshape(-1, self.lanes)

    def signals(self) -> dict[str, NDArray[Any]]:
        signals = self.program.signals
        return rows.assemble(signals({name: self.row(name) for name in signals.inputs}, self.members))

    def recent(self, member: int) -> tuple[NDArray[np.float64], dict[str, NDArray[Any]]]:
        """The times and signals of a member's last samples, since its episode began or its state was set."""
        now = self.blocks[member // self.lanes, :, member % self.lanes]
        step, length = int(now[driver.STEP]), self.history.shape[1]
        past = self.history[member, np.arange(max(1, step + 1 - length), step + 1) % length]
        past = past[np.flatnonzero(past[:, 0] == 0).max(initial=-1) + 1 :]
        past = past if len(past) else now[None, self.shown]
        signals = self.program.signals
        values = signals(dict(zip(signals.inputs, past.T[1:], strict=True)), len(past))
        return past[:, 0] * now[driver.TS], rows.assemble(values)

    def cut_history(self, members: NDArray[np.intp]) -> None:
        """Marks the present sample of these members with step 0, so that `recent` shows nothing from before."""
        if length := self.history.shape[1]:
            self.history[members, self.row("step")[members].astype(np.intp) % length, 0] = 0

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses do not survive a copy, so a batch is built anew and then filled.
        arguments = self.config, *self._arguments
        return _restore, (arguments, list(self.program.rows), self.blocks, self.keys, self.history, self.latest)


def _made(arguments: tuple[Any, ...]) -> Batch:
    *positional, threads, history = arguments
    return Batch(*positional, threads=threads, history=history)


def _restore(
    arguments: tuple[Any, ...], names: list[str], blocks: Any, keys: Any, history: Any, latest: Any = None
) -> Batch:
    batch = _made(arguments)
    rows = in_present_layout(batch.config, {name: blocks[:, k].ravel() for k, name in enumerate(names)})
    if rows.keys() != batch.program.rows.keys():
        raise ValueError("this environment was pickled by another version of csmc-gym or of its plant")
    batch.fill(rows)
    batch.keys[:] = keys
    if latest is not None:  # version 0.1.0 kept none, and another history
        batch.history[:], batch.latest[:] = history, latest
    return batch
