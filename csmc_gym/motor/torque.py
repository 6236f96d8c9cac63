"""The currents with which a synchronous motor makes a torque. It takes numbers, arrays or traced values."""

import math

import numpy as np

from csmc_gym.base.vectors import Value
from csmc_gym.model.plant import Values

# Of V_bus/sqrt(3). The rest lets the current controller act.
VOLTAGE_SHARE = 0.95
# They leave i_d within a millionth of the current limit.
HALVINGS = 20


def currents_for_torque(torque: Value, speed: Value, p: Values, limit: Value) -> Value:
    """The least i_d + j·i_q, at most `limit` long, that makes `torque` with the voltage at hand; or else the nearest.

    `p` has `Ld`, `Lq`, `Rs`, `psi_f`, `pole_pairs` and `V_bus` as attributes, and `speed` is mechanical.

    The current limit is a circle and the voltage limit an ellipse, so each i_d leaves an interval for i_q. The slopes
    there tell on which side a better i_d lies, and halving finds it in a fixed number of steps.
    """
    # Currents are in units of the limit and voltages of theirs. Mirroring i_q and the speed makes the torque positive.
    volts, sign = VOLTAGE_SHARE * p.V_bus / math.sqrt(3), np.where(torque < 0, -1.0, 1.0)
    w = sign * p.pole_pairs * speed / volts
    r, x_d, x_q, emf = p.Rs * limit / volts, w * p.Ld * limit, w * p.Lq * limit, w * p.psi_f
    # The torque is lever·i_q, where lever = magnet + saliency·i_d.
    flux = p.psi_f + abs(p.Ld - p.Lq) * limit
    magnet, saliency = p.psi_f / flux, (p.Ld - p.Lq) * limit / flux
    wanted = abs(torque) / (1.5 * p.pole_pairs * flux * limit)
    a, b_slope = np.maximum(r * r + x_q * x_q, 1e-12), r * (x_d - x_q)

    def best_at(d: Value) -> tuple[Value, Value]:
        """The best i_q for this i_d, and a number that is positive if a larger i_d is better."""
        lever, induced = magnet + saliency * d, emf + x_d * d
        # The voltage is at its limit where a·i_q² + 2·b·i_q + c = 0.
        b, c = r * emf + b_slope * d, (r * d) ** 2 + induced**2 - 1
        spread, widening = b * b - a * c, b * b_slope - a * (r * r * d + x_d * induced)
        root, circle = np.sqrt(np.maximum(spread, 1e-24)), np.sqrt(np.maximum(1 - d * d, 1e-12))
        top, bottom, opening = (root - b) / a, (-root - b) / a, widening / root
        high, high_slope = np.minimum(top, circle), np.where(top < circle, (opening - b_slope) / a, -d / circle)
        low, low_slope = np.maximum(bottom, -circle), np.where(bottom > -circle, (-opening - b_slope) / a, d / circle)
        q = wanted / lever
        better = np.where(q < low, -saliency * low - lever * low_slope, saliency * q * q - d * lever)
        better = np.where(q > high, saliency * high + lever * high_slope, better)
        better = np.where(spread < 0, widening, np.where(low > high, high_slope - low_slope, better))
        return np.clip(np.clip(q, bottom, top), -circle, circle), better

    # The search stays where the lever is positive: every current beyond has a better mirror image.
    reach = magnet / np.maximum(abs(saliency), magnet)
    first, last = np.where(saliency > 0, -reach, -1.0), np.where(saliency < 0, reach, 1.0)
    d, step = (first + last) / 2, (last - first) / 2
    for halving in range(1, HALVINGS + 1):
        d = d + np.where(best_at(d)[1] > 0, step, -step) * 0.5**halving
    return limit * (d + 1j * (sign * best_at(d)[0]))
