"""The inverter's own baseline."""

from collections.abc import Mapping

import numpy as np

from csmc_baselines.controller import Controller
from csmc_gym import Values
from csmc_gym.base import ACTIVE_LENGTH, Value, squared

MARGIN = 0.9


class ScheduledD0(Controller):
    """d0 from the steady voltage that the reference needs across the estimated load."""

    name, kind, plants = "d0-scheduled", "cSMC", ("VSI",)
    rank = 2

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        # The measured u_eq would not do: a sagging current lowers it, which raises d0, and the current collapses.
        i, v, w = o.i * m.i_trip, o.v * m.Vdc, o.reactance * m.Vdc / (m.L * m.i_trip)
        conductance = (i * v.conjugate()).real / squared(v)
        steady = abs(m.r + 1j * w * m.L + 1 / (conductance + 1j * w * m.C)) * o.I_ref * m.i_trip / m.Vdc
        return {"d0": np.where(abs(v) > 1, np.clip(1 - steady / (MARGIN * ACTIVE_LENGTH), 0.0, 1.0), 0.0)}
