"""The baselines of any plant with a sliding observation. Errors are in units of k = Vdc·Ts/L, voltages of Vdc."""

from collections.abc import Mapping

import numpy as np

from csmc_baselines.controller import Controller
from csmc_baselines.controllers.midpoint import midpoint
from csmc_baselines.controllers.prediction import Forecasting, rotation
from csmc_gym import Parameter, Values
from csmc_gym.base import Value, largest, limited, phases, smallest, space_vector, squared
from csmc_gym.model import modulators, sliding_model_of, three_levels

MODEL_BASED = ("sigma", "u_eq", "pending", "direction")
# The most by which pi raises ki to keep its settling time against resistance and rotation.
LARGEST_LEAD = 3.0


def best_d0(wanted: Value, direction: Value) -> tuple[Value, Value]:
    """The d0 that brings zCSA's mean vector nearest to the wanted voltage, and that mean vector."""
    mean = modulators.sector(direction).mean
    active = np.clip((wanted * mean.conjugate()).real / squared(mean), 0.0, 1.0)
    return 1 - active, active * mean


def mean_voltage(vector: Value) -> Value:
    return space_vector(*modulators.vector_legs(vector))


def nearest_zero_vector(previous: Value) -> Value:
    """The zero vector that is at most one switch away."""
    return np.where(sum(modulators.vector_legs(previous)) > 0, 7.0, 0.0)


def saturates(u: Value) -> Value:
    """Whether a voltage lies outside the hexagon."""
    return largest(phases(u)) - smallest(phases(u)) > 2


class SbI(Controller):
    """The active vector nearest the sliding direction, for the whole period."""

    name, kind, needs, zero_vectors = "sbi", "Vector", ("direction",), False
    rank = 1

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        return {"vector": modulators.sbi(o.direction)}


class CSA(Controller):
    """The two active vectors beside the sliding direction."""

    name, kind = "csa", "cSMC"
    rank = 1

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        return {"d0": 0.0}


class ZCSA(Controller):
    """CSA with a fixed share d0 of zero vector."""

    name, kind = "zcsa", "cSMC"
    rank = 1
    options = {"d0": Parameter(0.25, "", "the zero vector's share of the period", low=0, high=1)}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        return {"d0": m.d0}


class D0Rule(Forecasting):
    """The sliding direction, with the d0 that halves the predicted error."""

    name, kind, needs = "d0-rule", "cSMC", MODEL_BASED
    rank = 2
    options = {"gain": Parameter(0.5, "", "the share of the predicted error to remove", low=0, high=2)}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        ahead = self.forecast(o, m)
        d0, sent = best_d0(ahead.wanted(m.gain), o.direction)
        return {"d0": d0, **ahead.memory(sent)}


class Predictive(D0Rule):
    """As d0-rule, with the direction from the predicted error."""

    name, kind = "predictive", "zCSA"

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        ahead = self.forecast(o, m)
        d0, sent = best_d0(ahead.wanted(m.gain), -ahead.error)
        return {"direction": -ahead.error, "d0": d0, **ahead.memory(sent)}


class MPC(Forecasting):
    """The vector with the least predicted error one period after the delay."""

    name, kind, needs = "mpc", "Vector", MODEL_BASED
    memory = {**Forecasting.memory, "previous": float}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        ahead = self.forecast(o, m)
        wanted = ahead.wanted()
        active = modulators.sbi(wanted)
        closer = squared(wanted - mean_voltage(active)) < squared(wanted)
        vector = np.where(closer, active, nearest_zero_vector(o.previous))
        return {"vector": vector, "previous": vector, **ahead.memory(np.where(closer, mean_voltage(active), 0.0))}


class Deadbeat(Forecasting):
    """The voltage that cancels the predicted error, through SVPWM."""

    name, kind, needs = "deadbeat", "Duty", MODEL_BASED

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        ahead = self.forecast(o, m)
        legs = three_levels.balanced(modulators.svpwm(ahead.wanted()), midpoint(self.plant, o, m))
        return {"legs": legs, **ahead.memory(space_vector(*legs))}


class PI(Forecasting):
    """PI in the reference's frame with feedforward, through SVPWM."""

    name, kind, needs = "pi", "Duty", ("sigma", "u_eq", "frame")
    excluded = ("IM",)  # where it is called foc
    options = {
        "kp": Parameter(0.3, "", "the share of the error removed a period", low=0, high=2),
        "ki": Parameter(0.02, "", "the share of the error integrated a period", low=0, high=2),
    }
    memory = {**Forecasting.memory, "integral": complex, "turning": complex}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        ahead = self.forecast(o, m)
        # A capacitor's voltage may hold a part that stands still, and turning that part ahead would make it grow.
        # So unless u_eq is a back-EMF, only its mean in the frame is turned, taken over about one turn.
        turning = ahead.steady * o.frame.conjugate()
        if not sliding_model_of(self.plant).back_emf:
            turning = o.turning + np.where(ahead.turn == 0, 1.0, abs(ahead.turn) / 8) * (turning - o.turning)
        u = ahead.steady - m.kp * ahead.sigma + (ahead.acting.holding(turning) - turning + o.integral) * o.frame
        # The voltage that moves a turning error by one, under the proportional loop. The integral leads by its angle.
        open_loop = rotation(ahead.turn * (self.delay + 0.5)) * (m.decay + 1j * ahead.turn)
        step = -m.ki * ahead.sigma * limited((open_loop + m.kp) / np.maximum(m.kp, 1e-9), LARGEST_LEAD)
        # In saturation it may only unwind, since an integral that is frozen there can hold the loop there.
        winding_up = saturates(u) & ((step * u.conjugate()).real > 0)
        legs = three_levels.balanced(modulators.svpwm(u), midpoint(self.plant, o, m))
        integral = np.where(winding_up, o.integral, o.integral + step * o.frame.conjugate())
        return {"legs": legs, "integral": integral, "turning": turning, **ahead.memory(space_vector(*legs))}
