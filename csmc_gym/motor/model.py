"""The induction motor's parameters and equations, in stator current and rotor flux."""

from typing import NamedTuple

import numpy as np

from csmc_gym.base.vectors import Value
from csmc_gym.model.plant import Parameter, Values

WINDINGS = {
    "Ls": Parameter(0.1093, "H", "stator inductance"),
    "Lr": Parameter(0.1093, "H", "rotor inductance"),
    "M": Parameter(0.1, "H", "mutual inductance"),
    "Rs": Parameter(2.7, "Ω", "stator resistance", low=0),
    "Rr": Parameter(0.5, "Ω", "rotor resistance"),
    "pole_pairs": Parameter(3, "", "pole pairs", low=1, high=1000, whole=True),
}


class Motor(NamedTuple):
    """The constants of the equations."""

    M: Value
    pole_pairs: Value
    L_sigma: Value  # H, the inductance that the inverter sees
    eta: Value  # 1/s, the rotor's pole
    beta: Value  # 1/H
    gamma: Value  # 1/s, the stator's pole
    kt: Value  # N·m/(A·Wb)

    @classmethod
    def of(cls, p: Values) -> "Motor":
        coupling = p.M / p.Lr
        L_sigma = p.Ls - p.M * coupling
        gamma = (p.Rs + p.Rr * coupling**2) / L_sigma
        return cls(p.M, p.pole_pairs, L_sigma, p.Rr / p.Lr, coupling / L_sigma, gamma, 1.5 * p.pole_pairs * coupling)

    def rotor_pole(self, speed: Value) -> Value:
        return self.eta - 1j * (self.pole_pairs * speed)

    def current_slope(self, i: Value, psi: Value, speed: Value, voltage: Value) -> Value:
        return voltage / self.L_sigma - self.gamma * i + self.beta * (self.rotor_pole(speed) * psi)

    def flux_slope(self, i: Value, psi: Value, speed: Value) -> Value:
        return self.eta * self.M * i - self.rotor_pole(speed) * psi

    def complex_torque(self, i: Value, psi: Value) -> Value:
        """The imaginary part is the torque; the real part builds the flux."""
        return self.kt * (i * psi.conjugate())

    def steady_flux(self, flux_demand: Value) -> Value:
        """Where the flux settles while the complex torque has this real part."""
        return np.sqrt(self.M * flux_demand / self.kt)


PAPER_MOTOR = Motor.of(Values("parameter", {name: parameter.default for name, parameter in WINDINGS.items()}))


def check_leakage(p: Values) -> None:
    M, Ls, Lr = (np.ravel(value) for value in np.broadcast_arrays(p.M, p.Ls, p.Lr))
    for k in np.flatnonzero(Ls * Lr * (1 - 1e-12) <= M**2)[:1]:
        raise ValueError(
            f"M must be below sqrt(Ls·Lr) = {np.sqrt(Ls[k] * Lr[k]):g} H, as every motor has leakage; got M={M[k]:g}, "
            f"Ls={Ls[k]:g}, Lr={Lr[k]:g}. Ls and Lr include M: csmc_gym.motor.from_t converts leakage inductances"
        )
