"""A salient permanent-magnet synchronous motor under current or torque control. It imports only public names.

The default motor is gym-electric-motor's, so that results can be set side by side.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from csmc_gym import Draw, Parameter, Plant, Values, motor, phases, register_plant, sliding_observation

STEPS = {"duration": 0.1, "events": [{"t": 0.02, "Iq_ref": 110}, {"t": 0.07, "Id_ref": -80}]}
TORQUE_STEPS = {"duration": 0.1, "events": [{"t": 0.02, "T_ref": 50}, {"t": 0.07, "T_ref": 20}]}
TORQUE_PARAMETERS = {
    "T_ref": Parameter(35, "N·m", "torque", kind="reference", low=-1e12),
    "I_max": Parameter(0, "A", "limit of the current's amplitude; 0 derives it from i_trip", kind="setting", low=0),
}
# Scenarios keep the current's amplitude within this share of `usual_current`.
CURRENT_SHARE = 0.45
# Of i_trip: the current limit where no I_max is given. The rest is for ripple and overshoot.
TRIP_SHARE = 0.8


def _flux(i_dq: Any, p: Values) -> Any:
    """The flux that a current in the rotor frame adds to the magnet's."""
    return p.Ld * i_dq.real + 1j * (p.Lq * i_dq.imag)


def _base_flux(p: Values) -> Any:
    """A flux that sets the scale of speeds, also for a motor without magnets."""
    return np.maximum(2 * p.psi_f, p.Lq * p.i_trip / 4)


def current_limit(p: Values) -> Any:
    return np.where(p.I_max > 0, p.I_max, TRIP_SHARE * p.i_trip)


def torque_of(i_dq: Any, p: Values) -> Any:
    return 1.5 * p.pole_pairs * (p.psi_f + (p.Ld - p.Lq) * i_dq.real) * i_dq.imag


def usual_current(p: Values) -> Any:
    """What scenarios' currents scale with: `i_trip`, unless the resistance would then take most of the voltage."""
    return np.minimum(p.i_trip, 0.6 * p.Vdc / np.maximum(CURRENT_SHARE * p.Rs, 1e-12))


def usual_torque(speed: Any, p: Values) -> Any:
    """The most torque that scenarios ask for at this speed, in either direction."""
    limit = np.minimum(CURRENT_SHARE * usual_current(p), current_limit(p))
    return np.maximum(torque_of(motor.currents_for_torque(1e15, abs(speed), p, limit), p), 0.0)


def top_speed(p: Values, volts: Any, flux: Any) -> Any:
    """The speed at which the flux, or the base flux if that is more, induces `volts`. A turn has 16 samples or more."""
    return np.minimum(volts / np.maximum(flux, _base_flux(p)), 2 * np.pi / (16 * p.Ts)) / p.pole_pairs


def _spare_volts(current: Any, p: Values) -> Any:
    """What random episodes let the flux induce."""
    return np.clip(1.05 * p.Vdc - p.Rs * current, 0.1 * p.Vdc, 0.8 * p.Vdc)


@register_plant
class PMSM(Plant):
    """Salient permanent-magnet synchronous motor at an imposed speed; current or torque control."""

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
    sliding_model = {"winding": ("Rs", "Ld", "Lq"), "back_emf": True}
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
    # A subclass need not call `__init__`, and may have an attribute of any plain name.
    __by_torque = False

    def __init__(self, control: str = "current") -> None:
        if control not in ("current", "torque"):
            raise ValueError(f"control must be 'current' or 'torque', got {control!r}")
        self.__by_torque = control == "torque"
        if self.__by_torque:
            kept = {name: p for name, p in self.parameters.items() if name not in ("Id_ref", "Iq_ref")}
            self.parameters = kept | TORQUE_PARAMETERS
            self.memory = {**self.memory, "i_ref": complex, "i_ref_slope": complex}
            self.scenarios = dict.fromkeys(self.scenarios, TORQUE_STEPS)
            self.units = {**self.units, "Id_ref": "A", "Iq_ref": "A"}

    def __reference(self, x: Values, p: Values) -> Any:
        """The current that is wanted, in the rotor's frame. `x` may also be a sample, and `p` the model."""
        return x.i_ref if self.__by_torque else p.Id_ref + 1j * p.Iq_ref

    def check(self, p: Values) -> None:
        if self.__by_torque and np.any((p.psi_f == 0) & (p.Ld == p.Lq)):
            raise ValueError("a motor with psi_f = 0 and Ld = Lq makes no torque, so it cannot have control='torque'")
        if self.__by_torque and np.any(p.I_max >= p.i_trip):
            raise ValueError(f"I_max must be below i_trip, got {np.max(p.I_max):g} A and {np.min(p.i_trip):g} A")

    def update(self, s: Values, m: Values) -> Mapping[str, Any]:
        if not self.__by_torque:
            return {}
        i_ref = motor.currents_for_torque(m.T_ref, s.speed, m, current_limit(m))
        return {"i_ref": i_ref, "i_ref_slope": np.where(s.first | (m.T_ref_slope == 0), 0.0, (i_ref - s.i_ref) / m.Ts)}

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
        return (x.i_dq - self.__reference(x, p)) * x.rotor

    def scale(self, m: Values) -> Any:
        # Vdc·Ts/L, with the L that gives the same RMS current for a flux error of any direction.
        return m.Vdc * m.Ts * np.sqrt((1 / m.Ld**2 + 1 / m.Lq**2) / 2)

    def measure(self, x: Values, p: Values) -> Mapping[str, Any]:
        return {"i": x.i_dq * x.rotor, "rotor": x.rotor, "speed": p.speed}

    def direction(self, s: Values, m: Values) -> Any:
        # A voltage moves the flux along itself, but a salient motor's current askew. So the law slides on the flux.
        return -_flux(s.i * s.rotor.conjugate() - self.__reference(s, m), m) * s.rotor

    def observe(self, s: Values, m: Values) -> Mapping[str, Any]:
        w, i_dq = m.pole_pairs * s.speed, s.i * s.rotor.conjugate()
        reference = self.__reference(s, m)
        slope = s.i_ref_slope if self.__by_torque else m.Id_ref_slope + 1j * m.Iq_ref_slope
        flux, flux_slope = m.psi_f + _flux(reference, m), _flux(slope, m)
        u_eq = (m.Rs * s.i + (1j * w * flux + flux_slope) * s.rotor) / m.Vdc
        return {
            **sliding_observation(s, -self.direction(s, m) / (m.Vdc * m.Ts), u_eq, s.rotor),
            "i_d": i_dq.real / m.i_trip,
            "i_q": i_dq.imag / m.i_trip,
            "Id_ref": reference.real / m.i_trip,
            "Iq_ref": reference.imag / m.i_trip,
            "speed": w * _base_flux(m) / m.Vdc,
        }

    def signals(self, x: Values, p: Values) -> Mapping[str, Any]:
        reference = self.__reference(x, p)
        wanted = p.T_ref if self.__by_torque else torque_of(reference, p)
        return {
            "i": x.i_dq * x.rotor,
            "ref": reference * x.rotor,
            "i_d": x.i_dq.real,
            "i_q": x.i_dq.imag,
            "Id_ref": reference.real,
            "Iq_ref": reference.imag,
            "sigma": x.i_dq - reference,
            "torque": torque_of(x.i_dq, p),
            "torque_ref": wanted,
            "torque_error": torque_of(x.i_dq, p) - wanted,
            "rotor": x.rotor,
            "speed": p.speed,
            "frequency": p.pole_pairs * p.speed / (2 * np.pi),
        }

    def random(self, p: Values, draw: Draw) -> Mapping[str, Any]:
        first, second = (_random_torques if self.__by_torque else _random_currents)(p, draw)
        return {"params": first, "events": [{"t": draw.uniform("step", 0.3, 0.7) * draw.duration, **second}]}

    def random_initial(self, p: Values, draw: Draw) -> Mapping[str, Any]:
        return {"rotor": np.exp(2j * np.pi * draw.uniform("angle"))}


def _random_currents(p: Values, draw: Draw) -> tuple[dict[str, Any], dict[str, Any]]:
    # With the defaults: up to 100 A against the magnet, ±150 A of torque current, ±300 rad/s and a step of ±20 A.
    size = usual_current(p)
    step, d_span, q_most = 0.05 * size, (-0.25 * size, 0.0), 0.375 * size
    # Where the speed is given, the currents keep the flux within what the bus can turn.
    most_flux = _spare_volts(CURRENT_SHARE * size, p) / np.maximum(abs(p.pole_pairs * p.speed), 1e-9)
    if "speed" in draw.pinned:
        highest = np.clip((0.9 * most_flux - p.psi_f) / p.Ld, -0.6 * size, 0.0)
        lowest = np.maximum(np.maximum(highest - 0.25 * size, -0.6 * size), (-0.9 * most_flux - p.psi_f) / p.Ld)
        d_span = lowest, highest

    def current(name: str, low: Any, high: Any, before: Mapping[str, Any]) -> Any:
        if name in draw.pinned:
            return p[name]
        if not before:
            return draw.uniform(name, low, high)
        return np.clip(before[name] + draw.uniform(f"{name} step", -step, step), low, high)

    def currents(before: Mapping[str, Any]) -> dict[str, Any]:
        i_d, high = current("Id_ref", *d_span, before), q_most
        if "speed" in draw.pinned:
            high = np.minimum(np.sqrt(np.maximum(most_flux**2 - (p.psi_f + p.Ld * i_d) ** 2, 0)) / p.Lq, high)
        return {"Id_ref": i_d, "Iq_ref": current("Iq_ref", -high, high, before)}

    first = currents({})
    second = currents(first)
    both = [c["Id_ref"] + 1j * c["Iq_ref"] for c in (first, second)]
    volts = _spare_volts(np.maximum(*map(abs, both)), p)
    top = top_speed(p, volts, np.maximum(*(abs(p.psi_f + _flux(i, p)) for i in both)))
    return {**first, "speed": draw.uniform("speed", -top, top)}, second


def _random_torques(p: Values, draw: Draw) -> tuple[dict[str, Any], dict[str, Any]]:
    if "T_ref" in draw.pinned:
        i = motor.currents_for_torque(p.T_ref, 0.0, p, current_limit(p))
        top = top_speed(p, _spare_volts(abs(i), p), abs(p.psi_f + _flux(i, p)))
        return {"speed": draw.uniform("speed", -top, top)}, {}
    # Fast enough to weaken the field under load, while the magnet alone induces at most Vdc.
    top = top_speed(p, 2 * p.Vdc, 0.0)
    speed = p.speed if "speed" in draw.pinned else draw.uniform("speed", -top, top)
    most, share = usual_torque(speed, p), draw.uniform("T_ref", -1, 1)
    second = np.clip(share + draw.uniform("T_ref step", -0.2, 0.2), -1, 1)
    return {"speed": speed, "T_ref": most * share}, {"T_ref": most * second}
