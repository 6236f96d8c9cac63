"""Computes a device's losses inside the kernel, both for the reward and for the metrics of a batch.

The reward gets the mean watts of each period. The metrics come from a "ledger", which holds the running sums of each
part's energy. An ordinary step computes neither, unless its reward asks for the watts.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base import checks
from csmc_gym.base.notes import note
from csmc_gym.base.vectors import Value, largest
from csmc_gym.compiler import graph
from csmc_gym.compiler.values import Real, variable
from csmc_gym.devices.loading import described_device, device_beside, device_without_files, load_device
from csmc_gym.devices.losses import LOSS_METRICS, note_limits, steady_losses
from csmc_gym.devices.stage import COOLING_UNITS, USUAL_COOLING, Stage, checked_cooling
from csmc_gym.devices.tally import Tally, between_levels, leg_voltage
from csmc_gym.devices.thermal import CYCLES, JOULES
from csmc_gym.engine.kernels import bridge, rows
from csmc_gym.engine.kernels.clamps import Clamps
from csmc_gym.engine.kernels.config import Config, Keyword, Structure
from csmc_gym.engine.kernels.integrator import State, Step
from csmc_gym.engine.kernels.link import CURE, link_of
from csmc_gym.engine.kernels.reward import prices_losses
from csmc_gym.model.plant import Plant, Values
from csmc_gym.model.row_kinds import Kind, Row

# Unless it is held, a reward prices the watts at this junction temperature. The true one is a slow state that no
# observation shows, and an episode ends long before the heat sink is warm.
PRICED_AT = 125.0
# A batch keeps its ledgers at up to BINS instants each, as many as fit in the bytes. SLOT is the latest of them.
BINS, SLOT = Kind.GIVEN("bins"), Kind.METER("slot")
LEDGER_BYTES, FEWEST_BINS, BINS_A_CYCLE = 2**27, 64, 24
PEAKS = {"i": Kind.METER("device", "current"), "v": Kind.METER("device", "voltage")}
OUTPUT = Kind.WORK("loss", "output")


def _cooling_unit(parts: list[str], _: Plant) -> str:
    return COOLING_UNITS[checks.choice("key of cooling", ".".join(parts), COOLING_UNITS)]


COOLING: Keyword[tuple[tuple[str, float], ...]] = Keyword(
    "cooling",
    "The device's `T_ambient` and `R_sink`, or a `T_junction` that is held.",
    tuple(USUAL_COOLING.items()),
    check=lambda given, _: tuple(checked_cooling(given).items()),
    usual=", ".join(f"{name} = {value:g}" for name, value in USUAL_COOLING.items()),
    example=USUAL_COOLING,
    parts=_cooling_unit,
    needs="device",
    merges=lambda earlier, later: ("T_junction" in earlier) == ("T_junction" in later),
    describe=dict,
    flag=True,
)


def _power_stage(given: Any, config: Config) -> Stage:
    structure, plant = config.structure, config.plant
    if taken := [name for name in LOSS_METRICS if name in plant.statistics]:
        raise ValueError(f"{plant.name} has a statistic {taken[0]}, which a device gives too; rename it")
    (device := load_device(given)).parts()
    link = link_of(structure.definition)
    if link.source is None:
        cure = link.remark or CURE
        raise ValueError(f"a device needs the voltage that the legs switch, which {plant.name} leaves in doubt; {cure}")
    if link.remark:
        note(link.remark)
    if link.level is None:
        note(f"{plant.name} does not show where its legs' currents return, so it has no `efficiency`.")
    elif link.couples:
        note(f"{plant.name} passes power from one link to another, so it has no `efficiency`.")
    return Stage(
        device,
        plant.legs,
        structure.action.levels,
        blanks=structure.has(bridge.DEAD_TIME),
        synchronous=not _has_diode(plant),
        return_level=None if link.couples else link.level,
        **dict(structure[COOLING]),
    )


def _has_diode(plant: Plant) -> bool:
    """Whether `constrain` keeps a leg's current from reversing, which a MOSFET that is turned on would not."""
    with graph.tracing():
        x, p = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory), rows.true_parameters(plant)
        currents = graph.inputs_of(i.node for i in rows.leg_currents(plant, rows.true_state(x), p))
        return any(Kind.STATE(bound.row) in currents for bound in Clamps(plant, p).bounds)


DEVICE: Keyword[Stage | None] = Keyword(
    "device",
    "The power switch whose losses are booked in watts: a built-in one's name, or an .xml or .toml file.",
    None,
    check=_power_stage,
    example="C3M0021120K",
    read=device_without_files,
    beside=device_beside,
    merges=lambda earlier, later: False,
    describe=lambda stage: described_device(stage.device),
    flag=True,
)


def following_dead_time(structure: Structure) -> Structure:
    """The structure with its device's body diodes in use, if a dead time was turned on after it was made."""
    stage = structure[DEVICE]
    return structure.having(DEVICE, replace(stage, blanks=structure.has(bridge.DEAD_TIME))) if stage else structure


def ledger_rows(stage: Stage) -> list[str]:
    columns = JOULES + 2 * stage.legs * len(stage.parts) * len(stage.temperatures)
    return [Kind.METER("ledger", k) for k in range(columns)]


def bins_for(stage: Stage, members: int, periods: int) -> int:
    if stage.T_junction is not None:
        return 1
    return min(max(LEDGER_BYTES // (8 * members * len(ledger_rows(stage))), FEWEST_BINS), periods)


def at_start(structure: Structure) -> dict[str, float]:
    stage = structure[DEVICE] if structure.keeps_ledger else None
    return dict.fromkeys([*ledger_rows(stage), *PEAKS.values(), SLOT], 0.0) if stage else {}


class Books:
    """Traces the losses of one period."""

    def __init__(self, structure: Structure, stage: Stage, p: Values) -> None:
        self.structure, self.stage, self.p = structure, stage, p
        wanted = {"price": prices_losses(structure), "meter": structure.keeps_ledger}
        self.tallies = {use: Tally(stage, mirrored=use == "price") for use in wanted if wanted[use]}
        plant, self.link = structure.plant, link_of(structure.definition)
        x = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory)
        nodes = [voltage.node for voltage in self.link.voltages(plant, rows.true_state(x), p)]
        # For each leg, the first leg on its link.
        self._links = [nodes.index(node) for node in nodes]
        self._moves = stage.levels == 3 or any(Row(row).kind is Kind.STATE for row in graph.inputs_of(nodes))

    def cleared(self) -> State:
        names = [self._row(use, leg, n) for use, t in self.tallies.items() for leg in self._legs for n in t.names]
        names += [Kind.WORK("loss", leg, k) for leg in sorted(set(self._links)) for k in range(self.stage.levels - 1)]
        return dict.fromkeys([*names, OUTPUT], 0.0)

    @property
    def _legs(self) -> range:
        return range(self.stage.legs)

    def _row(self, use: str, leg: int, name: str) -> str:
        """Where the drops are straight lines, the total needs only one set of conduction sums for all legs."""
        shared = use == "price" and name.startswith(("charge", "square")) and "file" not in self.stage.device.definition
        return Kind.WORK(use, 0 if shared else leg, name)

    def _signals(self, x: State) -> dict[str, Value]:
        return rows.signals(self.structure.plant, rows.true_state(x), self.p)

    def _link(self, x: State, leg: int) -> tuple[Value, Value]:
        """Returns the voltage of a leg's DC link, and that of its middle point."""
        middle = self._signals(x).get("v_np", 0.0) if self.stage.levels == 3 else 0.0
        return self.link.voltages(self.structure.plant, rows.true_state(x), self.p)[leg], middle

    def accumulate(self, values: State, step: Step, legs: bridge.Switching) -> State:
        points, changed = (step.start, step.middle, step.end), dict[str, Value]()
        currents = [self._signals(x)["i_leg"] for x in points]
        links = {leg: [self._link(x, leg) for x in points] for leg in sorted(set(self._links))}

        def add(name: str, value: Value) -> None:
            changed[name] = changed.get(name, values[name]) + value

        def integral(samples: Sequence[Value]) -> Value:
            return step.h / 4 * (samples[0] + 2 * samples[1] + samples[2])

        for leg, level in enumerate(legs.levels):
            before, i = values[row := Kind.GATE(leg, "output")], [each[leg] for each in currents]
            changed[row] = np.where(step.h > 0, level, before)
            timers = [values[name] for name in values if name.startswith(Kind.GATE(leg, "")) and name.endswith("dead")]
            dead_time = self.structure[bridge.DEAD_TIME]  # some members may have none
            blanked = self.stage.uses_body_diodes and legs.edges[leg] * dead_time + sum(timers) > 0
            for use, tally in self.tallies.items():
                # The metrics follow a trace through the middle of each step.
                lines = [(i[0], i[2], step.h)] if use == "price" else [(i[k], i[k + 1], step.h / 2) for k in (0, 1)]
                found = [tally.conducted(level, blanked, *line) for line in lines]
                for sums in (*found, tally.switched(before, changed[row], i[0])):
                    for name, value in sums.items():
                        add(self._row(use, leg, name), value)
            volts = [leg_voltage(level, *link, self.stage.return_level) for link in links[self._links[leg]]]
            add(OUTPUT, integral([v * now for v, now in zip(volts, i, strict=True)]))
        for leg, samples in links.items():
            steps = [between_levels(self.stage.levels, *link) for link in samples]
            for k, voltages in enumerate(zip(*steps, strict=True)):
                add(Kind.WORK("loss", leg, k), integral(voltages))
        return changed

    def _voltages(self, values: State, x: State, leg: int) -> list[Value]:
        """Returns the voltages between neighbouring levels, averaged over the period.

        A link that is a parameter is not averaged, so that whatever follows from it is computed only once.
        """
        voltages = between_levels(self.stage.levels, *self._link(x, leg))
        if not self._moves:
            return voltages
        return [values[Kind.WORK("loss", self._links[leg], k)] / self.p.Ts for k in range(len(voltages))]

    def _joules(self, use: str, values: State, leg: int, voltages: Sequence[Value], T: float) -> Any:
        tally = self.tallies[use]
        return tally.joules({name: values.get(Kind.WORK(use, leg, name), 0.0) for name in tally.names}, voltages, T)

    def watts(self, values: State, x: State) -> Value:
        """The whole bridge's mean loss in the period, for the reward."""
        T = PRICED_AT if self.stage.T_junction is None else self.stage.T_junction
        by_leg = [self._joules("price", values, leg, self._voltages(values, x, leg), T) for leg in self._legs]
        return sum(energy for joules in by_leg for _, _, energy in joules) / self.p.Ts

    def totals(self, values: State, first: State, counted: Value) -> State:
        """Adds a period that began in the state `first` to the ledger, if it is `counted`."""
        stage, Ts = self.stage, self.p.Ts
        voltages = [self._voltages(values, first, leg) for leg in self._legs]
        joules = np.full((2, stage.legs, len(stage.parts), len(stage.temperatures)), 0.0, object)
        for leg in self._legs:
            for k, T in enumerate(stage.temperatures):
                for kind, part, energy in self._joules("meter", values, leg, voltages[leg], T):
                    joules[kind, leg, stage.parts.index(part), k] += energy
        frequency = self._signals(first).get("frequency")
        period = [Ts, abs(frequency) * Ts if isinstance(frequency, Real) else 0.0, values[OUTPUT], *joules.flat]
        names = ledger_rows(stage)
        after = {name: variable(name) + value for name, value in zip(names, period, strict=True)}
        after[PEAKS["i"]] = np.maximum(values["peak"], variable(PEAKS["i"]))
        after[PEAKS["v"]] = largest([*(v for leg in set(self._links) for v in voltages[leg]), variable(PEAKS["v"])])
        periods = np.minimum(variable("steps"), Kind.GIVEN.read("stop") / Ts + 1) - Kind.GIVEN.read("start") // Ts
        stride = np.ceil(np.floor(periods) / variable(BINS))
        after[SLOT] = np.minimum(np.ceil((after[names[0]] / Ts - 0.5) / stride), variable(BINS))
        return {name: np.where(counted, value, variable(name)) for name, value in after.items()}


def readings(stage: Stage, sums: dict[str, NDArray[Any]], ledgers: NDArray[np.float64]) -> dict[str, NDArray[Any]]:
    """The loss metrics of each member, and NaN where one has no meaning. `sums` holds the meter's rows."""
    result = {name: np.full(len(sums[SLOT]), np.nan) for name in LOSS_METRICS}
    note_limits(stage.device, {name: float(np.fmax.reduce(sums[row])) for name, row in PEAKS.items()})
    for member, last in enumerate(sums[SLOT].astype(np.intp).tolist()):
        ledger = ledgers[member, : last + 1]
        if last and np.isfinite(ledger[-1]).all():
            for name, value in steady_losses(stage, ledger).metrics.items():
                result[name][member] = value
    coarse = sums[SLOT] < BINS_A_CYCLE * sums[Kind.METER("ledger", CYCLES)]
    if stage.T_junction is None and np.any(
        coarse & (sums[SLOT] + 0.5 < sums[Kind.METER("time")] / sums[Kind.MODEL("Ts")])
    ):
        note(
            "So many cycles and episodes leave too few points to follow the junctions within a cycle, so junction_peak "
            "is somewhat low; shorten the window, run fewer episodes at once, or take it from a trace."
        )
    return result
