"""The numba loops that call the kernels.

They copy actions in, look up scheduled parameters, draw random numbers, reset members and copy results out. They are
the same for every plant, so they compile once per installation. Everything they call is in this file, because numba's
cache does not notice an edit elsewhere.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic

from csmc_gym.compiler.jit import compiled
from csmc_gym.model.row_kinds import Kind

# The first rows of every block, and of the work area.
FIXED_ROWS = ("step", "status", "due", Kind.MODEL("Ts"))
STEP, STATUS, DUE, TS = range(4)
REWARD, FIRST_ACTION = 0, 1
# Bits of the status row. STALE marks a member that had already finished before this step. The last two say why
# it terminated; with neither, the plant's `tripped` said so.
TERMINATED, TRUNCATED, STALE, OVERCURRENT, NOT_FINITE = 1, 2, 4, 8, 16
NEXT_STEP, SAME_STEP, NO_RESET = range(3)
BAD_ACTION = -1
# An event this share of a period after a sample still counts as at that sample.
TOLERANCE = 1e-6
# The board is an array through which threads share a step. These index its counts, and then the addresses of the step's
# five arrays.
LEFT, DONE, FINISHED, BLOCKS, ACTION_COUNT, ARRAYS, BOARD_SIZE = *range(6), 10
BLOCKS_PER_CLAIM = 32
# How often a thread checks an empty board before it sleeps. This takes about half a millisecond.
PATIENCE = 1_000_000

# Sizes, and addresses of arrays and kernels. Passing one address costs far less than passing a dozen arrays.
PLAN = np.dtype([
    (name, np.int64)
    for name in (
        "lanes", "rows", "work_rows", "action_size", "choices", "observation_size",
        "autoreset", "column_count", "knot_count", "start_draw_count", "draw_count", "history_length",
        "blocks", "work", "spare_block", "spare_observations", "keys", "columns", "knots", "draws", "history", "log",
        "latest", "endings", "shown", "shown_count", "slot_row",
        "start", "retune", "derive", "observe", "advance",
    )
])  # fmt: skip


def cast_address_to(target: Any) -> Any:
    @intrinsic
    def cast(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(target))

        return target(types.int64), generate

    return cast


plan_at = cast_address_to(numba.from_dtype(PLAN))
doubles = cast_address_to(types.CPointer(types.float64))
floats = cast_address_to(types.CPointer(types.float32))
integers = cast_address_to(types.CPointer(types.int64))
flags = cast_address_to(types.CPointer(types.boolean))
words = cast_address_to(types.CPointer(types.uint64))


@intrinsic
def _run(typing: Any, kernel: Any, rows0: Any, rows1: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        function = builder.inttoptr(args[0], ir.FunctionType(ir.IntType(64), [pointer] * 3).as_pointer())
        return builder.call(function, [builder.inttoptr(address, pointer) for address in args[1:]])

    return types.int64(types.int64, types.int64, types.int64, types.int64), generate


@intrinsic
def _fetch_add(typing: Any, address: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", builder.inttoptr(args[0], ir.IntType(64).as_pointer()), args[1], "seq_cst")

    return types.int64(types.int64, types.int64), generate


@intrinsic
def _load(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(args[0], ir.IntType(64).as_pointer()), "seq_cst", 8)

    return types.int64(types.int64), generate


@intrinsic
def _exchange(typing: Any, address: Any, expected: Any, new: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.inttoptr(args[0], ir.IntType(64).as_pointer())
        return builder.extract_value(builder.cmpxchg(pointer, args[1], args[2], "seq_cst"), 1)

    return types.boolean(types.int64, types.int64, types.int64), generate


@intrinsic
def _copy_bytes(typing: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        to, origin = (builder.inttoptr(address, ir.IntType(8).as_pointer()) for address in args[:2])
        cgutils.raw_memcpy(builder, to, origin, args[2], 1)

    return types.void(types.int64, types.int64, types.int64), generate


copy_bytes: Any = _copy_bytes
run: Any = _run
load: Any = _load
exchange: Any = _exchange
fetch_add: Any = _fetch_add


@compiled
def mix(word: Any) -> Any:
    """SplitMix64's output function."""
    word += np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@compiled
def fill_draws(plan: Any, block: int, member: int, first: int, stop: int) -> None:
    """Writes random numbers to the work area.

    Each is a hash of the seed, the episode's number and its own label, so no draw affects another. A normal one also
    depends on the step.
    """
    rows, work = (
        carray(doubles(block), (plan.rows, plan.lanes)),
        carray(doubles(plan.work), (plan.work_rows, plan.lanes)),
    )
    draws, keys = carray(integers(plan.draws), (stop, 3)), carray(words(plan.keys + 16 * member), (plan.lanes, 2))
    for lane in range(plan.lanes):
        episode = mix(mix(keys[lane, 0]) ^ keys[lane, 1])
        for k in range(first, stop):
            row, label, normal = draws[k, 0], draws[k, 1], draws[k, 2]
            word = mix(episode ^ np.uint64(label))
            if normal:
                word = mix(word ^ np.uint64(rows[STEP, lane]))
                radius = math.sqrt(-2 * math.log(((word >> np.uint64(32)) + 0.5) / 2**32))
                work[row, lane] = radius * math.cos(2 * math.pi * (word & np.uint64(0xFFFFFFFF)) / 2**32)
            else:
                work[row, lane] = (word >> np.uint64(11)) / 2**53


@compiled
def retune(plan: Any, block: int) -> None:
    """Looks up each scheduled parameter for the present time; the kernels then derive the plant's parameters."""
    rows, work = (
        carray(doubles(block), (plan.rows, plan.lanes)),
        carray(doubles(plan.work), (plan.work_rows, plan.lanes)),
    )
    columns = carray(integers(plan.columns), (plan.column_count, 4))
    knots = carray(doubles(plan.knots), (plan.knot_count, 3))
    for lane in range(plan.lanes):
        t, due = rows[STEP, lane] * rows[TS, lane], np.inf
        for k in range(plan.column_count):
            at, stop, nominal, row = columns[k, 0], columns[k, 1], rows[columns[k, 2], lane], columns[k, 3]
            after = stop
            while after - at > 1:
                middle = (at + after) // 2
                if knots[middle, 0] <= t + TOLERANCE * rows[TS, lane]:
                    at = middle
                else:
                    after = middle
            value, slope = knots[at, 1] + knots[at, 2] * nominal, 0.0
            if after < stop:
                slope = (knots[after, 1] + knots[after, 2] * nominal - value) / (knots[after, 0] - knots[at, 0])
                due = min(due, t if slope else knots[after, 0])
            work[row, lane], work[row + 1, lane] = value + slope * max(t - knots[at, 0], 0.0), slope
        rows[DUE, lane] = due
    run(plan.retune, block, plan.work, 0)
    run(plan.derive, block, plan.work, 0)


@compiled
def observe(plan: Any, block: int, member: int, observations: int) -> int:
    """Takes the sample, and returns whether any lane has finished."""
    if plan.draw_count > plan.start_draw_count:
        fill_draws(plan, block, member, plan.start_draw_count, plan.draw_count)
    return run(plan.observe, block, plan.work, observations)


@compiled
def period(plan: Any, block: int, member: int, observations: int) -> int:
    """Runs one control period of a block, takes the next sample, and returns whether any lane has finished."""
    if run(plan.advance, block, plan.work, plan.log):
        retune(plan, block)
    finished = observe(plan, block, member, observations)
    if plan.history_length:
        rows = carray(doubles(block), (plan.rows, plan.lanes))
        shown, size = integers(plan.shown), plan.shown_count
        for lane in range(plan.lanes):
            slot = (member + lane) * plan.history_length + int(rows[plan.slot_row, lane]) % plan.history_length
            sample = doubles(plan.history + 8 * slot * size)
            for k in range(size):
                sample[k] = rows[shown[k], lane]
    return finished


@compiled
def restart(plan: Any, block: int, member: int, chosen: int, observations: int) -> None:
    """Starts the next episode in the lanes whose bits are set in `chosen`.

    The kernels write to every lane, so they run on a spare block, and only the chosen lanes are copied back.
    """
    shape, table = (plan.rows, plan.lanes), (plan.lanes, plan.observation_size)
    rows, spare = carray(doubles(block), shape), carray(doubles(plan.spare_block), shape)
    keys = carray(words(plan.keys + 16 * member), (plan.lanes, 2))
    for lane in range(plan.lanes):
        if chosen >> lane & 1:
            keys[lane, 1] += np.uint64(1)
            for row in range(plan.rows):
                spare[row, lane] = rows[row, lane]
    fill_draws(plan, plan.spare_block, member, 0, plan.start_draw_count)
    run(plan.start, plan.spare_block, plan.work, 0)
    retune(plan, plan.spare_block)
    observe(plan, plan.spare_block, member, plan.spare_observations)
    seen, fresh = carray(floats(observations), table), carray(floats(plan.spare_observations), table)
    for lane in range(plan.lanes):
        if chosen >> lane & 1:
            for row in range(plan.rows):
                rows[row, lane] = spare[row, lane]
            for k in range(plan.observation_size):
                seen[lane, k] = fresh[lane, k]


@compiled
def reset(address: int, chosen: Any, observations: Any) -> None:
    plan = plan_at(address)
    for b in range(len(chosen) // plan.lanes):
        member, bits = b * plan.lanes, 0
        for lane in range(plan.lanes):
            bits |= chosen[member + lane] << lane
        if bits:
            table = np.int64(observations.ctypes.data) + 4 * member * plan.observation_size
            restart(plan, plan.blocks + 8 * member * plan.rows, member, bits, table)


@compiled
def valid(actions: Any, choices: int) -> bool:
    bad = 0
    if choices:
        for k in range(len(actions)):
            bad += not (actions[k] >= 0) & (actions[k] < choices) & (actions[k] == np.floor(actions[k]))
    else:
        for k in range(len(actions)):
            bad += not abs(actions[k]) < np.inf
    return bad == 0


@compiled
def step_one(address: int) -> int:
    """One period of a single environment whose action is in the work area. Returns its status."""
    plan = plan_at(address)
    if not valid(carray(doubles(plan.work + 8 * FIRST_ACTION), plan.action_size), plan.choices):
        return BAD_ACTION
    period(plan, plan.blocks, np.int64(0), plan.latest)
    return int(doubles(plan.blocks)[STATUS])


@compiled
def step_blocks(
    plan: Any, first: int, stop: int, actions: Any, observations: Any, rewards: Any, ends: Any, finals: Any
) -> int:
    lanes, size, width = plan.lanes, plan.action_size, plan.observation_size
    members, count = len(actions) // size, 0
    work = doubles(plan.work)
    for b in range(first, stop):
        member = b * lanes
        block, table = plan.blocks + 8 * member * plan.rows, np.int64(observations.ctypes.data) + 4 * member * width
        given = doubles(np.int64(actions.ctypes.data) + 8 * member * size)
        for k in range(size):
            for lane in range(min(lanes, members - member)):
                work[(FIRST_ACTION + k) * lanes + lane] = given[lane * size + k]
        finished = period(plan, block, member, table)
        earned = doubles(np.int64(rewards.ctypes.data) + 8 * member)
        for lane in range(lanes):
            earned[lane] = work[REWARD * lanes + lane]
        chosen = 0
        for lane in range(lanes if finished else 0):
            status, n = int(doubles(block)[STATUS * lanes + lane]), member + lane
            if status & STALE:
                rewards[n] = 0.0
                chosen |= (plan.autoreset == NEXT_STEP) << lane
            elif status:
                ends[0, n], ends[1, n] = (status & TERMINATED) > 0, (status & TRUNCATED) > 0
                integers(plan.endings)[n] = status
                count += n < members
                if plan.autoreset == SAME_STEP:
                    chosen |= 1 << lane
                    for k in range(width):
                        finals[n, k] = observations[n, k]
        if chosen:
            restart(plan, block, member, chosen, table)
        copy_bytes(plan.latest + 4 * member * width, table, 4 * lanes * width)
    return count


@compiled
def step_many(address: int, actions: Any, observations: Any, rewards: Any, ends: Any, finals: Any) -> int:
    """One period of every member, with autoreset. `ends` must be cleared. Returns how many members finished."""
    plan = plan_at(address)
    return step_blocks(plan, np.int64(0), len(rewards) // plan.lanes, actions, observations, rewards, ends, finals)


@compiled
def step_claims(plan: Any, board: int) -> bool:
    """Steps the blocks that it can claim from the board, and returns whether there were any."""
    posted, worked = integers(board), False
    while True:
        left = load(board + 8 * LEFT)
        if not left:
            return worked
        first = max(left - BLOCKS_PER_CLAIM, 0)
        if not exchange(board + 8 * LEFT, left, first):
            continue
        # The arrays stay posted until every claimed block is done, so they are read only now.
        padded, width = posted[BLOCKS] * plan.lanes, plan.observation_size
        actions = carray(doubles(posted[ARRAYS]), posted[ACTION_COUNT])
        observations, finals = (
            carray(floats(posted[ARRAYS + 1]), (padded, width)),
            carray(floats(posted[ARRAYS + 4]), (padded, width)),
        )
        rewards, ends = carray(doubles(posted[ARRAYS + 2]), padded), carray(flags(posted[ARRAYS + 3]), (2, padded))
        fetch_add(board + 8 * FINISHED, step_blocks(plan, first, left, actions, observations, rewards, ends, finals))
        fetch_add(board + 8 * DONE, left - first)
        worked = True


@compiled
def step_shared(address: int, board: Any, actions: Any, observations: Any, rewards: Any, ends: Any, finals: Any) -> int:
    """Does what `step_many` does, but posts the work on a board so that threads in `help_out` can share it."""
    plan, at = plan_at(address), np.int64(board.ctypes.data)
    board[ARRAYS], board[ARRAYS + 1] = actions.ctypes.data, observations.ctypes.data
    board[ARRAYS + 2], board[ARRAYS + 3], board[ARRAYS + 4] = rewards.ctypes.data, ends.ctypes.data, finals.ctypes.data
    board[BLOCKS], board[ACTION_COUNT], board[DONE], board[FINISHED] = len(rewards) // plan.lanes, len(actions), 0, 0
    fetch_add(at + 8 * LEFT, board[BLOCKS])
    step_claims(plan, at)
    while load(at + 8 * DONE) < board[BLOCKS]:
        pass
    return int(board[FINISHED])


@compiled
def help_out(address: int, board: Any) -> None:
    """Steps blocks from the board until it has been empty for a while.

    It waits busily between steps, because waking a thread can take as long as half a step.
    """
    plan, at, idle = plan_at(address), np.int64(board.ctypes.data), 0
    while idle < PATIENCE:
        idle = 0 if load(at + 8 * LEFT) and step_claims(plan, at) else idle + 1


@compiled
def map_rows(kernel: int, lanes: int, inputs: Any, picks: Any, outputs: Any, scratch: Any) -> None:
    """Runs a kernel on each row of `inputs`, of which it reads the columns `picks`."""
    rows0 = np.int64(scratch.ctypes.data)
    rows1 = rows0 + 8 * lanes * len(picks)
    given, results = doubles(rows0), doubles(rows1)
    for first in range(0, len(inputs), lanes):
        count = min(lanes, len(inputs) - first)
        for k in range(len(picks)):
            for lane in range(count):
                given[k * lanes + lane] = inputs[first + lane, picks[k]]
        run(kernel, rows0, rows1, 0)
        for k in range(outputs.shape[1]):
            for lane in range(count):
                outputs[first + lane, k] = results[k * lanes + lane]
