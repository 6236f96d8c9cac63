"""What is known of a built-in plant's steady state: how to size a scenario for a machine, and what it asks of it.

It is kept apart from `Plant`, where any new name could be one that a user's subclass has already.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from csmc_gym.base.vectors import Value, space_vector
from csmc_gym.model.modulators import svpwm
from csmc_gym.model.plant import Plant, Values

P = TypeVar("P", bound=Plant)


class Demand(NamedTuple):
    """What the loads and references ask of the bridge in the steady state.

    Attributes:
        names: The parameters that ask for it.
        current: The amplitude of the largest leg current.
        voltage: The amplitude of the bridge's voltage, whose limit is V_bus/sqrt(3).
        inductance: What smooths the ripple in the controlled current; infinite if no current is controlled.
        reached: For a reference that the plant's own controller limits, its name and what can be had of it.
    """

    names: Sequence[str]
    current: Value
    voltage: Value
    inductance: Value
    reached: tuple[str, Value] | None = None


class Limit(NamedTuple):
    """One way in which an operating point can be out of reach.

    Attributes:
        ratio: What is needed over what is at hand.
        text: What to say if that is above 1, with a field for each of `values`.
        values: By name, each with its unit.
    """

    ratio: Value
    text: str
    values: Mapping[str, tuple[Value, str]]


class Sizing(Generic[P]):
    """Nothing here is compiled: `p` holds NumPy numbers, or arrays with a value a member.

    Attributes:
        ratings: The parameters that tell a machine's size.
        needs: For a parameter that exists only with one of the plant's keywords, that keyword.
    """

    ratings: Sequence[str] = ("i_trip", "V_bus")
    needs: Mapping[str, str] = {}

    def __init__(self, plant: P) -> None:
        self.plant = plant

    def unused(self) -> Collection[str]:
        """The parameters that have no effect with the plant's keywords."""
        return ()

    def defaults(self, p: Values, stated: Collection[str]) -> Mapping[str, Value]:
        """The defaults that follow the machine in every scenario. Values for `stated` names are dropped."""
        return {}

    def start(self, p: Values, stated: Collection[str]) -> Mapping[str, Value]:
        """The same for the loads and references with which a named scenario starts; `p` has them as written."""
        return {}

    def event_factors(self, p: Values) -> Mapping[str, Value]:
        """By parameter, the factor on the values that a named scenario's events give it."""
        return {}

    def slowness(self, p: Values) -> Value:
        """How many times longer than the default machine this one takes to start."""
        return 1.0

    def demand(self, p: Values) -> Demand | None:
        return None

    def limits(self, p: Values) -> Mapping[str, Limit]:
        """By kind, the limits that the plant's own controller sets."""
        return {}


# By the exact class, since a subclass may have other equations.
SIZINGS: dict[type[Plant], type[Sizing]] = {}


def sizes(plant_type: type[Plant]) -> Callable[[type[Sizing]], type[Sizing]]:
    """A decorator that makes a `Sizing` that of `plant_type`."""
    return lambda sizing: SIZINGS.setdefault(plant_type, sizing)


def sizing_of(plant: Plant) -> Sizing:
    return SIZINGS.get(type(plant), Sizing)(plant)


def pwm_ripple(voltage: Value, p: Mapping[str, Value]) -> Value:
    """Returns the RMS ripple of space-vector PWM at this voltage amplitude, in volt-seconds per phase.

    The formula is from Hava, Kerkman and Lipo.
    """
    m, root = 2 * voltage / p["V_bus"], math.sqrt(3)
    distortion = 1.5 * m**2 - 4 * root / math.pi * m**3 + (27 / 16 - 81 * root / (64 * math.pi)) * m**4
    return p["V_bus"] * p["Ts"] / 24 * np.sqrt(distortion)


def three_level_ripple(voltage: Value, p: Mapping[str, Value]) -> Value:
    """Returns the same ripple for three-level PWM with phase-disposition carriers.

    It is averaged numerically, over angles within a sector and over instants within half a period.
    """
    u = np.multiply.outer(2 * voltage / p["V_bus"], np.exp(1j * (np.arange(4) + 0.5) * np.pi / 24))
    t = (np.arange(16) + 0.5) / 32
    widths = [np.mod(mean, 1)[..., None] for mean in svpwm(u)]
    swing = space_vector(*(np.maximum(t - (1 - width) / 2, 0) - width * t for width in widths))
    return p["V_bus"] / 2 * p["Ts"] * np.sqrt(np.mean(abs(swing) ** 2, axis=(-1, -2)) / 2)
