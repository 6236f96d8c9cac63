"""Finds operating points that no controller could reach, before any episode runs."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from csmc_gym.base.notes import note
from csmc_gym.base.units import format_quantity
from csmc_gym.base.vectors import space_vector
from csmc_gym.compiler.analysis import evaluated
from csmc_gym.engine.kernels import rows
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.engine.stages import Columns, Stage, stages, trial_rows
from csmc_gym.model.modulators import svpwm
from csmc_gym.model.plant import Plant, parameter_values
from csmc_gym.model.row_kinds import RANDOM, Kind, Row
from csmc_gym.model.sizing import Demand, Limit, sizing_of
from csmc_gym.model.three_levels import level_count

# A limit counts as exceeded once the demand is more than this multiple of it.
SLACK = 1.005
# `random` is meant to touch the limits. It gets no note if it exceeds them in less than the share RARE of its episodes,
# and by less than the ratio SLIGHT.
RARE, SLIGHT = 0.05, 1.15


class Shortfall(NamedTuple):
    """A limit that episodes exceed: the share of them that do, and the end of a sentence about the worst one."""

    share: float
    text: str


def note_shortfalls(config: Config) -> None:
    for share, text in shortfalls(config).values():
        note(f"In about {max(share, 0.01):.0%} of the episodes, {text}" if share < 1 else text[0].upper() + text[1:])


def shortfalls(config: Config) -> dict[str, Shortfall]:
    """Returns the limits that episodes exceed, by the kind of limit.

    A user's plant has no known steady state, so its references are only compared with `i_trip`.
    """
    plant, sizing, random = config.plant, sizing_of(config.plant), config.structure.random
    with np.errstate(all="ignore"):
        met = [(stage, sizing.demand(parameter_values("parameter", stage.true))) for stage in _reached(config)]
        limits = [(stage, dict(_limits(plant, stage.true, demand))) for stage, demand in met]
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


def _reached(config: Config) -> list[Stage]:
    """The stages that last for some time within the episodes."""
    program, (given, count) = program_for(config.structure), trial_rows(config)
    rng = np.random.default_rng(0)
    given |= {row: rng.uniform(size=count) for row in program.kernel_inputs["start"] if row.kind in RANDOM}
    stores = {
        row: node
        for row, node in program.kernels["start"].stores.items()
        if Row(row).kind in (Kind.MODEL, Kind.FACTOR, Kind.EVENT)
    }
    values = evaluated(list(stores.values()), given)
    started = {row: np.broadcast_to(values[node], count) for row, node in stores.items()}
    end = config.given[Kind.GIVEN("duration")] or math.inf
    found = [stage for stage in stages(config, program, started) if stage.t <= end]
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
    ripple = (_ripple if level_count(plant) == 2 else _three_level_ripple)(np.minimum(demand.voltage, most), p)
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


def _ripple(voltage: Any, p: Columns) -> Any:
    """Returns the RMS ripple of space-vector PWM at this voltage amplitude, in volt-seconds per phase.

    The formula is from Hava, Kerkman and Lipo.
    """
    m, root = 2 * voltage / p["V_bus"], math.sqrt(3)
    distortion = 1.5 * m**2 - 4 * root / math.pi * m**3 + (27 / 16 - 81 * root / (64 * math.pi)) * m**4
    return p["V_bus"] * p["Ts"] / 24 * np.sqrt(distortion)


def _three_level_ripple(voltage: Any, p: Columns) -> Any:
    """Returns the same ripple for three-level PWM with phase-disposition carriers.

    It is averaged numerically, over angles within a sector and over instants within half a period.
    """
    u = np.multiply.outer(2 * voltage / p["V_bus"], np.exp(1j * (np.arange(4) + 0.5) * np.pi / 24))
    t = (np.arange(16) + 0.5) / 32
    widths = [np.mod(mean, 1)[..., None] for mean in svpwm(u)]
    swing = space_vector(*(np.maximum(t - (1 - width) / 2, 0) - width * t for width in widths))
    return p["V_bus"] / 2 * p["Ts"] * np.sqrt(np.mean(abs(swing) ** 2, axis=(-1, -2)) / 2)


def _sentence(stage: Stage, limit: Limit, trial: int) -> str:
    values = {name: format_quantity(float(f"{value[trial]:.3g}"), unit) for name, (value, unit) in limit.values.items()}
    return f"after {stage.cause}, " * bool(stage.cause) + limit.text.format_map(values)
