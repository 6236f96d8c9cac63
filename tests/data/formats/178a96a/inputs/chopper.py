"""A user's own plant. A stored run holds this file's checksum, so it must not change."""

from csmc_gym import Parameter, Plant, register_plant


@register_plant
class Chopper(Plant):
    """One leg that drives a current through a coil."""

    parameters = {
        "L": Parameter(5e-3, "H", "inductance"),
        "V_bus": Parameter(48, "V", "input voltage"),
        "R": Parameter(4, "Ω", "load", kind="load", random=(2, 6)),
        "I_ref": Parameter(3, "A", "current", kind="reference"),
        "Ts": Parameter(50e-6, "s", "switching period", kind="setting"),
        "i_trip": Parameter(30, "A", "current that ends the episode", kind="setting"),
    }
    legs = 1
    states = {"i": float}
    units = {"i": "A", "error": "A"}
    random_periods, settling_time = 100, 1e-3

    def derivative(self, x, u, p):
        return {"i": (p.V_bus * (1 + u[0]) / 2 - p.R * x.i) / p.L}

    def leg_currents(self, x, p):
        return (x.i,)

    def error(self, x, p):
        return x.i - p.I_ref

    def scale(self, m):
        return 0.1 * m.I_ref

    def observe(self, s, m):
        return {"error": self.error(s, m) / m.I_ref, "pending": s.pending[0]}
