"""The kernel for one control period: modulate, integrate from edge to edge, reward, and decide the episode's end."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from csmc_gym.base.vectors import Value, largest
from csmc_gym.compiler.llvm import Kernel
from csmc_gym.compiler.tracing import call, repeat
from csmc_gym.compiler.values import Real, flag, variable
from csmc_gym.engine import driver
from csmc_gym.engine.kernels import balancing, bridge, faults, losses, meter, precision, report, rows
from csmc_gym.engine.kernels.bridge import DEAD_TIME, DELAY
from csmc_gym.engine.kernels.clamps import Clamps
from csmc_gym.engine.kernels.config import Structure
from csmc_gym.engine.kernels.definition import is_users
from csmc_gym.engine.kernels.integrator import (
    STEP_CAP,
    STEP_LIMIT,
    State,
    Step,
    before_bounds,
    fastest_rate,
    longest_step,
    runge_kutta,
    squared_error,
)
from csmc_gym.engine.kernels.link import link_of
from csmc_gym.engine.kernels.losses import DEVICE
from csmc_gym.engine.kernels.reward import LOSS_WEIGHT, REWARD, prices_losses, reward_of
from csmc_gym.model.plant import Plant, overrides
from csmc_gym.model.row_kinds import Kind

# How many of the period's steps were shortened for a bound.
SHORT = Kind.WORK("short_steps")


class Period:
    """Traces one control period into `kernel`.

    With `recording`, each integration step also logs its length, the legs' levels and the signals.
    """

    def __init__(self, structure: Structure, roles: precision.Roles, *, recording: bool = False) -> None:
        self.structure, self.plant, self.recording = structure, structure.plant, recording
        self.p, self.roles = rows.true_parameters(self.plant), roles
        self.memory = rows.read(Kind.MEMORY, self.plant.memory)
        self.clamps = Clamps(self.plant, self.p)
        self.logged: list[str] = []
        # A user's own leg currents can be NaN while the states are not.
        own_currents = is_users(self.plant) and overrides(self.plant, Plant.leg_currents)
        self._peak: Callable[..., Value] = partial(faults.peak, self.plant) if own_currents else largest
        stage = structure[DEVICE] if structure.keeps_ledger or prices_losses(structure) else None
        self.books = losses.Books(structure, stage, self.p) if stage else None
        self.kernel = self._trace()

    def _state(self, values: Mapping[str, Value]) -> State:
        return {name: values[Kind.STATE(name)] for name in self.plant.states} | self.memory

    def _trace(self) -> Kernel:
        structure, plant, p = self.structure, self.plant, self.p
        step, status = variable("step"), variable("status")
        action = [Kind.WORK.read("action", k) for k in range(structure.action.size)]
        direction = rows.read(Kind.PROGRESS, {"direction": complex})["direction"]
        pulses = structure.action.pulses(action, direction, balancing.known(structure))
        command = bridge.shape(structure, pulses, step + structure[DELAY] // 1)
        commands = [command, *bridge.read_queue(structure)]

        kept: State = {Kind.STATE(name): value for name, value in rows.read(Kind.STATE, plant.states).items()}
        kept |= {name: variable(name) for name in bridge.gates_at_rest(structure)}
        longest = np.maximum(STEP_LIMIT / fastest_rate(plant, self._state(kept), p), p.Ts / STEP_CAP)
        values = kept | {"error": 0.0, "edges": 0.0, "peak": 0.0}
        values |= meter.cleared(structure) if structure.metered else {}
        values |= precision.cleared(self.roles) | (self.books.cleared() if self.books else {})
        values |= {SHORT: 0.0} if self.clamps.bounds else {}
        for segment in bridge.playing(structure, commands):
            body = partial(self._integrate, segment, longest)
            values = repeat({**values, "left": segment.share * p.Ts}, lambda v: v["left"] > 0, body)

        x = rows.true_state(self._state(values))
        finite = np.isfinite(values["error"] + sum(abs(x[n].real) + abs(x[n].imag) for n in plant.states))
        if self._peak is not largest:
            finite &= np.isfinite(values["peak"])
        overcurrent = values["peak"] > p.i_trip
        terminated = overcurrent | flag(call(plant.tripped, x, p)) | ~finite
        trip = np.where(overcurrent, driver.TERMINATED | driver.OVERCURRENT, driver.TERMINATED * terminated)
        trip = np.where(finite, trip, faults.ENDED)
        watts = self.books.watts(values, self._state(kept)) if self.books and prices_losses(structure) else None
        error = np.sqrt(values["error"] / p.Ts)
        reward = np.where(finite, reward_of(structure, x, error, values["edges"], watts), 0.0)
        if structure[REWARD] or structure[LOSS_WEIGHT] or is_users(plant):
            bad = ~np.isfinite(reward)
            trip, reward = np.where(bad, faults.ENDED | faults.IN_REWARD, trip), np.where(bad, 0.0, reward)
            if is_users(plant):
                trip = np.where(variable(faults.BAD_SAMPLE) > 0, faults.ENDED | faults.IN_SAMPLE, trip)
            terminated = trip > 0
        ended = trip + driver.TRUNCATED * (step + 1 >= variable("steps"))
        stores = {name: values[name] for name in kept} | bridge.write_queue(structure, commands)
        stores |= {Kind.APPLIED(leg): mean for leg, mean in enumerate(bridge.mean_levels(structure, commands))}
        stores |= {"step": step + 1, "status": np.where(status > 0, driver.STALE, ended), Kind.WORK("reward"): reward}
        if structure.has(report.INFO):
            # A falling current is at its peak when the period begins.
            at_start = rows.leg_currents(plant, rows.true_state(self._state(kept)), p)
            peak = self._peak([values["peak"], *map(abs, at_start)])
            stores |= report.of_period(structure, peak, error, values["edges"])
        if structure.metered:
            stores |= meter.totals(structure, values, reward, terminated)
        if self.books and structure.keeps_ledger:
            stores |= self.books.totals(values, self._state(kept), meter.in_window())
        due = (step + 1 + driver.TOLERANCE) * p.Ts >= variable("due")
        kernel = Kernel(rows.flatten(stores), alarm=[due.node])
        if structure.single:
            exact = precision.exact_states(plant, self.roles, self._state(kept), p, longest, values)
            kernel.stores |= rows.flatten(exact)
            # The fastest rate is estimated from finite differences, which need double precision.
            estimated = is_users(plant) or not overrides(plant, Plant.fastest_rate)
            kernel.doubles = precision.doubles_of(kernel, self.roles, [longest.node] * estimated)
        return kernel

    def _integrate(self, segment: bridge.Segment, longest: Value, values: State) -> tuple[State, list[Value]]:
        plant, p = self.plant, self.p
        x = self._state(values)
        currents = rows.leg_currents(plant, rows.true_state(x), p)
        longest = longest_step(plant, x, p, longest, values["left"] == segment.share * p.Ts)
        # The last step may be up to 1 % too long, so that rounding does not leave a tiny step after it.
        h = np.where(values["left"] < 1.01 * longest, values["left"], longest)

        def shortened(levels: list[Value], h: Value) -> Value:
            if not self.clamps.bounds:
                return h
            return before_bounds(self.clamps, x, bridge.voltage(plant, levels), h, values[SHORT])

        legs = bridge.switch(self.structure, values, segment.levels, currents, h, shortened)
        step = runge_kutta(plant, x, bridge.voltage(plant, legs.levels), p, legs.h, self.clamps)
        after = rows.leg_currents(plant, rows.true_state(step.end), p)
        changed = {Kind.STATE(name): step.end[name] for name in plant.states} | legs.gates
        left = values["left"] - legs.h
        changed |= {
            "left": left if legs.h is h else np.where(left > bridge.rounding(self.structure, legs.h), left, 0.0),
            "error": values["error"] + step.integral(lambda x: squared_error(plant, x, p)),
            "edges": values["edges"] + sum(legs.edges),
            "peak": self._peak([values["peak"], *map(abs, after)]),
        }
        if self.clamps.bounds:
            changed[SHORT] = values[SHORT] + (legs.h < h)
        if self.roles.slow:
            changed |= precision.accumulate(self.roles, values, step)
        if self.structure.metered:
            changed |= meter.accumulate(self.structure, p, values, step, legs.edges, currents)
        if self.books:
            changed |= self.books.accumulate(values, step, legs)
        return changed, self._log(step, legs) if self.recording else []

    def _log(self, step: Step, legs: bridge.Switching) -> list[Value]:
        log: list[Value] = [step.h]
        changing = {name: self.p[name] for name in rows.of_kind(self.plant, ("component", "load", "reference"))}
        # With dead time, a leg's level follows its current as well as its gate.
        gates = [Kind.GATE(leg, "level") for leg in range(self.plant.legs) if self.structure.has(DEAD_TIME)]
        link = link_of(self.structure.definition)
        for x in (step.start, step.middle, step.end):
            signals = rows.signals(self.plant, rows.true_state(x), self.p) | {"u": tuple(legs.levels)}
            nodes = rows.flatten(signals) | rows.flatten(changing, Kind.PLANT)
            nodes |= rows.flatten({row: legs.gates[row] for row in gates})
            if link.source is not None:
                voltages = [voltage.node for voltage in link.voltages(self.plant, rows.true_state(x), self.p)]
                shared = len(set(voltages)) == 1
                nodes |= {Kind.LINK(leg): node for leg, node in enumerate(voltages[:1] if shared else voltages)}
            self.logged = list(nodes)
            log += map(Real, nodes.values())
        return log
