"""Metrics of waveforms that are linear between their points, so that ripple between samples counts in full."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.model.metrics import edge_metrics, metric

Array = NDArray[Any]

HIGHEST_HARMONIC = 50

metric("thd", "THD", "%", 100, spectral=True)
metric("distortion", "distortion", "%", 100, spectral=True)
metric("fundamental_error", "fundamental error", "%", 100, spectral=True, listed=False)


def mean(t: Array, x: Array) -> Array:
    """Of each column of x."""
    return np.diff(t) @ (x[:-1] + x[1:]) / 2 / (t[-1] - t[0])


def mean_square(t: Array, x: Array) -> Array:
    return np.diff(t) @ (x[:-1] ** 2 + x[:-1] * x[1:] + x[1:] ** 2) / 3 / (t[-1] - t[0])


def statistic(t: Array, x: Array, kind: str, middles: Array | None = None) -> float:
    """Over time and over the columns of x, which are phases.

    Around the points `middles`, each halfway between its neighbours, it follows Simpson's rule, as the kernel does.
    """
    if kind == "peak":
        return float(np.abs(x).max())
    k = np.zeros(0, np.intp) if middles is None else middles
    # Simpson's rule less the straight lines is this for the mean, and twice this times x for the mean square.
    bulges = (2 * x[k] - x[k - 1] - x[k + 1]) * ((t[k + 1] - t[k - 1]) / 12 / (t[-1] - t[0]))[:, None]
    average = (mean(t, x) + bulges.sum(axis=0)).mean()
    if kind == "mean":
        return float(average)
    x = x - average if kind == "std" else x
    return float(np.sqrt((mean_square(t, x) + 2 * (bulges * x[k]).sum(axis=0)).mean()))


def harmonics(t: Array, x: Array, frequency: float, highest: int) -> Array:
    """The complex amplitudes of harmonics 1 to `highest` of each column, exactly. `t` must span whole cycles."""
    slopes = np.diff(x, axis=0) / np.diff(t)[:, None]
    turn = np.exp(-2j * np.pi * frequency * t)
    power, result = np.ones_like(turn), []
    for order in range(1, highest + 1):
        power *= turn
        w, change = 2 * np.pi * frequency * order, np.diff(power)
        ends = 1j * (x[-1] * power[-1] - x[0] * power[0]) / w
        result.append(ends + (change.real @ slopes + 1j * (change.imag @ slopes)) / w**2)
    return 2 * np.array(result) / (t[-1] - t[0])


def spectral(t: Array, x: Array, reference: Array | None, frequency: float) -> dict[str, float]:
    """`thd`, `distortion` and `fundamental_error` of the worst phase, as ratios. `t` must span whole cycles."""
    amplitudes = np.abs(harmonics(t, x, frequency, HIGHEST_HARMONIC))
    fundamental, total = amplitudes[0], mean_square(t, x)
    result = {}
    if np.all(fundamental > 1e-9 * np.sqrt(total.max())):
        result["thd"] = np.linalg.norm(amplitudes[1:], axis=0) / fundamental
        result["distortion"] = np.sqrt(np.maximum(2 * total / fundamental**2 - 1, 0))
    if reference is not None and np.all((wanted := np.abs(harmonics(t, reference, frequency, 1)[0])) > 0):
        result["fundamental_error"] = np.abs(fundamental - wanted) / wanted
    return {name: float(values.max()) for name, values in result.items()}


def switching(t: Array, levels: Array, before: Array, currents: Array) -> dict[str, float]:
    """`levels[k]` holds from `t[k]` to `t[k + 1]`, and `before` held until `t[0]`."""
    lasting = np.flatnonzero(np.diff(t) > 0)
    edges = np.diff(levels[lasting], axis=0, prepend=before[None]) != 0
    duration, legs, result = t[-1] - t[0], edges.shape[1], {}
    for each in edge_metrics():
        assert each.at_edge
        total = np.broadcast_to(each.at_edge(currents[lasting][edges]), edges.sum()).sum()
        result[each.name] = float(total / (legs if each.per_leg else 1) / duration)
    return result


def level_spectrum(t: Array, levels: Array, frequencies: Array) -> Array:
    """The amplitudes, exactly, of a signal that holds `levels[k]` from `t[k]` to `t[k + 1]`."""
    jumps = np.diff(levels[:-1], prepend=0, append=0)
    times, jumps = t[jumps != 0], jumps[jumps != 0]
    sums = np.array([jumps @ np.exp(-2j * np.pi * frequency * times) for frequency in frequencies])
    return np.abs(sums) / (np.pi * frequencies * (t[-1] - t[0]))
