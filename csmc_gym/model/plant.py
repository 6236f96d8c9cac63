"""The interface that every plant implements, the built-in ones and users' own."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value, phases
from csmc_gym.model.actions import ACTION_KINDS
from csmc_gym.model.row_kinds import Kind
from csmc_gym.model.three_levels import level_count

PARAMETER_KINDS = ("component", "load", "reference", "setting")


@dataclass(frozen=True)
class Parameter:
    """A named number of a plant, in SI units.

    Attributes:
        default: Its value unless a scenario or `params` gives another.
        unit: Its SI unit, such as "H"; empty for a plain number.
        description: A few words for listings.
        kind: "component" (controllers know its nominal value), "load" (they never see it), "reference" (they see
            its present value) or "setting" (fixed for the episode, such as `Ts`, a limit or a gain).
        low: The smallest valid value. By default the parameter must be positive.
        high: The largest valid value.
        whole: Whether only whole numbers are valid.
        random: The range from which the default `random` scenario draws it and steps it.
    """

    default: float
    unit: str = ""
    description: str = ""
    _: KW_ONLY
    kind: str = "component"
    low: float = 1e-12
    high: float = 1e12
    whole: bool = False
    random: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        checks.choice("parameter kind", self.kind, PARAMETER_KINDS)
        for value in (self.default, *(self.random or ())):
            if isinstance(value, str):
                raise ValueError(f"a Parameter takes numbers in SI units, such as 5e-3, and no text; got {value!r}")
            checks.number(
                f"a Parameter ({self.description or self.unit}; see its low and high)", value, self.low, self.high
            )


class Values:
    """Named values, read as attributes (`x.i`) or items (`x["i"]`)."""

    def __init__(self, what: str, values: Mapping[str, Value]) -> None:
        self._what, self._values = what, values

    def __getattr__(self, name: str) -> Value:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._values:
            raise AttributeError(checks.unknown(self._what, name, self._values))
        return self._values[name]

    def __getitem__(self, name: str) -> Value:
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)


@dataclass(frozen=True)
class Draw:
    """The random numbers of one episode.

    Attributes:
        duration: The episode's length in seconds.
        pinned: The parameters that the user fixed. Values drawn for them are dropped.
    """

    duration: Value
    pinned: frozenset[str]

    def uniform(self, label: str, low: Value = 0.0, high: Value = 1.0) -> Value:
        """A uniform number. It depends on the seed, the episode and the label alone."""
        return low + (high - low) * Kind.UNIFORM.read(label)


class Plant:
    """A converter and its control task. Subclass it, and pass the class to `register_plant`.

    Its members have four jobs. A plant needs `parameters`, `states` and three methods; the rest have defaults.

    | Job | Required | Optional |
    |---|---|---|
    | Physics | `derivative` | `initial`, `leg_currents`, `link_voltage`, `constrain`, `fastest_rate`, `check` |
    | Control | `observe` | `measure`, `update`, `direction`, `first_command`, `full_scale` |
    | Task | `error` | `scale`, `tripped`, `random`, `random_initial` |
    | Display | | `signals`, `metrics` |

    Methods are plain arithmetic and NumPy functions on single numbers, which are traced and compiled. Their arguments
    hold values by name:

    - `x`: the true states, and the controller's `memory`.
    - `p`: the true parameters, and `Vdc` = `V_bus`/2.
    - `s`: one sample: what `measure` gave, through the sensors; `memory`; `direction`; `pending`, the volt-seconds
      commanded but not yet applied, in units of Vdc·Ts; `applied`, the mean u of the last period; and `first`.
    - `m`: the controller's model: nominal components, settings, and references with their slopes (`I_ref_slope`).

    The arguments of `__init__`, if there is one, become keywords of `gym.make`.

    Attributes:
        name: The first part of the ids; by default the class's name.
        version: The last part of the ids. Raise it when the plant's behaviour changes.
        parameters: Each `Parameter` by name. `Ts` and `i_trip` must be among them.
        states: `float` or `complex` by name.
        legs: 3, and `u` is the space vector of the leg levels; or 1, 2 or 4, and it is the tuple of them.
        levels: 2, or 3 if a leg can also rest at the link's middle point. The space vectors `u`, `s.pending` and
            `s.applied` then have each leg's value as `.legs`, and so has `s.last`, the mean of the last command.
        half_pulses: Whether a step is half a carrier period.
        memory: The same for what the controller keeps between samples.
        actions: The action kinds that get an id.
        delay: The default delay in periods.
        scenarios: Written scenarios by name, as dicts. Comparisons default to `paper`, or else the first.
        random_periods: The length of a `random` episode.
        settling_time: The seconds of start-up that comparisons leave out.
        units: The unit of each signal, and of each measurement that has a sensor.
        statistics: Further metrics by name, each a signal and one of "mean", "rms", "std" and "peak".
        waveform: The signal, and its reference or None, whose spectrum gives `thd`. It needs a signal `frequency`.
        panels: The signals that each time plot shows.
        plane: The complex signal that is drawn in the plane, or None.
    """

    # Identity: how the ids are named.

    name: str = ""
    version: int = 0

    # Physics: the circuit and its bridge. `parameters`, `states` and `derivative` are required.

    parameters: Mapping[str, Parameter] = {}
    states: Mapping[str, type] = {}
    legs: int = 3
    levels = 2  # not annotated, so it is not copied: a subclass may have this name for something else
    half_pulses: bool = False

    def derivative(self, x: Values, u: Value, p: Values) -> Mapping[str, Value]:
        """The time derivative of each state, with the legs at `u` times Vdc."""
        raise NotImplementedError("a plant must define derivative(self, x, u, p)")

    def initial(self, p: Values) -> Mapping[str, Value]:
        """The states and memory that do not start at zero."""
        return {}

    def leg_currents(self, x: Values, p: Values) -> Sequence[Value]:
        """The current out of each leg; by default the phases of the state `i`."""
        return phases(x.i)

    def link_voltage(self, x: Values, p: Values) -> Value:
        """The whole voltage that the legs switch, or a tuple with one for each leg. Power and losses need it.

        By default it is V_bus or a state, if `derivative` leaves no doubt of that.
        """
        raise NotImplementedError

    def constrain(self, x: Values, p: Values) -> Mapping[str, Value]:
        """States to overwrite after each integration step, such as a diode's current that cannot reverse.

        Where it keeps a state within bounds, the engine finds the instants at which the state reaches and leaves them.
        """
        return {}

    def fastest_rate(self, x: Values, p: Values) -> Value:
        """A bound, in 1/s, on the fastest pole. Integration steps are at most half its inverse.

        By default it is estimated from `derivative` in every period. Fast sources are found without it.
        """
        raise NotImplementedError

    def check(self, p: Values) -> None:
        """Raises ValueError for an impossible combination of parameters. Not compiled: `p` holds NumPy arrays."""

    # Control: what the controller measures, keeps and shows to a policy. `observe` is required.

    memory: Mapping[str, type] = {}
    actions: Sequence[str] = ACTION_KINDS
    delay: float = 1

    def observe(self, s: Values, m: Values) -> Mapping[str, Value]:
        """The observation by name, each of order one. A complex value becomes `name_re` and `name_im`."""
        raise NotImplementedError("a plant must define observe(self, s, m)")

    def measure(self, x: Values, p: Values) -> Mapping[str, Value]:
        """What the controller measures; by default every state."""
        return {name: x[name] for name in self.states}

    def update(self, s: Values, m: Values) -> Mapping[str, Value]:
        """The memory that changes at this sample. It runs before `direction` and `observe`."""
        return {}

    def direction(self, s: Values, m: Values) -> Value:
        """The sliding law, at any length; by default against the error. `s.direction` is the previous one."""
        return -self.error(s, m)

    def first_command(self, x: Values, p: Values) -> Sequence[Value]:
        """The leg means that are pending at the start, in a `Duty` environment; by default the legs rest."""
        return [0.0 if level_count(self) == 3 else -1.0] * self.legs

    def full_scale(self, p: Values) -> Mapping[str, float]:
        """The sensor range, by unit, that realistic hardware effects are sized from. Not compiled."""
        return {"A": p.i_trip, "V": p.V_bus} if "V_bus" in set(p) else {"A": p.i_trip}

    # Task: what counts as good, and which episodes there are. `error` is required.

    scenarios: Mapping[str, Mapping[str, Any]] = {}
    random_periods: int = 1000
    settling_time: float = 0.0

    def error(self, x: Values, p: Values) -> Value:
        """What control should make zero: a space vector, a real number, or a tuple of phases."""
        raise NotImplementedError("a plant must define error(self, x, p)")

    def scale(self, m: Values) -> Value:
        """The RMS error that halves the reward. By default Vdc·Ts/L, or a twentieth of `i_trip` without an `L`."""
        return m.Vdc * m.Ts / m.L if {"L", "Vdc"} <= set(m) else m.i_trip / 20

    def tripped(self, x: Values, p: Values) -> Value:
        """Whether a limit other than `i_trip` ends the episode."""
        return False

    def random(self, p: Values, draw: Draw) -> Mapping[str, Any]:
        """The `params` and `events` of a random episode, given the nominal parameters.

        By default each parameter with a `random` range is drawn, and loads and references step once.
        """
        params, events = {}, []
        for name, parameter in self.parameters.items():
            if parameter.random:
                params[name] = draw.uniform(name, *parameter.random)
            if parameter.random and parameter.kind in ("load", "reference"):
                t = draw.uniform(f"{name} step time", 0.2, 0.8) * draw.duration
                events.append({"t": t, name: draw.uniform(f"{name} step", *parameter.random)})
        return {"params": params, "events": events}

    def random_initial(self, p: Values, draw: Draw) -> Mapping[str, Value]:
        """The states and memory with which a random episode starts, where they differ from `initial`."""
        return {}

    # Display: what traces record, measure and draw.

    units: Mapping[str, str] = {"i": "A"}
    statistics: Mapping[str, tuple[str, str]] = {}
    waveform: tuple[str, str | None] = ("i", "ref")
    panels: Sequence[Sequence[str]] = (("i_leg",), ("error",))
    plane: str | None = "error"

    def signals(self, x: Values, p: Values) -> Mapping[str, Value]:
        """The true values that traces record; by default every state."""
        return {name: x[name] for name in self.states}

    def metrics(self, window: Any) -> Mapping[str, float]:
        """Further metrics of `window`, a part of a `Trace`. Not compiled."""
        return {}


def overrides(plant: Plant, method: Callable[..., Any]) -> bool:
    return getattr(type(plant), method.__name__) is not method


def declares_link(plant: Plant) -> bool:
    """A plant may have had something else under the name `link_voltage` before that was ours."""
    method = inspect.unwrap(plant.link_voltage) if callable(plant.link_voltage) else None
    if not (inspect.ismethod(method) and overrides(plant, Plant.link_voltage)):
        return False
    return len(inspect.signature(method).parameters) == 2


def parameter_values(what: str, values: Mapping[str, Value]) -> Values:
    """Parameters as plants read them, with `Vdc` added."""
    return Values(what, {**values, "Vdc": np.multiply(values["V_bus"], 0.5)} if "V_bus" in values else values)


def plant_options(plant_type: type[Plant]) -> dict[str, Any]:
    """The plant's own keywords and their defaults."""
    return {name: parameter.default for name, parameter in inspect.signature(plant_type).parameters.items()}
