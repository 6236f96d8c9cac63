"""The motor's classical rivals. They share the sliding law's speed loop, flux rule, observer and current limit."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from csmc_baselines.controllers.prediction import Forecasting, rotation
from csmc_baselines.controllers.sliding import PI, mean_voltage, nearest_zero_vector
from csmc_gym import Parameter, Values
from csmc_gym.base import Value
from csmc_gym.model import modulators
from csmc_gym.motor.drive import Ratings
from csmc_gym.motor.model import Motor
from csmc_gym.plants.im import IM


class FOC(PI):
    """Field-oriented control: PI in the estimated rotor flux's frame with decoupling, through SVPWM."""

    name, plants = "foc", ("IM",)


class DTC(Forecasting):
    """Direct torque control: two comparators and the switching table, on values predicted over the delay."""

    name, kind, plants = "dtc", "Vector", ("IM",)
    options = {
        "torque_band": Parameter(0.5, "", "half the torque band, in what Vdc changes it by in a period", low=0, high=4),
        "flux_band": Parameter(0.25, "", "half the stator flux band, in Vdc·Ts", low=0, high=4),
    }
    memory = {**Forecasting.memory, "previous": float, "weakening": float}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        motor, rated = Motor.of(m), Ratings.of(m, cast(IM, self.plant).tuning)
        # Fluxes are in units of Vdc·Ts, in which the stator flux has the same error as the current.
        sampled = motor.L_sigma * (o.i * rated.current_limit + motor.beta * o.psi_hat * rated.flux) / (m.Vdc * m.Ts)
        ahead = self.forecast(o, m)
        error, turned = ahead.error, rotation(ahead.turn * self.delay)
        wanted = (sampled - o.sigma) * turned
        stator = wanted + error
        flux_error, torque_error = abs(stator) - abs(wanted), (error * (o.frame * turned).conjugate()).imag

        weakening = np.where(abs(flux_error) > m.flux_band, np.where(flux_error > 0, 1.0, 0.0), o.weakening)
        turn = np.where(abs(torque_error) > m.torque_band, -np.sign(torque_error), 0.0)
        # Zero vectors alone cannot magnetise a motor at rest, so a flux far off gets the vector along or against it.
        sectors_ahead = np.where(turn == 0, 3 * weakening, turn * (1 + weakening))
        active = (modulators.sbi(stator) - 1 + sectors_ahead) % 6 + 1
        resting = (turn == 0) & (abs(flux_error) < m.flux_band + 1)
        vector = np.where(resting, nearest_zero_vector(o.previous), active)
        return {"vector": vector, "previous": vector, "weakening": weakening, **ahead.memory(mean_voltage(vector))}
