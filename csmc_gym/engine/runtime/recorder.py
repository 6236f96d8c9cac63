"""Recording every integration step of a single environment, and turning that log into a trace."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from csmc_gym.base.notes import note
from csmc_gym.base.plain import plain_data
from csmc_gym.engine import driver
from csmc_gym.engine.kernels import rows
from csmc_gym.engine.kernels.bridge import DEAD_TIME, DELAY
from csmc_gym.engine.kernels.integrator import SHORT_STEPS, STEP_CAP
from csmc_gym.engine.kernels.link import link_of
from csmc_gym.engine.kernels.losses import DEVICE
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.model.metrics import statistics_with
from csmc_gym.model.row_kinds import Kind, Row
from csmc_gym.traces.losses import add_losses
from csmc_gym.traces.metrics import Array
from csmc_gym.traces.size import check_size
from csmc_gym.traces.stored_names import free_name
from csmc_gym.traces.trace import JUMP, Trace
from csmc_gym.traces.trace_files import TRACE
from csmc_gym.traces.waveforms import HELD

# Beyond STEP_CAP, each segment and each timer of the bridge can add a step.
MOST_STEPS = STEP_CAP + SHORT_STEPS + 256
# The log is several times the size of the trace, so it is turned into points after this many steps.
STEPS_AT_ONCE = 8192


class Recorder:
    """Records a single environment. Inside its `with` block, call `collect` after every step.

    `among` is the number of traces that are kept together with this one counted, and that share the limit on their
    size.
    """

    def __init__(self, batch: Batch, among: int = 1) -> None:
        self.batch, self.plan, self.among = batch, batch.plans[0], among
        self.names = list(map(Row, batch.program.recording.logged))
        self.buffer = np.zeros((MOST_STEPS, 1 + 3 * len(self.names)))
        # The periods whose logs have not been turned into the trace's points yet. `first` is the number of the first of
        # them, and `waiting` counts their integration steps.
        self.steps: list[Array] = []
        self.periods: list[Array] = []
        self.first = self.waiting = 0
        # The points so far, in pieces.
        self.times: list[Array] = []
        self.signals: dict[str, list[Array]] = defaultdict(list)
        self.gates: list[Array] = []
        self.links: list[Array] = []
        self.parameters: dict[str, list[Array]] = defaultdict(list)
        self.changing: set[str] = set()

    def __enter__(self) -> None:
        self.plan.fields["advance"] = self.batch.program.address("record", 1)
        self.plan.fields["log"] = self.buffer.ctypes.data

    def __exit__(self, *error: object) -> None:
        self.plan.fields["advance"], self.plan.fields["log"] = self.batch.program.address("advance", 1), 0

    def collect(self) -> None:
        lengths = self.buffer[:, 0]
        count = lengths.argmin()  # the first zero: every logged step has a length
        steps, lengths[:count] = self.buffer[:count].copy(), 0
        self.take([steps], [self.plan.work[: driver.FIRST_ACTION + self.batch.config.structure.action.size, 0].copy()])

    def take(self, steps: list[Array], periods: list[Array]) -> None:
        """Adds periods: the log of each, and its reward and action."""
        self.steps += steps
        self.periods += periods
        self.waiting += sum(map(len, steps))
        if self.waiting > STEPS_AT_ONCE:
            # The last period waits, because only the next shows whether a signal jumps at its end.
            self._convert(len(self.steps) - 1)
            self._check_size(int(self.batch.row("steps")[0]))

    def trace(self, policy: str, seed: int | None, tripped: bool) -> Trace:
        self._convert(len(self.steps))
        self._check_size(self.first)
        config, plant = self.batch.config, self.batch.config.plant
        signals = {name: np.concatenate(self.signals.pop(name)) for name in list(self.signals)}
        units, changing = {"i_leg": "A", **plant.units}, {}

        def is_taken(name: str) -> bool:
            return name in signals or name in changing or name in HELD

        for name in [name for name in self.parameters if name in self.changing]:
            course = np.concatenate(self.parameters[name])
            # A plant may show the parameter itself as a signal, or give its name to something else.
            if is_taken(name) and not np.array_equal(signals.get(name, ()), course):
                changing[own := free_name(f"{name}_parameter", is_taken)] = course
            else:
                changing[own := name] = course
            units.setdefault(own, plant.parameters[name].unit)
        gates = free_name("gate", is_taken) if self.gates else "u"
        signals = changing | signals | ({gates: np.concatenate(self.gates)} if self.gates else {})
        links = np.concatenate(self.links) if self.links else None
        for name, (values, unit) in self._link_signals(signals, links).items():
            signals[own := free_name(name, is_taken)], units[own] = values, unit
        info = {
            "version": TRACE.version, "id": config.id, "plant": plant.name, "policy": policy,
            "seed": None if seed is None else int(seed), "Ts": self._period(), "delay": config.structure[DELAY],
            "tripped": tripped, "parameters": {name: pieces[0][0] for name, pieces in self.parameters.items()},
            "changing": list(changing), "gates": gates, "units": units,
            "statistics": statistics_with(plant.statistics), "waveform": plant.waveform,
            "panels": plant.panels, "plane": plant.plane,
        }  # fmt: skip
        if config.structure.action.levels == 3:
            info["gates_before"] = [config.structure.action.rest] * plant.legs
        structure, bus = config.structure, None
        keywords = {name: float(self.batch.row(Kind.KEYWORD(name))[0]) for name in sorted(structure.varying)}
        if keywords:
            info["episode_keywords"] = keywords
        if structure[DEVICE]:
            assert links is not None
            # It is stored once: as a number, as the signal that it is, or else as one of its own.
            course = links[:, 0] if links.shape[1] == 1 else links
            bus = next((name for name, values in signals.items() if np.array_equal(values, course)), None)
            if bus is None and np.ptp(links):
                signals[bus := free_name("link_voltage", is_taken)], units[bus] = course, "V"
        trace = Trace(np.concatenate(self.times), signals, plain_data(info) | {"options": dict(structure.options)})
        if stage := structure[DEVICE]:
            dead_time = keywords.get(DEAD_TIME.name, 0.0)
            add_losses(trace, stage, bus or float(self.links[0][0, 0]), structure.action.rest, dead_time)
        return trace

    def _link_signals(self, signals: Mapping[str, Array], voltages: Array | None) -> dict[str, tuple[Array, str]]:
        """What the bridge draws from its DC link, with the units. `voltages` has a column for each link."""
        link = link_of(self.batch.program.structure.definition)  # environments that are alike share this one
        if link.remark:
            note(link.remark)
        if link.level is None:
            return {}
        levels, currents = signals["u"] - link.level, signals["i_leg"]
        if voltages is not None and voltages.shape[1] > 1:
            return {"bridge_power": (np.einsum("ij,ij->i", levels * voltages, currents) / 2, "W")}
        current = np.einsum("ij,ij->i", levels, currents) / 2
        power = {} if voltages is None else {"bridge_power": (voltages[:, 0] * current, "W")}
        return {"link_current": (current, "A"), **power}

    def _period(self) -> float:
        return float(self.batch.row(Kind.MODEL("Ts"))[0])

    def _check_size(self, periods: int) -> None:
        """Refuses an episode of `periods` that would outgrow the limit if it went on as it began."""
        pieces = [*self.signals.values(), self.gates, self.links, self.times]
        point = sum(each[0][0].nbytes for each in pieces if each) + 8 * (len(self.changing) + 2)
        points = sum(map(len, self.times)) / self.first
        what = f"{f'{self.among} traces' if self.among > 1 else 'a trace'} of {periods:,} periods"
        cure = "shorten the duration, " + "compare fewer policies, " * (self.among > 1) + "or use evaluate"
        size = self.among * periods * points * point
        check_size(size, f"{what}, at {points:,.0f} points a period,", cure, traces=self.among)

    def _convert(self, count: int) -> None:
        """Turns the first `count` waiting periods into points."""
        t, step, values = self._points()
        end = int(np.searchsorted(step, count))
        step, columns = step[:end], dict(zip(self.names, values[:end].T, strict=True))
        for row in [row for row in self.names if row.kind is Kind.PLANT]:
            course, pieces = columns.pop(row), self.parameters[row.rest]
            moves = np.ptp(course) > 0
            pieces.append(course.copy() if moves else np.broadcast_to(course[0], end))
            if moves or course[0] != pieces[0][0]:
                self.changing.add(row.rest)
        if gates := [columns.pop(row) for row in self.names if row.kind is Kind.GATE]:
            self.gates.append(np.stack(gates, -1))
        if links := [columns.pop(row) for row in self.names if row.kind is Kind.LINK]:
            self.links.append(np.stack(links, -1))
        periods, kind = np.array(self.periods)[step], self.batch.config.structure.action
        action = periods[:, driver.FIRST_ACTION :]
        signals = rows.assemble(dict(columns.items())) | {"step": step + float(self.first)}
        signals["reward"] = periods[:, driver.REWARD]
        signals["action"] = action[:, 0] if kind.choices else np.clip(action, -1, 1)
        if kind.kind in ("cSMC", "zCSA"):
            signals["d0"] = (1 + signals["action"][:, -1]) / 2
        for name, signal in signals.items():
            self.signals[name].append(signal.copy())
        self.times.append(t[:end])
        del self.steps[:count], self.periods[:count]
        self.first, self.waiting = self.first + count, sum(map(len, self.steps))

    def _points(self) -> tuple[Array, Array, Array]:
        """Returns the time, the period's number and the values of each point of the waiting periods.

        Every integration step gives a point at its start and one at its middle. It gives one at its end only if a value
        jumps there, since the next step's start serves otherwise.
        """
        log, counts, Ts = np.concatenate(self.steps), np.array([len(steps) for steps in self.steps]), self._period()
        h, values = log[:, 0], log[:, 1:].reshape(len(log), 3, -1)
        step, last = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - 1
        if self.batch.config.structure.single:  # rounding must not carry a step past its period's end
            h = h * (Ts / np.add.reduceat(h, last - counts + 1))[step]
        before = np.cumsum(h) - h
        start = (self.first + step) * Ts + (before - before[last - counts + 1][step])
        t = np.stack([start, start + h / 2, start + h - JUMP * Ts], -1)
        t[last, 2] = (self.first + step[last] + 1 - JUMP) * Ts
        t[-1, 2] = (self.first + len(counts)) * Ts
        # The link's current jumps with the levels, so it needs a point on either side of each edge.
        levels = [k for k, row in enumerate(self.names) if row.startswith("u.")]
        shown = [k for k, row in enumerate(self.names) if row.kind is not Kind.GATE]
        keep = np.ones(t.shape, np.bool_)
        keep[:-1, 2] = np.any(values[:-1, 0, levels] != values[1:, 0, levels], axis=1)
        keep[last[:-1], 2] = np.any(values[last[:-1], 2][:, shown] != values[last[:-1] + 1, 0][:, shown], axis=1)
        keep[:, 2] &= t[:, 2] > t[:, 1]
        keep[keep] = np.diff(t[keep], append=np.inf) > 0
        return t[keep], np.broadcast_to(step[:, None], t.shape)[keep], values[keep]
