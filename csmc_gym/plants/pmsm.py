"""A salient permanent-magnet synchronous motor under current control. It uses only what users' plants can import.

The default motor is gym-electric-motor's, so that results can be set side by side.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from csmc_gym import Draw, Parameter, Plant, Values, phases, register_plant, sliding_observation

STEPS = {"duration": 0.1, "events": [{"t": 0.02, "Iq_ref": 110}, {"t": 0.07, "Id_ref": -80}]}


def _reference(p: Values) -> Any:
    return p.Id_ref + 1j * p.Iq_ref


def _flux(i_dq: Any, p: Values) -> Any:
    """The flux that a current in the rotor frame adds to the magnet's."""
    return p.Ld * i_dq.real + 1j * (p.Lq * i_dq.imag)


def _base_flux(p: Values) -> Any:
    """A flux that sets the scale of speeds, also for a motor without magnets."""
    return np.maximum(2 * p.psi_f, p.Lq * p.i_trip / 4)


def _torque(i_dq: Any, p: Values) -> Any:
    return 1.5 * p.pole_pairs * (p.psi_f + (p.Ld - p.Lq) * i_dq.real) * i_dq.imag


@register_plant
class PMSM(Plant):
    """Salient permanent-magnet synchronous motor at an imposed speed; current control."""

    parameters = {
        "Ld": Parameter(0.37e-3, "H", "d-axis inductance"),
        "Lq": Parameter(1.2e-3, "H", "q-axis inductance"),
        "Rs": Parameter(18e-3, "Ω", "stator resistance", low=0),
        "psi_f": Parameter(66e-3, "Wb", "magnet flux linkage", low=0),
        "pole_pairs": Parameter(3, "", "pole pairs", low=1, high=1000, whole=True),
        "V_bus": Parameter(300, "V", "whole DC link"),
        "speed": Parameter(150, "rad/s", "mechanical speed, held by the load", kind="load", low=-1e12),
        "Id_ref": Parameter(-40, "A", "d-axis current", kind="reference", low=-1e12),
        "Iq_ref": Parameter(80, "A", "q-axis current", kind="reference", low=-1e12),
        "Ts": Parameter(50e-6, "s", "control period", kind="setting"),
        "i_trip": Parameter(400, "A", "phase current that ends the episode", kind="setting"),
    }
    # The rotor's electrical angle is a unit vector, so that turning between frames needs no sine.
    states = {"i_dq": complex, "rotor": complex}
    units = {
        **dict.fromkeys(("i", "ref", "i_d", "i_q", "sigma", "error"), "A"),
        **dict.fromkeys(("torque", "torque_ref", "torque_error"), "N·m"),
        "speed": "rad/s",
        "frequency": "Hz",
    }
    # No paper stands behind it, but with this name too, one script serves every plant.
    scenarios = {"steps": STEPS, "paper": STEPS}
    settling_time = 3e-3
    statistics = {"torque_error": ("torque_error", "rms")}
    panels = (("i", "ref"), ("i_d", "Id_ref"), ("i_q", "Iq_ref"), ("torque", "torque_ref"))
    plane = "sigma"

    def initial(self, p: Values) -> Mapping[str, Any]:
        return {"rotor": 1.0}

    def derivative(self, x: Values, u: Any, p: Values) -> Mapping[str, Any]:
        w, i_d, i_q = p.pole_pairs * p.speed, x.i_dq.real, x.i_dq.imag
        v = p.Vdc * u * x.rotor.conjugate()
        di_d = (v.real - p.Rs * i_d + w * p.Lq * i_q) / p.Ld
        di_q = (v.imag - p.Rs * i_q - w * p.Ld * i_d - w * p.psi_f) / p.Lq
        return {"i_dq": di_d + 1j * di_q, "rotor": 1j * w * x.rotor}

    def constrain(self, x: Values, p: Values) -> Mapping[str, Any]:
        # One Newton step towards length 1, or the integration error would shrink it over long runs.
        return {"rotor": x.rotor * (1.5 - 0.5 * (x.rotor.real**2 + x.rotor.imag**2))}

    def fastest_rate(self, x: Values, p: Values) -> Any:
        # The rotation counts for more than the decay, because its errors add up.
        return p.Rs / np.minimum(p.Ld, p.Lq) + 8 * abs(p.pole_pairs * p.speed)

    def leg_currents(self, x: Values, p: Values) -> Sequence[Any]:
        return phases(x.i_dq * x.rotor)

    def error(self, x: Values, p: Values) -> Any:
        return (x.i_dq - _reference(p)) * x.rotor

    def scale(self, m: Values) -> Any:
        # Vdc·Ts/L, with the L that gives the same RMS current for a flux error of any direction.
        return m.Vdc * m.Ts * np.sqrt((1 / m.Ld**2 + 1 / m.Lq**2) / 2)

    def measure(self, x: Values, p: Values) -> Mapping[str, Any]:
        return {"i": x.i_dq * x.rotor, "rotor": x.rotor, "speed": p.speed}

    def direction(self, s: Values, m: Values) -> Any:
        # A voltage moves the flux along itself, but a salient motor's current askew. So the law slides on the flux.
        return -_flux(s.i * s.rotor.conjugate() - _reference(m), m) * s.rotor

    def observe(self, s: Values, m: Values) -> Mapping[str, Any]:
        w, i_dq = m.pole_pairs * s.speed, s.i * s.rotor.conjugate()
        flux, flux_slope = m.psi_f + _flux(_reference(m), m), _flux(m.Id_ref_slope + 1j * m.Iq_ref_slope, m)
        u_eq = (m.Rs * s.i + (1j * w * flux + flux_slope) * s.rotor) / m.Vdc
        return {
            **sliding_observation(s, -self.direction(s, m) / (m.Vdc * m.Ts), u_eq, s.rotor),
            "i_d": i_dq.real / m.i_trip,
            "i_q": i_dq.imag / m.i_trip,
            "Id_ref": m.Id_ref / m.i_trip,
            "Iq_ref": m.Iq_ref / m.i_trip,
            "speed": w * _base_flux(m) / m.Vdc,
        }

    def signals(self, x: Values, p: Values) -> Mapping[str, Any]:
        return {
            "i": x.i_dq * x.rotor,
            "ref": _reference(p) * x.rotor,
            "i_d": x.i_dq.real,
            "i_q": x.i_dq.imag,
            "Id_ref": p.Id_ref,
            "Iq_ref": p.Iq_ref,
            "sigma": x.i_dq - _reference(p),
            "torque": _torque(x.i_dq, p),
            "torque_ref": _torque(_reference(p), p),
            "torque_error": _torque(x.i_dq, p) - _torque(_reference(p), p),
            "rotor": x.rotor,
            "speed": p.speed,
            "frequency": p.pole_pairs * p.speed / (2 * np.pi),
        }

    def random(self, p: Values, draw: Draw) -> Mapping[str, Any]:
        # With the defaults: up to 100 A against the magnet, ±150 A of torque current, ±300 rad/s and a step of ±20 A.
        volts, step = 0.8 * p.Vdc, 0.05 * p.i_trip

        def current(name: str, low: Any, high: Any, before: Mapping[str, Any]) -> Any:
            if name in draw.pinned:
                return p[name]
            if not before:
                return draw.uniform(name, low, high)
            return np.clip(before[name] + draw.uniform(f"{name} step", -step, step), low, high)

        def currents(before: Mapping[str, Any]) -> dict[str, Any]:
            i_d, high = current("Id_ref", -0.25 * p.i_trip, 0, before), 0.375 * p.i_trip
            if "speed" in draw.pinned:
                spare = (volts / (p.pole_pairs * p.speed)) ** 2 - (p.psi_f + p.Ld * i_d) ** 2
                high = np.minimum(np.sqrt(np.maximum(spare, 0)) / p.Lq, high)
            return {"Id_ref": i_d, "Iq_ref": current("Iq_ref", -high, high, before)}

        first = currents({})
        second = currents(first)
        fluxes = [abs(p.psi_f + _flux(c["Id_ref"] + 1j * c["Iq_ref"], p)) for c in (first, second)]
        top = volts / p.pole_pairs / np.maximum(np.maximum(*fluxes), _base_flux(p))
        return {
            "params": {**first, "speed": draw.uniform("speed", -top, top)},
            "events": [{"t": draw.uniform("step", 0.3, 0.7) * draw.duration, **second}],
        }

    def random_initial(self, p: Values, draw: Draw) -> Mapping[str, Any]:
        return {"rotor": np.exp(2j * np.pi * draw.uniform("angle"))}
