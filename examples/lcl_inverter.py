"""A grid inverter with an LCL filter, as a plant of your own.

csmc-gym compare LCL --plant-file examples/lcl_inverter.py
python examples/lcl_inverter.py
"""

import numpy as np

from csmc_gym import Parameter, Plant, Values, register_plant, sliding_observation


@register_plant
class LCL(Plant):
    """Grid inverter with a damped LCL filter; grid current control."""

    parameters = {
        "L1": Parameter(3e-3, "H", "converter-side inductance"),
        "L2": Parameter(1e-3, "H", "grid-side inductance"),
        "C": Parameter(10e-6, "F", "filter capacitance"),
        "Rd": Parameter(3, "Ω", "damping resistor in series with C", low=0),
        "V_bus": Parameter(900, "V", "whole DC link"),
        "f_grid": Parameter(50, "Hz", "grid frequency"),
        "V_grid": Parameter(325, "V", "grid phase amplitude", kind="load", low=0, random=(290, 340)),
        "Id_ref": Parameter(20, "A", "active current", kind="reference", low=-1e3, random=(-25, 25)),
        "Iq_ref": Parameter(0, "A", "reactive current", kind="reference", low=-1e3, random=(-10, 10)),
        "Ts": Parameter(20e-6, "s", "control period", kind="setting"),
        "i_trip": Parameter(60, "A", "phase current that ends the episode", kind="setting"),
    }
    # Space vectors. `i` flows out of the legs, and `phase` is the grid's angle as a unit vector.
    states = {"i": complex, "v_c": complex, "i_grid": complex, "phase": complex}
    units = {"i": "A", "v_c": "V", "i_grid": "A", "v_grid": "V", "ref": "A", "error": "A"}
    scenarios = {"sag": {"duration": 0.08, "events": [{"t": 0.015, "Iq_ref": -10}, {"t": 0.06, "V_grid": 260}]}}
    settling_time = 2e-3
    waveform = ("i_grid", "ref")
    panels = (("i_grid", "ref"), ("i",), ("v_c",))

    def initial(self, p: Values) -> dict[str, complex]:
        return {"v_c": p.V_grid, "phase": 1}

    def derivative(self, x: Values, u: complex, p: Values) -> dict[str, complex]:
        v_filter = x.v_c + p.Rd * (x.i - x.i_grid)
        return {
            "i": (p.Vdc * u - v_filter) / p.L1,
            "v_c": (x.i - x.i_grid) / p.C,
            "i_grid": (v_filter - p.V_grid * x.phase) / p.L2,
            "phase": 2j * np.pi * p.f_grid * x.phase,
        }

    def reference(self, x: Values, p: Values) -> complex:
        return (p.Id_ref + 1j * p.Iq_ref) * x.phase

    def error(self, x: Values, p: Values) -> complex:
        return x.i_grid - self.reference(x, p)

    def scale(self, m: Values) -> float:
        return m.Vdc * m.Ts / m.L1

    def measure(self, x: Values, p: Values) -> dict[str, complex]:
        return {"i": x.i, "v_c": x.v_c, "i_grid": x.i_grid, "v_grid": p.V_grid * x.phase, "phase": x.phase}

    def converter_reference(self, s: Values, m: Values) -> complex:
        """The legs can only steer their own current, so they supply the capacitor's as well."""
        return self.reference(s, m) + 2j * np.pi * m.f_grid * m.C * s.v_grid

    def direction(self, s: Values, m: Values) -> complex:
        return self.converter_reference(s, m) - s.i

    def observe(self, s: Values, m: Values) -> dict[str, complex]:
        v_filter = s.v_c + m.Rd * (s.i - s.i_grid)
        u_eq = (v_filter + 2j * np.pi * m.f_grid * m.L1 * self.converter_reference(s, m)) / m.Vdc
        return {
            **sliding_observation(s, -self.direction(s, m) / self.scale(m), u_eq, s.phase),
            "grid_error": self.error(s, m) / m.i_trip,
            "v_L2": (v_filter - s.v_grid) / m.Vdc,
        }

    def signals(self, x: Values, p: Values) -> dict[str, complex]:
        return {"i": x.i, "v_c": x.v_c, "i_grid": x.i_grid, "ref": self.reference(x, p), "frequency": p.f_grid}


if __name__ == "__main__":
    import csmc_baselines

    print(csmc_baselines.compare("LCL", scenario="sag"))
