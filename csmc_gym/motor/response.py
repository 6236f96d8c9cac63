"""The motor's metrics that need a whole trace."""

from typing import TYPE_CHECKING

import numpy as np

from csmc_gym.model.metrics import metric

if TYPE_CHECKING:
    from csmc_gym.traces.trace import Trace

SETTLING_BAND = 0.02
# A window that opens within this share of the reference, or within this many rad/s of it, opens on no step.
LEAST_SHARE, LEAST_STEP = 0.1, 1.0

metric("flux_error", "flux error", "%", 100)
metric("overshoot", "overshoot", "%", 100)
metric("settling_time", "settling", "ms", 1e3)


def flux_error(window: "Trace") -> dict[str, float]:
    """The RMS error of the estimate over the RMS flux. Only samples count: between them the estimate stands still."""
    samples = np.flatnonzero(np.diff(window["step"]) > 0) + 1
    psi, psi_hat = window["psi"][samples], window["psi_hat"][samples]
    size = np.linalg.norm(psi)
    return {"flux_error": float(np.linalg.norm(psi_hat - psi) / size)} if size > 0 else {}


def step_response(window: "Trace") -> dict[str, float]:
    """`overshoot` and `settling_time` after the last change of `speed_ref`, or else from the window's start.

    Both are absent without a step, and `settling_time` is absent if the speed ends outside the band.
    """
    t, speed, reference = window.t, window["speed"], window["speed_ref"]
    target, moving = reference[-1], np.diff(reference) != 0
    if moving.any():
        # A ramp is one change, though it stands still within each period.
        moves = np.flatnonzero(moving)
        begins = moves[np.diff(t[moves], prepend=-np.inf) > 1.5 * window.info["Ts"]]
        first, step = begins[-1], target - reference[begins[-1]]
    else:
        first, step = 0, target - speed[0]
    if step == 0 or (not moving.any() and abs(step) <= max(LEAST_SHARE * abs(target), LEAST_STEP)):
        return {}
    beyond = (speed[first:] - target) / step
    result = {"overshoot": max(float(beyond.max()), 0.0)}
    outside = np.flatnonzero(abs(beyond) > SETTLING_BAND)
    settled = first + (outside[-1] + 1 if len(outside) else 0)
    return result | ({"settling_time": float(t[settled] - t[first])} if settled < len(t) else {})
