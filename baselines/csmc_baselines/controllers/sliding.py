"""The baselines of any plant with a sliding observation. Errors are in units of k = Vdc·Ts/L, voltages of Vdc."""

from collections.abc import Mapping

import numpy as np

from csmc_baselines.controller import Controller
from csmc_gym import Parameter, Values
from csmc_gym.base import Value, largest, phases, smallest, squared
from csmc_gym.model import modulators

MODEL_BASED = ("sigma", "u_eq", "pending", "direction")


def predicted_error(o: Values, delay: float) -> Value:
    """The error when the command computed now starts to act."""
    return o.sigma + o.pending - delay * o.u_eq


def best_d0(wanted: Value, direction: Value) -> Value:
    """The d0 that brings zCSA's mean vector nearest to the wanted voltage."""
    mean = modulators.sector(direction).mean
    return np.clip(1 - (wanted * mean.conjugate()).real / squared(mean), 0.0, 1.0)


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


class D0Rule(Controller):
    """The sliding direction, with the d0 that halves the predicted error."""

    name, kind, needs = "d0-rule", "cSMC", MODEL_BASED
    rank = 2
    options = {"gain": Parameter(0.5, "", "the share of the predicted error to remove", low=0, high=2)}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        return {"d0": best_d0(o.u_eq - m.gain * predicted_error(o, self.delay), o.direction)}


class Predictive(D0Rule):
    """As d0-rule, with the direction from the predicted error."""

    name, kind = "predictive", "zCSA"

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        error = predicted_error(o, self.delay)
        return {"direction": -error, "d0": best_d0(o.u_eq - m.gain * error, -error)}


class MPC(Controller):
    """The vector with the least predicted error one period after the delay."""

    name, kind, needs = "mpc", "Vector", MODEL_BASED
    memory = {"previous": float}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        wanted = o.u_eq - predicted_error(o, self.delay)
        active = modulators.sbi(wanted)
        closer = squared(wanted - modulators.active_vector(active)) < squared(wanted)
        vector = np.where(closer, active, nearest_zero_vector(o.previous))
        return {"vector": vector, "previous": vector}


class Deadbeat(Controller):
    """The voltage that cancels the predicted error, through SVPWM."""

    name, kind, needs = "deadbeat", "Duty", MODEL_BASED

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        return {"legs": modulators.svpwm(o.u_eq - predicted_error(o, self.delay))}


class PI(Controller):
    """PI in the reference's frame with feedforward, through SVPWM."""

    name, kind, needs = "pi", "Duty", ("sigma", "u_eq", "frame")
    excluded = ("IM",)  # where it is called foc
    options = {
        "kp": Parameter(0.3, "", "the share of the error removed a period", low=0, high=2),
        "ki": Parameter(0.02, "", "the share of the error integrated a period", low=0, high=2),
    }
    memory = {"integral": complex}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        u = o.u_eq - m.kp * o.sigma + o.integral * o.frame
        integral = np.where(saturates(u), o.integral, o.integral - m.ki * o.sigma * o.frame.conjugate())
        return {"legs": modulators.svpwm(u), "integral": integral}
