"""The thermal network, stepped through a ledger of energies: once from cold, or until it repeats itself.

A ledger has a row of running sums for each instant, from a row of zeros on. Its columns are those below, and then the
joules by kind of loss, part and temperature. It ends where its time stops rising.
"""

import math
from typing import Any

import numpy as np

from csmc_gym.compiler.jit import compiled

TIME, CYCLES, OUTPUT, JOULES = range(4)
ROUNDS, SETTLED = 50, 0.01
# A window this share of a cycle short of a whole number still holds that many.
SLACK = 0.002


@compiled
def _sum_for(part: int, values: Any, network: Any) -> float:
    """Over the terms that warm the part."""
    total = 0.0
    for term in range(len(values)):
        total += values[term] if network[2][term] <= part < network[3][term] else 0.0
    return total


@compiled
def step_through(
    ledger: Any, share: float, grid: Any, network: Any, ambient: float, rises: Any, joules: Any, course: Any
) -> float:
    """Moves the terms' `rises` through the ledger, of whose first interval only `share` counts. Returns the peak.

    It fills `joules` by kind and part. If `course` has rows, each gets an interval's last temperatures and its power.
    """
    R, tau, first, stop = network
    parts, points = joules.shape[1], len(grid)
    T, before, changes, gains = np.zeros(parts), np.zeros(parts + 1), np.zeros(parts + 1), np.zeros(len(R))
    for part in range(parts):
        T[part], joules[0, part], joules[1, part] = ambient + _sum_for(part, rises, network), 0.0, 0.0
    peak, known = -np.inf, 0.0
    for n in range(len(ledger) - 1):
        span, weight = ledger[n + 1, TIME] - ledger[n, TIME], share if n == 0 else 1.0
        if abs(span * weight - known) > 1e-8 * known:
            known = span * weight
            for term in range(len(R)):
                gains[term] = -math.expm1(-known / tau[term])
        for part in range(parts):
            k = 0
            while k < points - 2 and T[part] > grid[k + 1]:
                k += 1
            beyond, total = (T[part] - grid[k]) / (grid[k + 1] - grid[k]), 0.0
            for kind in range(2):
                column = JOULES + (kind * parts + part) * points + k
                low, high = ledger[n + 1, column] - ledger[n, column], ledger[n + 1, column + 1] - ledger[n, column + 1]
                energy = max(low + beyond * (high - low), 0.0)
                joules[kind, part] += weight * energy
                total += energy
            before[part + 1], changes[part] = before[part] + total / span, 0.0
        for term in range(len(R)):
            rises[term] += gains[term] * (R[term] * (before[stop[term]] - before[first[term]]) - rises[term])
            changes[first[term]] += rises[term]
            changes[stop[term]] -= rises[term]
        level = ambient
        for part in range(parts):
            level += changes[part]
            T[part], peak = level, max(peak, level)
        if len(course):
            for part in range(parts):
                course[n, part] = T[part]
            course[n, parts] = before[parts]
    return peak


@compiled
def _repeated(
    ledger: Any, share: float, grid: Any, network: Any, ambient: float, rises: Any, joules: Any, course: Any
) -> float:
    """Starts each round where the last one's powers would lead in the end. NaN if that does not settle."""
    length = ledger[-1, TIME] - ledger[1, TIME] + share * (ledger[1, TIME] - ledger[0, TIME])
    tau, start, moved = network[1], np.zeros(len(rises)), np.zeros(len(rises))
    for _ in range(ROUNDS):
        for term in range(len(tau)):
            start[term] = rises[term]
        peak, settled = step_through(ledger, share, grid, network, ambient, rises, joules, course), True
        for term in range(len(tau)):
            change = (rises[term] - start[term]) / -math.expm1(-length / tau[term])
            rises[term], moved[term] = start[term] + change, abs(change)
        for part in range(joules.shape[1]):
            settled &= _sum_for(part, moved, network) < SETTLED
        if settled:
            return float(peak)
    return np.nan


def settle(ledger: Any, share: float, grid: Any, network: Any, ambient: float, joules: Any, course: Any) -> float:
    """The peak temperature when the ledger repeats for ever, or NaN for thermal runaway."""
    rises, ends = np.zeros(len(network[0])), np.array([ledger[1] - share * (ledger[1] - ledger[0]), ledger[-1]])
    # The mean powers give a close first guess for next to nothing.
    if math.isnan(_repeated(ends, 1.0, grid, network, ambient, rises, joules, course[:0])):
        return np.nan
    return float(_repeated(ledger, share, grid, network, ambient, rises, joules, course))


def last_whole_cycles(ledger: Any) -> tuple[int, float]:
    """The interval in which they begin, and the share of it that they cover. Without any, it is all of the ledger."""
    cycles = ledger[:, CYCLES]
    whole = np.floor(cycles[-1] + SLACK)
    if not (whole and (spare := cycles[-1] - whole) > 1e-6):
        return 0, 1.0
    first = int(np.searchsorted(cycles, spare + 1e-9, "right")) - 1
    return first, float((cycles[first + 1] - spare) / (cycles[first + 1] - cycles[first]))
