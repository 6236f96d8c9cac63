"""Recording every integration step of a single environment, and turning that log into a trace."""

import numpy as np

from csmc_gym.engine import driver, rows
from csmc_gym.engine.advance import STEP_CAP
from csmc_gym.engine.batch import Batch
from csmc_gym.model.row_kinds import Kind, Row
from csmc_gym.traces.metrics import STATISTICS, Array
from csmc_gym.traces.trace import JUMP, Trace

# Beyond STEP_CAP, each segment and each timer of the bridge can add a step.
MOST_STEPS = STEP_CAP + 256


class Recorder:
    """While entered, the batch runs the kernel that logs, and `collect` must follow each step."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.plan = batch, batch.plans[0]
        self.names = batch.program.recording.logged
        self.buffer = np.zeros((MOST_STEPS, 1 + 3 * len(self.names)))
        self.steps: list[Array] = []
        self.periods: list[Array] = []

    def __enter__(self) -> None:
        self.plan.fields["advance"] = self.batch.program.address("record", 1)
        self.plan.fields["log"] = self.buffer.ctypes.data

    def __exit__(self, *error: object) -> None:
        self.plan.fields["advance"], self.plan.fields["log"] = self.batch.program.address("advance", 1), 0

    def collect(self) -> None:
        lengths = self.buffer[:, 0]
        count = lengths.argmin()  # the first zero: every logged step has a length
        self.steps.append(self.buffer[:count].copy())
        lengths[:count] = 0
        self.periods.append(self.plan.work[: driver.FIRST_ACTION + self.batch.config.structure.action.size, 0].copy())

    def trace(self, policy: str, seed: int | None, tripped: bool) -> Trace:
        config, plant = self.batch.config, self.batch.config.plant
        Ts = float(self.batch.row(Kind.MODEL("Ts"))[0])
        t, step, values = self._points(Ts)
        columns = dict(zip(self.names, values.T, strict=True))
        parameters = {row.rest: columns.pop(row) for row in map(Row, self.names) if row.kind is Kind.PLANT}
        changing = {name: course for name, course in parameters.items() if np.ptp(course) > 0}
        periods = np.array(self.periods)[step]
        action = periods[:, driver.FIRST_ACTION :]
        signals = changing | rows.assemble(columns) | {"step": step.astype(float), "reward": periods[:, driver.REWARD]}
        signals["action"] = action[:, 0] if config.structure.action.choices else np.clip(action, -1, 1)
        if config.structure.action.kind in ("cSMC", "zCSA"):
            signals["d0"] = (1 + signals["action"][:, -1]) / 2
        units = {"i_leg": "A", **{name: plant.parameters[name].unit for name in changing}, **plant.units}
        info = {
            "id": config.id, "plant": plant.name, "options": dict(config.structure.options), "policy": policy,
            "seed": None if seed is None else int(seed), "Ts": Ts, "delay": config.structure.delay, "tripped": tripped,
            "parameters": {name: float(course[0]) for name, course in parameters.items()}, "changing": list(changing),
            "units": units, "statistics": {**STATISTICS, **plant.statistics}, "waveform": plant.waveform,
            "panels": plant.panels, "plane": plant.plane,
        }  # fmt: skip
        return Trace(t, {name: np.ascontiguousarray(values) for name, values in signals.items()}, info)

    def _points(self, Ts: float) -> tuple[Array, Array, Array]:
        """Times, periods and values: each step's start and middle, and its end where the next does not start there."""
        log, counts = np.concatenate(self.steps), np.array([len(steps) for steps in self.steps])
        h, values = log[:, 0], log[:, 1:].reshape(len(log), 3, -1)
        step, last = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - 1
        before = np.cumsum(h) - h
        start = step * Ts + (before - before[last - counts + 1][step])
        t = np.stack([start, start + h / 2, (step + 1 - JUMP) * Ts], -1)
        t[-1, 2] = len(counts) * Ts
        smooth = [k for k, name in enumerate(self.names) if not name.startswith("u.")]
        keep = np.ones(t.shape, np.bool_)
        keep[:-1, 2] = False
        keep[last[:-1], 2] = np.any(values[last[:-1], 2][:, smooth] != values[last[:-1] + 1, 0][:, smooth], axis=1)
        keep[:, 2] &= t[:, 2] > t[:, 1]
        keep[keep] = np.diff(t[keep], append=np.inf) > 0
        return t[keep], np.broadcast_to(step[:, None], t.shape)[keep], values[keep]
