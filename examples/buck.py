"""A buck converter with a diode, two controllers for it, and an agent that is compared with them.

csmc-gym compare Buck --plant-file examples/buck.py
python examples/buck.py
"""

import numpy as np

from csmc_baselines import Controller, evaluate, register_controller
from csmc_gym import Parameter, Plant, Values, register_plant


@register_plant
class Buck(Plant):
    """Buck converter with a diode; output voltage control. Above 12.5 Ω its current is discontinuous."""

    parameters = {
        "L": Parameter(47e-6, "H", "inductance"),
        "C": Parameter(100e-6, "F", "output capacitance"),
        "V_bus": Parameter(48, "V", "input voltage"),
        "R": Parameter(4, "Ω", "load", kind="load", random=(2, 30)),
        "V_ref": Parameter(12, "V", "output voltage", kind="reference"),
        "Ts": Parameter(10e-6, "s", "switching period", kind="setting"),
        "i_trip": Parameter(30, "A", "current that ends the episode", kind="setting"),
    }
    legs = 1
    states = {"i": float, "v": float}
    units = {"i": "A", "i_load": "A", "v": "V", "error": "V"}
    scenarios = {"load-steps": {"duration": 3e-3, "events": [{"t": 1e-3, "R": 25}, {"t": 2e-3, "R": 2}]}}
    random_periods, settling_time = 300, 0.5e-3
    panels = (("v",), ("i",))

    def initial(self, p: Values) -> dict[str, float]:
        return {"v": p.V_ref}

    def derivative(self, x: Values, u: tuple[float], p: Values) -> dict[str, float]:
        return {"i": (p.V_bus * (1 + u[0]) / 2 - x.v) / p.L, "v": (x.i - x.v / p.R) / p.C}

    def constrain(self, x: Values, p: Values) -> dict[str, float]:
        return {"i": np.maximum(x.i, 0)}  # the diode

    def leg_currents(self, x: Values, p: Values) -> tuple[float]:
        return (x.i,)

    def error(self, x: Values, p: Values) -> float:
        return x.v - p.V_ref

    def scale(self, m: Values) -> float:
        return 0.01 * m.V_ref

    def measure(self, x: Values, p: Values) -> dict[str, float]:
        return {"i": x.i, "v": x.v, "i_load": x.v / p.R}

    def observe(self, s: Values, m: Values) -> dict[str, float]:
        ripple = m.V_ref * m.Ts / m.L
        return {
            "error": self.error(s, m) / (0.03 * m.V_ref),
            "i_C": (s.i - s.i_load) / ripple,
            "i_load": s.i_load / ripple,
            "pending": s.pending[0],
        }


@register_controller
class Sliding(Controller):
    """Slides on the voltage's error, its slope and its integral, as they will be when the command acts."""

    name, plants = "buck-smc", ("Buck",)
    options = {
        "rate": Parameter(6e4, "1/s", "decay of the error on the surface", high=2e5),
        "integral_rate": Parameter(6e3, "1/s", "weight of the error's integral", low=0, high=5e4),
        "layer": Parameter(7, "A", "width of the boundary layer", low=1, high=100),
    }
    memory = {"integral": float}

    def act(self, o: Values, m: Values) -> dict[str, float]:
        error = o.si.v - o.si.V_ref
        i_next = np.maximum(o.si.i + (m.Vdc * (self.delay + o.pending) - self.delay * o.si.v) * m.Ts / m.L, 0)
        sigma = i_next - o.si.i_load + m.C * m.rate * (error + m.integral_rate * o.integral)
        return {
            "voltage": o.si.v - m.V_bus * np.clip(sigma / m.layer, -1, 1),
            "integral": o.integral + m.Ts * error,
        }


@register_controller
class Cascade(Controller):
    """A PI voltage loop with the load's current fed forward, around a proportional current loop."""

    name, plants = "buck-pi", ("Buck",)
    options = {
        "kp": Parameter(3, "A/V", "voltage gain", high=20),
        "ki": Parameter(4e4, "A/(V·s)", "integral gain", low=0, high=3e5),
        "kc": Parameter(2.5, "V/A", "current gain", high=10),
    }
    memory = {"integral": float}

    def act(self, o: Values, m: Values) -> dict[str, float]:
        error = o.si.V_ref - o.si.v
        wanted = o.si.i_load + m.kp * error + o.integral
        return {"voltage": o.si.v + m.kc * (wanted - o.si.i), "integral": o.integral + m.ki * m.Ts * error}


if __name__ == "__main__":
    import csmc_agents

    agent = csmc_agents.train("Buck-Duty-v0", algo="fast-ppo")
    result = evaluate("Buck", {"buck-pi": "buck-pi", "buck-smc": "buck-smc", "agent": agent}, tune=True)
    print(result)
