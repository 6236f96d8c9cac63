"""Whether episodes can run at all, and whether any controller could do what they ask.

Trial episodes pass through the parameters that real ones will have, events and mismatch included. A user's plant has no
known steady state, so its runs are read afterwards instead.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base.notes import note
from csmc_gym.base.units import format_quantity
from csmc_gym.base.vectors import space_vector, unit
from csmc_gym.compiler.analysis import evaluated
from csmc_gym.devices.losses import note_limits
from csmc_gym.engine.kernels import rows
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.integrator import MAX_STEPS, STEP_LIMIT
from csmc_gym.engine.kernels.losses import DEVICE
from csmc_gym.engine.kernels.probes import check_finite
from csmc_gym.engine.kernels.program import Program, program_for
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.model.plant import Plant, parameter_values
from csmc_gym.model.row_kinds import RANDOM, Kind, Row
from csmc_gym.model.sizing import SIZINGS, Demand, Limit, pwm_ripple, sizing_of, three_level_ripple
from csmc_gym.model.three_levels import level_count
from csmc_gym.traces.trace import Trace

CASES = 256
# A limit counts as exceeded once the demand is more than this multiple of it.
SLACK = 1.005
# `random` is meant to touch the limits. It gets no note if it exceeds them in less than the share RARE of its episodes,
# and by less than the ratio SLIGHT.
RARE, SLIGHT = 0.05, 1.15
# The largest sinusoid that a bridge can make, in units of Vdc.
LINEAR_LIMIT = 2 / math.sqrt(3)
PARTS = 10
U_EQ = "u_eq_re", "u_eq_im"
VOLTAGE_CURE = "If the error is large, raise V_bus, or lower the references or the load's voltage."

Columns = dict[str, NDArray[Any]]


class OperatingPoint(NamedTuple):
    """The true parameters at the start or after an event, each as an array with a value for every trial episode.

    `t` is the time at which the point begins, or 0 if that differs between episodes. `cause` names the event, if any.
    """

    true: Columns
    t: float = 0.0
    cause: str = ""


def _trial_rows(config: Config) -> tuple[Columns, int]:
    """The given rows, repeated so that every member has at least one trial, and the number of trials."""
    count = max(CASES, *(np.size(value) for value in config.given.values()))
    return {name: np.resize(value, count) for name, value in config.given.items()}, count


def _operating_points(config: Config, program: Program, started: Columns) -> Iterator[OperatingPoint]:
    """Yields the point at the start, and then one after each event. `started` holds each trial's starting rows."""
    nominal = values = {name: started[Kind.MODEL(name)] for name in config.plant.parameters}

    def true(values: Columns) -> Columns:
        return {name: value * started.get(Kind.FACTOR(name), 1.0) for name, value in values.items()}

    yield OperatingPoint(true(values))
    for k, keys in enumerate(program.events):
        values = _after_events(program, started, nominal, started[Kind.EVENT(k, "t")])
        names = " and ".join(name for name in keys if name in values)
        yield OperatingPoint(true(values), 0.0, f"the event on {names} of the scenario 'random'")
    times: set[float] = set()
    for knots in config.schedule.values():
        telling = knots if len(knots) <= 32 else knots[np.array([0, knots[:, 1].argmin(), knots[:, 1].argmax()])]
        times.update(telling[:, 0])
    for t in sorted(times):
        moved = {}
        for name, knots in config.schedule.items():
            fixed, share = (np.interp(t, knots[:, 0], knots[:, k]) for k in (1, 2))
            if np.any((value := fixed + share * nominal[name]) != values[name]):
                moved[name] = value
        values = values | moved
        if moved:
            yield OperatingPoint(true(values), t, f"the scenario's event that sets {' and '.join(moved)} by {t:g} s")


def _after_events(program: Program, started: Columns, nominal: Columns, t: NDArray[Any]) -> Columns:
    """Each parameter as the last random event up to `t` has set it. The events may be listed in any order."""
    values, since = dict(nominal), dict.fromkeys(nominal, np.full(len(t), -np.inf))
    for k, keys in enumerate(program.events):
        begin = started[Kind.EVENT(k, "t")]
        for name in nominal.keys() & keys:
            later = (since[name] <= begin) & (begin <= t) & (begin < np.inf)
            values[name] = np.where(later, started[Kind.EVENT(k, name)], values[name])
            since[name] = np.where(later, begin, since[name])
    return values


def refuse_impossible(config: Config) -> None:
    """Raises ValueError if the plant refuses a combination, or if one is too stiff to integrate."""
    plant, program, (given, count) = config.plant, program_for(config.structure), _trial_rows(config)
    rng = np.random.default_rng(0)
    # Most draws land on an end of their range, where the extremes are.
    given |= {name: np.clip(rng.uniform(-2, 3, count), 0, 1) for name in program.started.inputs if name not in given}
    started = program.started(given, count)
    plant.check(parameter_values("parameter", {name: started[Kind.MODEL(name)] for name in plant.parameters}))
    for k, (true, _, cause) in enumerate(_operating_points(config, program, started)):
        inputs = started | {Kind.PLANT(name): value for name, value in true.items()}
        try:
            plant.check(parameter_values("parameter", true))
            if k == 0:
                check_finite(program.probes, {name: column[:CASES] for name, column in inputs.items()})
            _check_stiffness(plant, true, program.rate(inputs, count)["rate"] * true["Ts"] / STEP_LIMIT)
        except ValueError as error:
            if not cause:
                raise
            raise ValueError(f"after {cause}: {error}") from None


def _check_stiffness(plant: Plant, true: Columns, steps: np.ndarray) -> None:
    if not np.all(steps <= MAX_STEPS):
        worst = int(np.argmax(steps))
        changed = [f"{n}={v[worst]:g}" for n, v in true.items() if v[worst] != plant.parameters[n].default]
        raise ValueError(
            f"the plant is too stiff to integrate with {', '.join(changed) or 'its defaults'}: a period would "
            f"take {steps[worst]:.3g} steps, and the limit is {MAX_STEPS}; shorten Ts or slow the fastest pole"
        )


class Shortfall(NamedTuple):
    """A limit that episodes exceed: the share of them that do, and the end of a sentence about the worst one."""

    share: float
    text: str


def note_limits_of(config: Config) -> None:
    """The limits of the machine and of its device that are plain before any episode runs."""
    for share, text in shortfalls(config).values():
        note(f"In about {max(share, 0.01):.0%} of the episodes, {text}" if share < 1 else text[0].upper() + text[1:])
    if stage := config.structure[DEVICE]:
        bus = max(np.max(config.given.get(Kind.GIVEN("params", "V_bus", *end), 0.0)) for end in ((), ("high",)))
        note_limits(stage.device, {"v": bus / (stage.levels - 1), "T": max(stage.T_junction or 0, stage.T_ambient)})


def shortfalls(config: Config) -> dict[str, Shortfall]:
    """Returns the limits that episodes exceed, by the kind of limit.

    A user's plant has no known steady state, so its references are only compared with `i_trip`.
    """
    plant, sizing, random = config.plant, sizing_of(config.plant), config.structure.random
    with np.errstate(all="ignore"):
        met = [(reached, sizing.demand(parameter_values("parameter", reached.true))) for reached in _reached(config)]
        limits = [(reached, dict(_limits(plant, reached.true, demand))) for reached, demand in met]
        found = {}
        for kind in limits[0][1]:
            ratios = np.nan_to_num([each[kind].ratio for _, each in limits])
            # Ripple matters only if it drowns the largest current of an episode.
            if kind == "ripple":
                currents = [demand.current for _, demand in met if demand]
                ratios = np.where(np.equal(currents, np.max(currents, axis=0)), ratios, 0.0)
            share = float(np.mean(ratios.max(axis=0) > SLACK))
            rare = share < 0.5 if kind == "ripple" else share < RARE and ratios.max() < SLIGHT
            if share and not (random and rare):
                k, trial = np.unravel_index(ratios.argmax(), ratios.shape)
                found[kind] = Shortfall(share, _sentence(limits[k][0], limits[k][1][kind], int(trial)))
    return found


def _reached(config: Config) -> list[OperatingPoint]:
    """The points that last for some time within the episodes."""
    program, (given, count) = program_for(config.structure), _trial_rows(config)
    rng = np.random.default_rng(0)
    given |= {row: rng.uniform(size=count) for row in program.kernel_inputs["start"] if row.kind in RANDOM}
    stores = {
        row: node
        for row, node in program.kernels["start"].stores.items()
        if Row(row).kind in (Kind.MODEL, Kind.FACTOR, Kind.EVENT)
    }
    values = evaluated(list(stores.values()), given)
    started = {row: np.broadcast_to(values[node], count) for row, node in stores.items()}
    end = config.lengths()[1]
    found = [reached for reached in _operating_points(config, program, started) if reached.t <= end]
    replaced_at_once = len(found) > 1 and not program.events and found[1].t == 0
    return found[1:] if replaced_at_once else found


def _limits(plant: Plant, p: Columns, demand: Demand | None) -> Iterator[tuple[str, Limit]]:
    def shown(*names: str) -> dict[str, tuple[Any, str]]:
        return {name: (p[name], plant.parameters[name].unit) for name in names}

    def listed(names: Any) -> str:
        return ", ".join(f"{name} = {{{name}}}" for name in names)

    yield from sizing_of(plant).limits(parameter_values("parameter", p)).items()
    if demand is None:
        for name in [name for name in rows.of_kind(plant, ["reference"]) if plant.parameters[name].unit == "A"]:
            text = f"the reference {listed([name])} is above {listed(['i_trip'])}, where an episode ends"
            yield (
                name,
                Limit(abs(p[name]) / p["i_trip"], f"{text}. Lower {name} or raise i_trip.", shown(name, "i_trip")),
            )
        return
    point, names = f"the operating point ({listed(demand.names)})", " or ".join(demand.names)
    most, known = p["V_bus"] / math.sqrt(3), shown(*demand.names, "V_bus", "i_trip", "Ts")
    ripple = (pwm_ripple if level_count(plant) == 2 else three_level_ripple)(np.minimum(demand.voltage, most), p)
    ripple = ripple / demand.inductance
    peak = demand.current + 2 * ripple
    known |= {"voltage": (demand.voltage, "V"), "most": (most, "V"), "bus": (demand.voltage * math.sqrt(3), "V")}
    known |= {"peak": (peak, "A"), "ripple": (ripple, "A"), "rms": (demand.current / math.sqrt(2), "A")}

    text = "needs a voltage of {voltage}, and V_bus = {V_bus} gives at most {most}, so no controller can hold it"
    cure = f"Raise V_bus above {{bus}}, or change {names}."
    yield "voltage", Limit(demand.voltage / most, f"{point} {text}. {cure}", known)
    text = "needs a current that peaks at {peak}, and an episode ends above i_trip = {i_trip}"
    yield "current", Limit(peak / p["i_trip"], f"{point} {text}. Raise i_trip, or change {names}.", known)
    text = "has a current of {rms} RMS, and switching with Ts = {Ts} adds a ripple of about {ripple} RMS"
    cure = "The error is then mostly ripple: shorten Ts, add inductance, or ask for more current."
    ratio = np.where(demand.current > 0, ripple * math.sqrt(2) / demand.current, 0.0)
    yield "ripple", Limit(ratio, f"{point} {text}. {cure}", known)
    if demand.reached:
        name, value = demand.reached
        text = "is beyond the limits of current and voltage, which allow {reached}, so the drive gives that"
        cure = f"Raise I_max, i_trip or V_bus, or change {names}."
        ratio = 1 + np.where(p[name] != 0, abs(value / p[name] - 1), 0.0)
        known |= {"reached": (value, plant.parameters[name].unit)}
        yield name, Limit(ratio, f"{point} {text}. {cure}", known)


def _sentence(reached: OperatingPoint, limit: Limit, trial: int) -> str:
    values = {name: format_quantity(float(f"{value[trial]:.3g}"), unit) for name, (value, unit) in limit.values.items()}
    return f"after {reached.cause}, " * bool(reached.cause) + limit.text.format_map(values)


def remark_on_trace(config: Config, trace: Trace) -> None:
    """Looks at the bridge's fundamental, which stands still in the frame of the current, in each tenth of the trace."""
    plant = config.plant
    if type(plant) in SIZINGS or plant.legs < 3 or trace.info["tripped"] or trace["step"][-1] < 20 * PARTS:
        return
    u, i = (space_vector(*trace[name][:-1, :3].T) for name in ("u", "i_leg"))
    with np.errstate(all="ignore"):
        areas = np.cumsum(u * unit(i).conjugate() * np.diff(trace.t))
    ends = np.searchsorted(trace.t[1:-1], np.linspace(0, trace.t[-1], PARTS + 1))
    # The first part holds the start, which may well take all the voltage.
    if count := np.count_nonzero(abs(np.diff(areas[ends]))[1:] * PARTS / trace.t[-1] > LINEAR_LIMIT):
        note(
            f"With {trace.info['policy']}, the bridge is at its voltage limit, V_bus/sqrt(3), for about "
            f"{count / PARTS:.0%} of the episode. {VOLTAGE_CURE}"
        )


def entries_to_remark_on(batch: Batch) -> tuple[str, ...]:
    observed = set(U_EQ) <= set(batch.program.observation_names)
    return U_EQ if observed and type(batch.config.plant) not in SIZINGS else ()


def remark_on_batch(batch: Batch) -> None:
    """Looks at the last observation's `u_eq`, the voltage that would hold the reference, if the plant has one."""
    if not entries_to_remark_on(batch):
        return
    needed = np.hypot(*(batch.latest[: batch.members, batch.program.observation_names.index(name)] for name in U_EQ))
    if np.mean((needed > LINEAR_LIMIT) & (batch.row(Kind.METER("tripped")) == 0)) > 0.05:
        note(f"Some episodes end with a need for more voltage than the bridge's limit, V_bus/sqrt(3). {VOLTAGE_CURE}")
