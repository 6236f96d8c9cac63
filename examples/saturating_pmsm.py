"""A permanent-magnet motor that saturates, from its flux maps.

csmc-gym compare SaturatingPMSM --plant-file examples/saturating_pmsm.py
python examples/saturating_pmsm.py
"""

import numpy as np

from csmc_gym import Parameter, Plant, Table, Values, phases, register_plant, sliding_observation

LD, LQ, PSI_F = 0.37e-3, 1.2e-3, 66e-3  # without saturation


def flux_map(i_d: np.ndarray, i_q: np.ndarray) -> np.ndarray:
    """psi_d + j·psi_q of an invented motor. Put your measured or finite-element map in its place."""
    kept = 0.3 + 0.7 / np.sqrt(1 + (LD * i_d**2 + LQ * i_q**2) / (LQ * 150**2))
    return PSI_F + kept * (LD * i_d + 1j * LQ * i_q)


def inverse(flux: Table, psi_d: np.ndarray, psi_q: np.ndarray) -> Table:
    """The current at each flux. The iteration converges because no inductance is larger than LD and LQ."""
    wanted = psi_d[:, None] + 1j * psi_q
    i = np.zeros_like(wanted)
    for _ in range(60):
        miss = wanted - flux(i.real, i.imag)
        i += miss.real / LD + 1j * miss.imag / LQ
    return Table((psi_d, psi_q), i)


AXIS = np.linspace(-400, 400, 81)
FLUX = Table((AXIS, AXIS), flux_map(AXIS[:, None], AXIS))
CURRENT = inverse(FLUX, PSI_F + np.linspace(-0.1, 0.1, 81), np.linspace(-0.26, 0.26, 105))


@register_plant
class SaturatingPMSM(Plant):
    """Salient permanent-magnet motor with saturation and cross-saturation, at an imposed speed; current control."""

    parameters = {
        "Rs": Parameter(18e-3, "Ω", "stator resistance", low=0),
        "pole_pairs": Parameter(3, "", "pole pairs", whole=True),
        "V_bus": Parameter(300, "V", "whole DC link"),
        "speed": Parameter(150, "rad/s", "mechanical speed", kind="load", low=-1e4, random=(50, 200)),
        "Id_ref": Parameter(-40, "A", "d-axis current", kind="reference", low=-400, random=(-150, 0)),
        "Iq_ref": Parameter(80, "A", "q-axis current", kind="reference", low=-400, random=(-220, 220)),
        "Ts": Parameter(50e-6, "s", "control period", kind="setting"),
        "i_trip": Parameter(400, "A", "phase current that ends the episode", kind="setting"),
    }
    # With the flux in the rotor's frame as the state, the equations need no slope of a map.
    states = {"psi": complex, "rotor": complex}
    units = {"i": "A", "i_d": "A", "i_q": "A", "error": "A", "torque": "N·m"}
    scenarios = {"overload": {"duration": 0.04, "events": [{"t": 0.02, "Id_ref": -120, "Iq_ref": 220}]}}
    settling_time = 3e-3
    panels = (("i",), ("i_d",), ("i_q",), ("torque",))

    def initial(self, p: Values) -> dict[str, complex]:
        return {"psi": PSI_F, "rotor": 1}

    def current(self, x: Values) -> complex:
        return CURRENT(x.psi.real, x.psi.imag)

    def derivative(self, x: Values, u: complex, p: Values) -> dict[str, complex]:
        w = p.pole_pairs * p.speed
        v = p.Vdc * u * x.rotor.conjugate()
        return {"psi": v - p.Rs * self.current(x) - 1j * w * x.psi, "rotor": 1j * w * x.rotor}

    def leg_currents(self, x: Values, p: Values) -> tuple[float, ...]:
        return phases(self.current(x) * x.rotor)

    def error(self, x: Values, p: Values) -> complex:
        return self.current(x) - (p.Id_ref + 1j * p.Iq_ref)

    def measure(self, x: Values, p: Values) -> dict[str, complex]:
        return {"i": self.current(x) * x.rotor, "rotor": x.rotor, "speed": p.speed}

    def direction(self, s: Values, m: Values) -> complex:
        """A voltage moves the flux along itself, so the law slides on the flux."""
        i = s.i * s.rotor.conjugate()
        return (FLUX(m.Id_ref, m.Iq_ref) - FLUX(i.real, i.imag)) * s.rotor

    def observe(self, s: Values, m: Values) -> dict[str, complex]:
        u_eq = (m.Rs * s.i + 1j * m.pole_pairs * s.speed * FLUX(m.Id_ref, m.Iq_ref) * s.rotor) / m.Vdc
        return sliding_observation(s, -self.direction(s, m) / (m.Vdc * m.Ts), u_eq, s.rotor)

    def signals(self, x: Values, p: Values) -> dict[str, complex]:
        i = self.current(x)
        torque = 1.5 * p.pole_pairs * (x.psi.conjugate() * i).imag
        return {"i": i * x.rotor, "i_d": i.real, "i_q": i.imag, "torque": torque}


if __name__ == "__main__":
    import csmc_baselines

    print(csmc_baselines.compare("SaturatingPMSM"))
