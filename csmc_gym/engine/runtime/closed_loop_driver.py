"""The numba loop that runs a policy and its plant in turn, with no return to Python between periods.

A policy's plan is a record of the sizes and addresses that this loop needs for it, as a plan is for the batch.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from csmc_gym.compiler import dense_printer
from csmc_gym.compiler.jit import compiled
from csmc_gym.engine.driver import (
    FIRST_ACTION,
    STALE,
    STATUS,
    cast_address_to,
    copy_bytes,
    doubles,
    floats,
    integers,
    period,
    plan_at,
    run,
)
from csmc_gym.engine.kernels import elementwise

# A group is the members that go through their episodes together. It fills one pass of a network, and is small enough to
# stay in the cache.
GROUP, LAW_LANES = dense_printer.LANES, elementwise.LANES
ROW = 8 * LAW_LANES  # the bytes of a law's input or output
RUNNING, FINISHED, REFUSED = range(3)

# Sizes and addresses, as in the driver's plan. A law has no `weights`.
POLICY_PLAN = np.dtype([
    (name, np.int64)
    for name in (
        "kernel", "members", "seen", "width", "picks", "pick_count", "inputs", "outputs", "output_count", "actions",
        "input_count", "places", "memory_count", "checked",
        "weights", "scratch", "normalisation",
        "room", "logged_periods", "periods",
    )
] + [("limit", np.float64)])  # fmt: skip
policy_plan_at = cast_address_to(numba.from_dtype(POLICY_PLAN))


@intrinsic
def _forward(typing: Any, kernel: Any, weights: Any, table: Any, outputs: Any, scratch: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, integer = ir.IntType(8).as_pointer(), ir.IntType(64)
        kind = ir.FunctionType(ir.VoidType(), [pointer, pointer, integer, pointer, pointer, integer])
        given = [builder.inttoptr(address, pointer) for address in args[1:]]
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*given[:2], integer(GROUP), *given[2:], integer(0)])

    return types.void(*[types.int64] * 5), generate


forward: Any = _forward


@compiled
def act_by_law(plan: Any, policy: Any, count: int) -> None:
    """Writes the law's actions and updates its memory. An action is NaN where `predict` would raise an error."""
    picks, places, results = integers(policy.picks), integers(policy.places), doubles(policy.outputs)
    size, width, limit, pick_count = plan.action_size, policy.width, policy.limit, policy.pick_count
    for first in range(0, count, LAW_LANES):
        area, actions = policy.inputs + 8 * first * policy.input_count, doubles(policy.actions + 8 * first)
        for k in range(pick_count):
            row, seen = doubles(area + ROW * places[k]), floats(policy.seen + 4 * (first * width + picks[k]))
            for lane in range(LAW_LANES):
                row[lane] = seen[lane * width]
        run(policy.kernel, area, policy.outputs, 0)
        if policy.checked:
            for k in range((size + policy.memory_count) * LAW_LANES):
                if limit < abs(results[k]) < np.inf:
                    results[k] = np.copysign(limit, results[k])
            for lane in range(LAW_LANES):
                if not results[(policy.output_count - 1) * LAW_LANES + lane]:
                    results[lane] = np.nan
        for k in range(size):
            for lane in range(LAW_LANES):
                value = results[k * LAW_LANES + lane]
                actions[k * GROUP + lane] = np.trunc(value) if plan.choices else np.float64(np.float32(value))
        for k in range(policy.memory_count):
            copy_bytes(area + ROW * places[pick_count + k], policy.outputs + ROW * (size + k), ROW)


@compiled
def act_by_network(plan: Any, policy: Any, count: int) -> None:
    picks, seen, inputs = integers(policy.picks), floats(policy.seen), floats(policy.inputs)
    outputs, actions, scales = floats(policy.outputs), doubles(policy.actions), doubles(policy.normalisation)
    size, width, all_finite = policy.pick_count, policy.width, True
    for member in range(count):
        for k in range(size):
            inputs[member * size + k] = seen[member * width + picks[k]]
    for k in range(count * size):
        all_finite &= abs(inputs[k]) < np.inf
    if policy.normalisation:
        for member in range(count):
            for k in range(size):
                value = (inputs[member * size + k] - scales[k]) / scales[size + k]
                inputs[member * size + k] = min(max(value, -policy.limit), policy.limit)
    forward(policy.kernel, policy.weights, policy.inputs, policy.outputs, policy.scratch)
    if plan.choices:
        for member in range(count):
            best, ordered = 0, True
            for k in range(plan.choices):
                best = k if outputs[k * GROUP + member] > outputs[best * GROUP + member] else best
                ordered &= not np.isnan(outputs[k * GROUP + member])
            actions[member] = best if ordered else np.nan
    else:
        for k in range(plan.action_size * GROUP):
            actions[k] = -1.0 if outputs[k] < -1 else 1.0 if outputs[k] > 1 else outputs[k]
    for member in range(0 if all_finite else count):
        for k in range(size):
            if not abs(seen[member * width + picks[k]]) < np.inf:
                actions[member] = np.nan


@compiled
def keep_log(plan: Any, policy: Any, log_width: int) -> None:
    """Moves the log past this period's steps, and notes their count, the reward and the action."""
    log, steps, size = doubles(plan.log), 0, FIRST_ACTION + plan.action_size
    while log[steps * log_width]:  # every logged step has a length
        steps += 1
    entry = doubles(policy.periods + 8 * policy.logged_periods * (1 + size))
    entry[0] = steps
    for k in range(size):
        entry[1 + k] = doubles(plan.work)[k]
    plan.log += 8 * steps * log_width
    policy.room -= steps
    policy.logged_periods += 1


@compiled
def run_group(plan_address: int, policy_address: int, first: int, periods: int, log_width: int) -> int:
    """Runs the group of members from `first` on, for at most `periods` or until the log has no more room."""
    plan, policy = plan_at(plan_address), policy_plan_at(policy_address)
    lanes, count = plan.lanes, min(GROUP, policy.members - first)
    work, actions, endings = doubles(plan.work), doubles(policy.actions), integers(plan.endings + 8 * first)
    low, high = (-1.0, float(plan.choices)) if plan.choices else (-np.inf, np.inf)
    running = 0
    for member in range(count):
        running |= (endings[member] == 0) << member
    for _ in range(periods):
        if policy.weights:
            act_by_network(plan, policy, count)
        else:
            act_by_law(plan, policy, count)
        for member in range(0, count, lanes):
            if not running >> member & (1 << lanes) - 1:
                continue
            for k in range(plan.action_size):
                for lane in range(lanes):
                    action = actions[k * GROUP + member + lane]
                    if not low < action < high:
                        # A member that has tripped can diverge, which no policy need cope with.
                        if running >> (member + lane) & 1:
                            return REFUSED
                        action = 0.0
                    work[(FIRST_ACTION + k) * lanes + lane] = action
            block = plan.blocks + 8 * (first + member) * plan.rows
            if period(plan, block, first + member, policy.seen + 4 * member * policy.width):
                for lane in range(lanes):
                    status = int(doubles(block)[STATUS * lanes + lane])
                    if status and not status & STALE:
                        endings[member + lane] = status
                        running &= ~(1 << (member + lane))
        if log_width:
            keep_log(plan, policy, log_width)
        if not running:
            return FINISHED
        if policy.room < 0:
            break
    return RUNNING
