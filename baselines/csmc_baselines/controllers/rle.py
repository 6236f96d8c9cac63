"""Sliding-mode current control by switching table, with and without voltage clamping."""

from collections.abc import Mapping

import numpy as np

from csmc_baselines.controller import Controller
from csmc_baselines.controllers.sliding import nearest_zero_vector
from csmc_gym import Parameter, Values
from csmc_gym.base import Value

# The vector for the signs of Re s and Re g (rows) and of Im s and Im g (columns), each in the order ++, +-, -+, --.
ZERO = 0
TABLE = ((2, 1, 1, 6), (2, ZERO, ZERO, 6), (3, ZERO, ZERO, 5), (3, 4, 4, 5))
# With leg a held high.
CLAMPED_TABLE = ((2, 1, 1, 6), (2, ZERO, ZERO, 6), (2, ZERO, ZERO, 6), (2, ZERO, ZERO, 6))
SECTOR = np.pi / 3
# For this many periods the voltage filter, which has seen too little, follows the plant's u_eq.
SEEDING_PERIODS = 100


def look_up(table: tuple[tuple[int, ...], ...], s: Value, g: Value) -> Value:
    """The entry for the error s and the derivative signal g. Zero counts as positive."""

    def by_signs(first: Value, second: Value, entries: tuple[Value, ...]) -> Value:
        return np.where(first >= 0, np.where(second >= 0, *entries[:2]), np.where(second >= 0, *entries[2:]))

    return by_signs(s.real, g.real, tuple(by_signs(s.imag, g.imag, row) for row in table))


def clamp_sector(frame: Value, voltage: Value) -> Value:
    """0 to 5, which clamp a+, c-, b+, a-, c+ and b-. `voltage` is in the frame of the current's reference.

    The clamp is centred on the current's peak, but at most 30° from the voltage's: any further, and the four
    vectors that remain cannot make that voltage.
    """
    lead = np.angle(voltage)
    centre = np.angle(frame) + lead - np.clip(lead, -SECTOR / 2, SECTOR / 2)
    return np.floor(centre / SECTOR + 0.5) % 6


class SwitchingTable(Controller):
    """What both tables share: the error, its derivative signal and the filtered terminal voltage."""

    kind, plants = "Vector", ("RLE",)
    rank = 1
    options = {"filter_time": Parameter(0.01, "s", "the time constant of the terminal voltage's filter")}
    choices = {"derivative": ("drift", "literal")}
    memory = {"voltage": complex, "last_error": complex, "last_vector": float, "samples": float}
    variants = ({}, {"derivative": "literal"})

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        # Not from sigma, which saturates: the literal derivative needs the error's change however large it is.
        error = o.I_ref * o.frame - o.i
        back, share = o.frame.conjugate(), np.minimum(m.Ts / m.filter_time, 1.0)
        voltage = np.where(
            o.samples < SEEDING_PERIODS, o.u_eq * back, o.voltage + share * (o.applied * back - o.voltage)
        )
        if self.chosen["derivative"] == "literal":
            derivative = np.where(o.first, 0.0, error - o.last_error)
        else:
            derivative = voltage * o.frame
        vector = self.choose(o, error, derivative, voltage)
        memory = {"voltage": voltage, "last_error": error, "last_vector": vector, "samples": o.samples + 1}
        return {"vector": vector, **memory}

    def choose(self, o: Values, error: Value, derivative: Value, voltage: Value) -> Value:
        raise NotImplementedError


class TableSMC(SwitchingTable):
    """A vector from the signs of the error and its derivative; a zero vector while the error shrinks by itself."""

    name = "smc-table"
    choices = {**SwitchingTable.choices, "zero_rule": ("nearest", "printed")}

    def choose(self, o: Values, error: Value, derivative: Value, voltage: Value) -> Value:
        entry, zero = look_up(TABLE, error, derivative), nearest_zero_vector(o.last_vector)
        if self.chosen["zero_rule"] == "printed":
            zero = np.where(o.last_vector == 0, 7.0, zero)
        return np.where(entry == ZERO, zero, entry)


class ClampedSMC(SwitchingTable):
    """As smc-table, with the leg that carries the most current held at its rail."""

    name = "smc-vc"

    def choose(self, o: Values, error: Value, derivative: Value, voltage: Value) -> Value:
        sector = clamp_sector(o.frame, voltage)
        back = np.exp(-1j * SECTOR * sector)
        entry = look_up(CLAMPED_TABLE, error * back, derivative * back)
        return np.where(entry == ZERO, np.where(sector % 2 == 0, 7.0, 0.0), (entry - 1 + sector) % 6 + 1)
