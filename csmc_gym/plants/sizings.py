"""The steady state of each built-in plant, from which its named scenarios are sized for other machines."""

from collections.abc import Collection, Mapping

import numpy as np

from csmc_gym.base.vectors import Value, largest, smallest
from csmc_gym.model.plant import Plant, Values, parameter_values
from csmc_gym.model.sizing import Demand, Limit, Sizing, sizes
from csmc_gym.motor.drive import Ratings
from csmc_gym.motor.limits import drive_limits
from csmc_gym.motor.torque import currents_for_torque
from csmc_gym.plants import four_leg, grid, im, npc, pmsm, rle, vsi
from csmc_gym.plants.four_leg_loads import LOADS, per_phase
from csmc_gym.plants.pmsm import current_limit, torque_of

# The most that a sized scenario asks for, as shares of V_bus/sqrt(3) and of i_trip.
VOLTAGE_SHARE, CURRENT_SHARE = 0.9, 0.65


def _with(p: Values, **changed: Value) -> Values:
    return parameter_values("parameter", {name: p[name] for name in p} | changed)


def _default(plant: Plant, name: str) -> float:
    return plant.parameters[name].default


def _fits(sizing: Sizing, p: Values, **changed: Value) -> Value:
    demand = sizing.demand(_with(p, **changed))
    assert demand
    return (demand.voltage <= VOLTAGE_SHARE * p.V_bus / np.sqrt(3)) & (demand.current <= CURRENT_SHARE * p.i_trip)


def _fitted(sizing: Sizing, p: Values, stated: Collection[str], **values: Value) -> dict[str, Value]:
    """The values that are not stated, halved together until the machine can do them. If it never can, as they are."""
    values = {name: value for name, value in values.items() if name not in stated}
    share: Value = 1.0
    for trial in 0.5 ** np.arange(6, -1, -1):
        share = np.where(_fits(sizing, p, **{name: trial * value for name, value in values.items()}), trial, share)
    return {name: share * value for name, value in values.items()}


@sizes(vsi.VSI)
class VSISizing(Sizing[vsi.VSI]):
    def start(self, p: Values, stated: Collection[str]) -> Mapping[str, Value]:
        current = p.I_ref if "I_ref" in stated else p.I_ref * p.i_trip / 60
        # The load takes the same share of the bus as in the paper.
        load = p.R_load if "R_load" in stated else 125 * p.V_bus / 600 / np.maximum(current, p.i_trip / 60)
        return {"R_load": load, **_fitted(self, _with(p, R_load=load), stated, I_ref=current)}

    def event_factors(self, p: Values) -> Mapping[str, Value]:
        load = np.where(_fits(self, p, R_load=2 * p.R_load), 2, 0.5) * p.R_load
        return {"R_load": load / 10, "I_ref": p.I_ref / 25}

    def demand(self, p: Values) -> Demand:
        s = 2j * np.pi * p.f_ref
        impedance = p.r + s * p.L + 1 / (s * p.C + 1 / p.R_load)
        return Demand(("I_ref", "R_load", "f_ref"), p.I_ref, abs(impedance) * p.I_ref, p.L)


@sizes(npc.NPC)
class NPCSizing(VSISizing):
    def limits(self, p: Values) -> Mapping[str, Limit]:
        drift, most = p.I_ref * p.Ts / (2 * p.C_link), p.v_np_trip * p.Vdc
        text = (
            "the link's middle point can move by {drift} in one period, and an episode ends when v_np passes {most}. "
            "Raise C_link from {C_link}, or raise v_np_trip."
        )
        values = {"drift": (drift, "V"), "most": (most, "V"), "C_link": (p.C_link, "F")}
        # A correction comes a few periods late.
        return {"midpoint": Limit(4 * drift / most, text, values)}


@sizes(rle.RLE)
class RLESizing(Sizing[rle.RLE]):
    def start(self, p: Values, stated: Collection[str]) -> Mapping[str, Value]:
        return _fitted(self, p, stated, I_ref=p.I_ref * p.i_trip / 3, E=p.E * p.V_bus / 200)

    def event_factors(self, p: Values) -> Mapping[str, Value]:
        return {"I_ref": np.where(_fits(self, p, I_ref=1.4 * p.I_ref), 1, 0.6 / 1.4) * p.I_ref}

    def demand(self, p: Values) -> Demand:
        voltage = p.E * np.exp(1j * p.E_angle) + (p.R + 2j * np.pi * p.f_ref * p.L) * p.I_ref
        return Demand(("I_ref", "E", "f_ref"), p.I_ref, abs(voltage), p.L)


@sizes(pmsm.PMSM)
class PMSMSizing(Sizing[pmsm.PMSM]):
    needs = {
        **dict.fromkeys(("T_ref", "I_max"), "control='torque'"),
        **dict.fromkeys(("Id_ref", "Iq_ref"), "control='current'"),
    }

    def start(self, p: Values, stated: Collection[str]) -> Mapping[str, Value]:
        if "speed" not in stated:
            p = _with(p, speed=pmsm.top_speed(p, 0.8 * p.Vdc, 0.0) / 2)
        if "T_ref" in self.plant.parameters:
            return {"speed": p.speed, "T_ref": pmsm.usual_torque(p.speed, p) / 2}
        # A motor whose Ld is the larger makes its reluctance torque with a positive i_d.
        size = pmsm.usual_current(p) / 400
        currents = {"Id_ref": np.where(p.Ld > p.Lq, -size, size) * p.Id_ref, "Iq_ref": size * p.Iq_ref}
        return {"speed": p.speed, **_fitted(self, p, stated, **currents)}

    def event_factors(self, p: Values) -> Mapping[str, Value]:
        if "T_ref" in self.plant.parameters:
            factor = p.T_ref / _default(self.plant, "T_ref")
            more = abs(self._reached(_with(p, T_ref=50 * factor))) >= abs(49.9 * factor)
            return {"T_ref": np.where(more, factor, factor / 2)}
        i_q = np.where(_fits(self, p, Iq_ref=p.Iq_ref * 110 / 80), 110 / 80, 50 / 80) * p.Iq_ref
        i_d = np.where(p.Ld > p.Lq, p.Id_ref / 2, p.Id_ref - abs(p.Iq_ref) / 2)
        return {"Iq_ref": i_q / 110, "Id_ref": np.where(_fits(self, p, Id_ref=i_d, Iq_ref=i_q), i_d, p.Id_ref) / -80}

    def _reached(self, p: Values) -> Value:
        return torque_of(currents_for_torque(p.T_ref, p.speed, p, current_limit(p)), p)

    def demand(self, p: Values) -> Demand:
        by_torque = "T_ref" in self.plant.parameters
        i = currents_for_torque(p.T_ref, p.speed, p, current_limit(p)) if by_torque else p.Id_ref + 1j * p.Iq_ref
        voltage = p.Rs * i + 1j * p.pole_pairs * p.speed * (p.psi_f + p.Ld * i.real + 1j * p.Lq * i.imag)
        names = ("T_ref", "speed") if by_torque else ("Id_ref", "Iq_ref", "speed")
        # The search leaves a trace of current where none is asked for.
        current = np.where(abs(i) > 1e-5 * p.i_trip, abs(i), 0.0)
        inductance = np.sqrt(2 / (1 / p.Ld**2 + 1 / p.Lq**2))
        return Demand(names, current, abs(voltage), inductance, ("T_ref", torque_of(i, p)) if by_torque else None)


@sizes(im.IM)
class IMSizing(Sizing[im.IM]):
    """The drive limits its own current and voltage, so it has `limits` and no `demand`."""

    ratings = ("i_trip", "V_bus", "T_rated", "I_max")

    def start(self, p: Values, stated: Collection[str]) -> Mapping[str, Value]:
        return {"speed_ref": p.speed_ref * Ratings.of(p, self.plant.tuning).speed / 150}

    def event_factors(self, p: Values) -> Mapping[str, Value]:
        return {"speed_ref": p.speed_ref / 100, "T_load": Ratings.of(p, self.plant.tuning).torque}

    def slowness(self, p: Values) -> Value:
        # At its rated torque, the default motor reaches its speed in 0.1 s.
        return p.J * abs(p.speed_ref) / Ratings.of(p, self.plant.tuning).torque / 0.1

    def limits(self, p: Values) -> Mapping[str, Limit]:
        return drive_limits(p, self.plant.tuning, self.plant.flux_rule)


@sizes(grid.Grid)
class GridSizing(Sizing[grid.Grid]):
    ratings = ("i_trip", "V_bus", "V_grid", "v_min", "v_max")

    def defaults(self, p: Values, stated: Collection[str]) -> Mapping[str, Value]:
        bus = p.V_bus
        if "V_bus" not in stated:
            bus = (
                (p.v_min + p.v_max) / 2
                if {"v_min", "v_max"} <= set(stated)
                else bus * np.maximum(p.V_grid / grid.MAINS, 1e-3)
            )
        link = bus / _default(self.plant, "V_bus")
        # The reactive power's ripple grows as V_grid·V_bus·Ts/L.
        ripple = link * np.maximum(p.V_grid / grid.MAINS, 1e-3) * p.Ts / p.L * 100
        return {"V_bus": bus, "Q_scale": p.Q_scale * ripple, **{n: p[n] * link for n in ("v_min", "v_max", "v_scale")}}

    def event_factors(self, p: Values) -> Mapping[str, Value]:
        power = grid.usual_power(p)
        step = smallest([p.V_bus / 13, (p.v_max - p.V_bus) / 2, grid.largest_link_step(p, p.V_bus)])
        reactive = np.where(_fits(self, p, P_in=power * 2 / 3, Q_ref=power / 3, V_bus=p.V_bus + step), power, -power)
        return {"P_in": power / 3000, "Q_ref": reactive / 3000, "V_bus": (p.V_bus + step) / 700}

    def demand(self, p: Values) -> Demand:
        # Without a grid no current carries the power away, which `limits` says in words.
        i = (p.P_in - 1j * p.Q_ref) / (1.5 * np.where(p.V_grid > 0, p.V_grid, np.inf))
        voltage = p.V_grid + (p.R + 2j * np.pi * p.f_grid * p.L) * i
        return Demand(("V_grid", "P_in", "Q_ref"), abs(i), abs(voltage), p.L)

    def limits(self, p: Values) -> Mapping[str, Limit]:
        text = "V_grid is 0, so P_in = {P_in} has nowhere to go but the DC link. Keep that short, or set P_in to 0."
        return {"outage": Limit(np.where((p.V_grid == 0) & (p.P_in != 0), 2.0, 0.0), text, {"P_in": (p.P_in, "W")})}


@sizes(four_leg.FourLeg)
class FourLegSizing(Sizing[four_leg.FourLeg]):
    def _used(self) -> tuple[str, ...]:
        return *self.plant._load.resistances, *self.plant._load.inductances

    def unused(self) -> Collection[str]:
        return {name for load in LOADS.values() for name in (*load.resistances, *load.inductances)} - {*self._used()}

    def start(self, p: Values, stated: Collection[str]) -> Mapping[str, Value]:
        ohm = four_leg.load_size(p)
        loads = {name: p[name] * ohm for name in self.plant._load.resistances}
        loads |= {name: p[name] * ohm * four_leg.time_size(p) for name in self.plant._load.inductances}
        return {**loads, "V_ref": p.V_ref * p.V_bus / 200}

    def event_factors(self, p: Values) -> Mapping[str, Value]:
        return {"V_ref": p.V_ref / 100, "R_b": p.R_b / 20, "R_c": p.R_c / 20}

    def demand(self, p: Values) -> Demand:
        s, used = 2j * np.pi * p.f_ref, self._used()
        if "R_dc" in used:  # the resistors that would take the rectifier's power
            names, loads = used[:1], [(p.R_dc + 2 * p.r_diode) * np.pi**2 / 18] * 3
        else:
            inductances = per_phase(p, "L") if "L_a" in used else (0, 0, 0)
            names, loads = used[:3], [R + s * L for R, L in zip(per_phase(p, "R"), inductances, strict=True)]
        v = [p.V_ref * np.exp(-2j * np.pi / 3 * k) for k in range(3)]
        i = [each * (1 / load + s * p.C) for each, load in zip(v, loads, strict=True)]
        legs = [*(each + s * (p.L * own + p.Ln * sum(i)) for each, own in zip(v, i, strict=True)), 0]
        # No two legs can be further apart than the bus.
        voltage = largest([abs(leg - other) for k, leg in enumerate(legs) for other in legs[:k]]) / np.sqrt(3)
        return Demand(("V_ref", *names), largest([*map(abs, i), abs(sum(i))]), voltage, np.inf)
