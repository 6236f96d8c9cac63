"""The inverter with neutral-point-clamped legs: three levels, and a split link whose middle point drifts."""

from collections.abc import Mapping

import numpy as np

from csmc_gym.base.vectors import Value, phases, space_vector
from csmc_gym.model.plant import Parameter, Plant, Values
from csmc_gym.model.registry import register_plant
from csmc_gym.model.three_levels import T_ZERO, Midpoint
from csmc_gym.plants.vsi import VSI

# The share of Vdc at which the observation's `v_np` is 1.
V_NP_SCALE = 0.1


def _observed_midpoint(plant: Plant, o: Values, m: Values) -> Midpoint | None:
    """A subclass that observes otherwise may have other scales."""
    return Midpoint(V_NP_SCALE * o.v_np, phases(m.i_trip * o.i)) if type(plant).observe is NPC.observe else None


@register_plant
class NPC(VSI):
    """Three-level inverter with LC filter and resistive load; current control."""

    levels = 3
    parameters = {
        **VSI.parameters,
        "C_link": Parameter(470e-6, "F", "each of the link's two capacitors"),
        "t_zero": Parameter(T_ZERO, "s", "least time at level 0 between the rails", kind="setting"),
        "v_np_trip": Parameter(0.3, "", "v_np that ends the episode, as a share of V_bus/2", kind="setting", high=1),
        "v_np_weight": Parameter(0, "", "price of (v_np/Vdc)² in the reward", kind="setting", low=0),
    }
    sliding_model = {**VSI.sliding_model, "midpoint": _observed_midpoint}
    states = {**VSI.states, "v_np": float}
    units = {**VSI.units, "v_np": "V"}
    statistics = {"v_np_peak": ("v_np", "peak")}
    panels = (*VSI.panels, ("v_np",))

    def derivative(self, x: Values, u: Value, p: Values) -> Mapping[str, Value]:
        at_middle = space_vector(*(1 - abs(level) for level in u.legs))
        return {
            **super().derivative(x, u, p),
            "i": (p.Vdc * u + x.v_np * at_middle - p.r * x.i - x.v) / p.L,
            "v_np": (at_middle.real * x.i.real + at_middle.imag * x.i.imag) * (-0.75 / p.C_link),
        }

    def fastest_rate(self, x: Values, p: Values) -> Value:
        # With one or two legs at the middle point, 3·C_link lies in series with the filter's capacitance.
        return np.maximum(super().fastest_rate(x, p), 4 * np.sqrt((1 / p.C + 1 / (3 * p.C_link)) / p.L))

    def check(self, p: Values) -> None:
        if np.any(4 * p.t_zero > p.Ts):
            raise ValueError("t_zero must be at most a quarter of Ts; shorten t_zero or lengthen Ts")

    def tripped(self, x: Values, p: Values) -> Value:
        return abs(x.v_np) > p.v_np_trip * p.Vdc

    def observe(self, s: Values, m: Values) -> Mapping[str, Value]:
        return {**super().observe(s, m), "v_np": s.v_np / (V_NP_SCALE * m.Vdc), "last": s.last.legs}

    def signals(self, x: Values, p: Values) -> Mapping[str, Value]:
        return {**super().signals(x, p), "v_np": x.v_np}
