"""The four-leg inverter's baselines: the paper's sliding-mode controller and a proportional-resonant one."""

from collections.abc import Mapping, Sequence

import numpy as np

from csmc_baselines.controller import Controller
from csmc_baselines.controllers.prediction import rotation
from csmc_gym import Parameter, Values
from csmc_gym.base import Value, largest, limited, phases, smallest, space_vector, unit
from csmc_gym.plants.four_leg_loads import PHASES, by_phase, per_phase

# The tables of gains are by delay, for the paper's period, filter and bus.
PERIOD, INDUCTANCE, CAPACITANCE, BUS = 100e-6, 5e-3, 5e-6, 200.0
PRINTED = {"lambda0": 50.0, "lambda1": 10.0, "eps": 1500.0, "Delta": 50.0}
SLIDING_GAINS: Mapping[float, Mapping[str, float]] = {
    0: {"lambda0": 8e7, "lambda1": 8000, "eps": 4e9, "Delta": 1.6e6, "beta": 0.5},
    0.25: {"lambda0": 6e7, "lambda1": 4200, "eps": 4e9, "Delta": 1.6e6, "beta": 0.4},
    0.5: {"lambda0": 4.3e7, "lambda1": 2000, "eps": 4e9, "Delta": 2e6, "beta": 0.35},
    1: {"lambda0": 3.6e7, "lambda1": 1800, "eps": 4e9, "Delta": 2e6, "beta": 0.25},
    2: {"lambda0": 3.2e7, "lambda1": 300, "eps": 4e9, "Delta": 2e6, "beta": 0.2},
}
RESONANT_GAINS: Mapping[float, Mapping[str, float]] = {
    0: {"kp": 1.8, "kc": 50, "kr": 600, "kh": 60},
    0.25: {"kp": 0.6, "kc": 29, "kr": 600, "kh": 60},
    0.5: {"kp": 0.1, "kc": 20, "kr": 400, "kh": 60},
    1: {"kp": -0.1, "kc": 20, "kr": 500, "kh": 10},
    2: {"kp": -0.3, "kc": 7, "kr": 400, "kh": 5},
}
# The powers of time, impedance and voltage in each gain's unit, by which it is scaled to another converter.
DIMENSIONS = {
    "lambda0": (-2, 0, 0),
    "lambda1": (-1, 0, 0),
    "eps": (-2, 0, 1),
    "Delta": (-1, 0, 1),
    "beta": (0, 0, 0),
    "kp": (0, 0, 0),
    "kc": (0, 1, 0),
    "kr": (-1, 0, 0),
    "kh": (-1, 0, 0),
}
HARMONICS = (1, 3, 5, 7)
# The seconds over which the printed load term identifies each resistor.
IDENTIFICATION_TIME = 0.02
# The gain of the filter that finds each load current's fundamental, over the angular frequency.
LOAD_TRACKING = 0.5
# Up to this frequency over the resonance, and this turn over the latency, as in the paper, the law tracks as it is.
LOW_FREQUENCY, SMALL_TURN = 0.05, 0.016


def svpwm_3d(w: Sequence[Value], bus: Value) -> tuple[Value, ...]:
    """The four leg means that give the phase voltages w, all shortened alike if the bus is too low for them."""
    high, low = largest([*w, 0.0]), smallest([*w, 0.0])
    reach = np.maximum(np.maximum(high - low, bus), 1e-9)
    return tuple((2 * leg - high - low) / reach for leg in (*w, 0.0))


def scheduled(table: Mapping[float, Mapping[str, float]], delay: float, m: Values, L: Value) -> dict[str, Value]:
    """The gains for a filter and for a loop's latency, its delay and half a period, in that filter's own time."""
    time, impedance = np.sqrt(L * m.C / (INDUCTANCE * CAPACITANCE)), np.sqrt(L / m.C * CAPACITANCE / INDUCTANCE)
    equivalent = (delay + 0.5) * m.Ts / (PERIOD * time) - 0.5
    gains = {}
    for name in table[0]:
        seconds, ohms, volts = DIMENSIONS[name]
        gain = np.interp(equivalent, list(table), [row[name] for row in table.values()])
        gains[name] = gain * time**seconds * impedance**ohms * (m.V_bus / BUS) ** volts
    return gains


def common_inductance(m: Values) -> Value:
    """What the three phases' common current sees, since it returns through the neutral's inductor."""
    return m.L + 3 * m.Ln


def mean(values: Sequence[Value]) -> Value:
    return sum(values) / 3


class Readings:
    """The observation in SI units. Errors are the reference less the voltage, as the paper has them."""

    def __init__(self, o: Values, m: Values) -> None:
        self.w = o.frequency / np.sqrt(m.L * m.C)
        self.bus = o.bus * m.V_bus
        self.ref, self.v = ([m.Vdc * value for value in values] for values in (o.ref, o.v))
        self.i, self.io = ([m.i_trip * value for value in values] for values in (o.i, o.io))
        # The observation's own errors would do, but they reach its bounds when a load drops off.
        self.error = [ref - v for ref, v in zip(self.ref, self.v, strict=True)]
        self.ref_vector = space_vector(*self.ref)
        slopes = phases(1j * self.w * self.ref_vector)
        self.error_slope = [slope - (i - io) / m.C for slope, i, io in zip(slopes, self.i, self.io, strict=True)]


class FeedbackSMC(Controller):
    """State feedback makes each phase a double integrator, which slides on an integral surface in a boundary layer."""

    name, kind, plants = "feedback-smc", "Duty", ("FourLeg",)
    rank = 1
    options = {
        "lambda0": Parameter(SLIDING_GAINS[0]["lambda0"], "1/s²", "the surface's weight on the integral", high=1e18),
        "lambda1": Parameter(SLIDING_GAINS[0]["lambda1"], "1/s", "the surface's weight on the error", low=0),
        "eps": Parameter(SLIDING_GAINS[0]["eps"], "V/s²", "reaching rate", low=0, high=1e18),
        "Delta": Parameter(SLIDING_GAINS[0]["Delta"], "V/s", "boundary layer"),
        "beta": Parameter(SLIDING_GAINS[0]["beta"], "", "share of the load term that is fed forward", low=0, high=2),
    }
    choices = {"gains": ("working", "printed"), "load_term": ("auto", "difference", "printed")}
    memory = {
        **{f"{stem}_{k}": float for stem in ("integral", "last_io", "power", "square") for k in PHASES},
        **{f"load_{k}": complex for k in PHASES},
    }
    variants = ({}, {"gains": "printed"})

    @property
    def printed_term(self) -> bool:
        return self.chosen["gains" if self.chosen["load_term"] == "auto" else "load_term"] == "printed"

    def defaults(self, m: Values) -> Mapping[str, Value]:
        gains = scheduled(SLIDING_GAINS, self.delay, m, m.L) | ({"beta": 1.0} if self.printed_term else {})
        if self.chosen["gains"] == "printed":
            return gains | PRINTED
        own, common = (self._as_pid(m, L) for L in (m.L, common_inductance(m)))
        return gains | {f"common_{name}": common[name] - own[name] for name in own}

    def _as_pid(self, m: Values, L: Value) -> dict[str, Value]:
        """The default law inside its boundary layer, as the volts for the error, its integral and its slope."""
        g = scheduled(SLIDING_GAINS, self.delay, m, L)
        rate = g["eps"] / g["Delta"]
        gains = {"p": g["lambda0"] + rate * g["lambda1"], "i": rate * g["lambda0"], "d": g["lambda1"] + rate}
        return {name: L * m.C * gain for name, gain in gains.items()}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        now, w, integrals = Readings(o, m), [], []
        load_slopes, memory = self._identified(o, m, now) if self.printed_term else self._differenced(o, m, now)
        for n, k in enumerate(PHASES):
            z1, z2, integral = now.error[n], now.error_slope[n], o[f"integral_{k}"]
            sigma = z2 + m.lambda1 * z1 + m.lambda0 * integral
            q = -m.lambda1 * z2 - m.lambda0 * z1 - m.eps * np.clip(sigma / m.Delta, -1.0, 1.0)
            w.append(now.v[n] + m.beta * m.L * load_slopes[n] + m.L * m.C * (-(now.w**2) * now.ref[n] - q))
            # Clamped, because an integral that is frozen in saturation can hold the loop there.
            integrals.append(np.clip(integral + m.Ts * z1, -m.Delta / m.lambda0, m.Delta / m.lambda0))
        if self.chosen["gains"] != "printed":
            missing, phasors = self._fundamental(o, m, now)
            # With Ln, the common part of the errors has a slower filter, and gets the gains for that.
            common = m.common_p * mean(now.error) + m.common_d * mean(now.error_slope)
            common += m.common_i * mean(per_phase(o, "integral"))
            w, memory = [law + more + common for law, more in zip(w, missing, strict=True)], memory | phasors
        return {"legs": svpwm_3d(w, now.bus), **by_phase("integral", integrals), **memory}

    def _fundamental(self, o: Values, m: Values, now: Readings) -> tuple[list[Value], dict[str, Value]]:
        """What the law lacks at the fundamental, where an integral has too little gain if the filter is slow.

        That is the reference's turn over the latency, and the part of the load's drop that `beta` leaves out.
        """
        angle = now.w * m.Ts
        lead, share = rotation(angle * (self.delay + 0.5)), np.minimum(LOAD_TRACKING * angle, 1.0)
        turned = phases((lead - 1) * (1 - now.w**2 * m.L * m.C) * now.ref_vector)
        loads = [o[f"load_{k}"] + share * (io - o[f"load_{k}"].real) for k, io in zip(PHASES, now.io, strict=True)]
        fed = m.beta if self.printed_term else m.beta * rotation(-angle / 2)
        drops = [(1j * now.w * (m.L * (lead - fed) * load + m.Ln * lead * sum(loads))).real for load in loads]
        need = np.clip(np.maximum(o.frequency / LOW_FREQUENCY, angle * (self.delay + 0.5) / SMALL_TURN) - 1, 0.0, 1.0)
        missing = [need * (a + b) for a, b in zip(turned, drops, strict=True)]
        return missing, by_phase("load", [load * rotation(angle) for load in loads])

    def _differenced(self, o: Values, m: Values, now: Readings) -> tuple[list[Value], dict[str, Value]]:
        """The load currents' slopes from their last two samples."""
        slopes = [np.where(o.first, 0.0, io - o[f"last_io_{k}"]) / m.Ts for k, io in zip(PHASES, now.io, strict=True)]
        return slopes, by_phase("last_io", now.io)

    def _identified(self, o: Values, m: Values, now: Readings) -> tuple[list[Value], dict[str, Value]]:
        """The slopes that resistors would give; least squares identifies them, since io/v fails at zero crossings."""
        slopes, memory, kept = [], {}, np.exp(-m.Ts / IDENTIFICATION_TIME)
        for k, v, i, io in zip(PHASES, now.v, now.i, now.io, strict=True):
            power = memory[f"power_{k}"] = kept * o[f"power_{k}"] + v * io
            square = memory[f"square_{k}"] = kept * o[f"square_{k}"] + v * v
            conductance = power / np.maximum(square, 1e-12)
            slopes.append(conductance * (i - conductance * v) / m.C)
        return slopes, memory


class ProportionalResonant(Controller):
    """Resonant voltage control of each phase, with the reference fed forward and capacitor-current damping."""

    name, kind, plants = "pr", "Duty", ("FourLeg",)
    options = {
        "kp": Parameter(RESONANT_GAINS[0]["kp"], "", "proportional gain", low=-1, high=20),
        "kc": Parameter(RESONANT_GAINS[0]["kc"], "Ω", "gain on the capacitor current's error", low=-1e12),
        "kr": Parameter(RESONANT_GAINS[0]["kr"], "1/s", "resonant gain at the fundamental", low=0),
        "kh": Parameter(RESONANT_GAINS[0]["kh"], "1/s", "resonant gain at harmonics 3, 5 and 7", low=0),
    }
    memory = {f"resonator{order}_{k}": complex for order in HARMONICS for k in PHASES}

    def defaults(self, m: Values) -> Mapping[str, Value]:
        own, common = (scheduled(RESONANT_GAINS, self.delay, m, L) for L in (m.L, common_inductance(m)))
        # With Ln, the common part of the errors has a slower filter, and gets the gains for that.
        more = {f"common_{name}": common[name] - own[name] for name in ("kp", "kc")}
        return own | more | {"slower": np.sqrt(common_inductance(m) / m.L)}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        now = Readings(o, m)
        memory: dict[str, Value] = {}
        w = [now.ref[n] + m.kp * now.error[n] + m.kc * m.C * now.error_slope[n] for n in range(3)]
        common = m.common_kp * mean(now.error) + m.common_kc * m.C * mean(now.error_slope)
        for order in HARMONICS:
            gain, angle = m.kr if order == 1 else m.kh, order * now.w * m.Ts
            turn, late = np.exp(1j * angle), np.exp(1j * angle * (self.delay + 0.5))
            ratio, admittance = order * o.frequency, order * now.w * m.C
            lead = _lead(ratio, late, m.kp + 1j * admittance * m.kc)
            common_lead = _lead(ratio * m.slower, late, m.kp + m.common_kp + 1j * admittance * (m.kc + m.common_kc))
            # The fundamental's resonator must also make up for the reference's turn over the latency.
            most = m.Vdc * (0.5 + (2 * angle * (self.delay + 0.5) if order == 1 else 0.0))
            states = [
                limited(state + gain * m.Ts * error, most)
                for state, error in zip(per_phase(o, f"resonator{order}"), now.error, strict=True)
            ]
            memory |= by_phase(f"resonator{order}", [state * turn for state in states])
            w = [each + (state * lead).real for each, state in zip(w, states, strict=True)]
            common += (mean(states) * (common_lead - lead)).real
        return {"legs": svpwm_3d([each + common for each in w], now.bus), **memory}


def _lead(ratio: Value, late: Value, feedback: Value) -> Value:
    """What makes up for the lag of the delayed, damped filter under a load of its own impedance.

    `ratio` is the frequency over the filter's resonance, and `late` the turn at that frequency over the latency.
    """
    return unit((1 - ratio * ratio + 1j * ratio) * late + feedback)
