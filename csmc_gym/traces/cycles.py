"""The frequency that a waveform really has, and whether its cycles repeat. `x` has a column a phase."""

import math

import numpy as np

from csmc_gym.traces.metrics import Array, mean_square

POINTS_PER_CYCLE, MOST_POINTS = 256, 2**20
# The fundamental is looked for up to this multiple of the frequency that the plant states. Beyond it lies ripple.
FARTHEST = 10
# In cycles, over the whole waveform. Less is the tail of a transient, and no other frequency.
LEAST_DRIFT = 1e-4


def true_frequency(t: Array, x: Array, stated: float, *, exact: bool) -> float:
    """The fundamental's frequency. An `exact` stated one, such as a reference's, stands unless it fits worse."""
    t, length = t - t[0], t[-1] - t[0]
    edges, means = _averaged(t, x, stated)
    times, whole = (edges[1:] + edges[:-1]) / 2, math.floor(length * stated + 1e-6)
    last = times > length - whole / stated if whole else slice(None)

    def misfit(frequency: float) -> float:
        angle = 2 * np.pi * frequency * times[last]
        basis = np.stack([np.cos(angle), np.sin(angle), np.ones_like(angle)], -1)
        return float(np.square(means[last] - basis @ np.linalg.lstsq(basis, means[last])[0]).sum())

    def unlike(frequency: float) -> float:
        """How much the waveform differs from itself a cycle later."""
        early = times + 1 / frequency < times[-1]
        later = np.stack([np.interp(times[early] + 1 / frequency, times, column) for column in means.T], -1)
        return float(np.square(later - means[early]).mean())

    power = float(np.square(means[last] - means[last].mean(axis=0)).sum())
    if not 0 < power < math.inf:
        return stated
    near = _followed(edges, means, stated)
    if not (exact * LEAST_DRIFT / length < abs(near - stated) < stated / 2):
        better = False
    elif length * min(stated, near) < 1.1:
        # Within a single cycle, a low harmonic looks much like a shift of the frequency.
        better = misfit(near) < 0.2 * misfit(stated)
    else:
        better = misfit(near) < (0.9 if exact else 1) * misfit(stated) or unlike(near) < 0.1 * unlike(stated)
    best = near if better else stated
    if misfit(best) < 0.1 * power:
        return best
    count = 4 * len(means)
    spectrum = np.square(np.abs(np.fft.rfft(means - means.mean(axis=0), count, axis=0))).sum(axis=1)
    far = _followed(edges, means, float(np.fft.rfftfreq(count, edges[1])[spectrum.argmax()]))
    return far if far < FARTHEST * stated and misfit(far) < 0.1 * power else best


def repeats(t: Array, x: Array, frequency: float) -> bool:
    """Whether whole cycles are alike and end as they began, but for ripple. A step or a start-up in them is not."""
    t, length = t - t[0], t[-1] - t[0]
    phasors = _phasors(*_averaged(t, x, frequency), frequency, np.arange(round(length * frequency)) / frequency)
    amplitudes = np.abs(phasors.mean(axis=0))
    rest = math.sqrt(max((mean_square(t, x) - amplitudes**2 / 2).max(), 0))
    drift, gap = phasors.std(axis=0).max(), np.abs(x[-1] - x[0]).max()
    return bool(drift <= max(0.02 * amplitudes.max(), 0.7 * rest) and gap <= max(0.05 * amplitudes.max(), 6 * rest))


def _integrals(t: Array, areas: Array, times: Array) -> Array:
    """From t[0] to each of `times`, given the area under each column between the points."""
    return np.stack([np.interp(times, t, np.append(0, np.cumsum(column))) for column in areas.T], -1)


def _averaged(t: Array, x: Array, frequency: float) -> tuple[Array, Array]:
    """Even intervals and the means over them, which leave out most of the switching ripple."""
    edges = np.linspace(0, t[-1], min(math.ceil(t[-1] * frequency * POINTS_PER_CYCLE), MOST_POINTS) + 1)
    return edges, np.diff(_integrals(t, (x[1:] + x[:-1]) * (np.diff(t)[:, None] / 2), edges), axis=0) / edges[1]


def _phasors(edges: Array, means: Array, frequency: float, starts: Array) -> Array:
    """The fundamental's complex amplitude over one cycle from each start."""
    areas = means * (np.exp(-1j * np.pi * frequency * (edges[1:] + edges[:-1])) * edges[1])[:, None]
    return 2 * frequency * (_integrals(edges, areas, starts + 1 / frequency) - _integrals(edges, areas, starts))


def _followed(edges: Array, means: Array, frequency: float) -> float:
    """The nearby frequency at which a sliding cycle's phase stands still. Harmonics and offsets do not bias it."""
    before, missed_before, gain = frequency, 0.0, 1.0
    for count in range(10):
        frequency = max(frequency, 1.02 / edges[-1])
        span = edges[-1] - 1 / frequency
        starts = np.linspace(0, span, math.ceil(4 * span * frequency) + 1)
        phasors = _phasors(edges, means, frequency, starts)
        phase = np.append(0, np.cumsum(np.angle((phasors[1:] * phasors[:-1].conj()).sum(axis=1))))
        missed = np.polyfit(starts, phase, 1)[0] / (2 * np.pi)
        # The secant method: with one phase and few cycles, the phase's slope is not the whole miss.
        if count and frequency != before:
            gain = np.clip((missed_before - missed) / (frequency - before), 0.1, 3)
        before, missed_before, frequency = frequency, missed, frequency + missed / gain
    return float(frequency)
