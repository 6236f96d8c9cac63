"""Traces the kernels of one structure, gives each of their rows a place in memory, and compiles them."""

from contextlib import suppress
from dataclasses import fields, replace
from functools import cached_property, lru_cache
from typing import Any

import gymnasium as gym
import numpy as np

from csmc_gym.compiler import graph, machine
from csmc_gym.compiler.analysis import slow_results
from csmc_gym.compiler.llvm import Kernel, print_kernel
from csmc_gym.compiler.tracing import TraceError, call
from csmc_gym.engine import driver
from csmc_gym.engine.kernels import episode, precision, rows
from csmc_gym.engine.kernels.advance import Period
from csmc_gym.engine.kernels.config import Structure
from csmc_gym.engine.kernels.elementwise import Elementwise
from csmc_gym.engine.kernels.integrator import fastest_rate
from csmc_gym.engine.kernels.probes import trace_probes
from csmc_gym.engine.kernels.reward import REWARD
from csmc_gym.engine.kernels.sample import chosen, sample_kernel
from csmc_gym.model.plant import declares_link
from csmc_gym.model.row_kinds import PARAMETERS, TRANSIENT, Kind, Row


class Program:
    """The kernels of one structure, and the places of their rows.

    A row that lasts from step to step is in `rows`, and every block has it. A row that lasts only one step is in
    `work_rows`, and the blocks share one work area for those.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, plant = structure, structure.plant
        with graph.tracing():
            self.probes = trace_probes(structure)
        self.roles = precision.roles_of(structure)
        with graph.tracing():
            advance = Period(structure, self.roles).kernel
        with graph.tracing():
            observe, self.entries = sample_kernel(structure)
        if structure.single:
            observe.doubles = precision.doubles_of(observe, self.roles)
        self.observation_names = tuple(chosen(structure, self.entries))
        with graph.tracing():
            start, self.events = episode.start_kernel(structure)
            retune = episode.retune_kernel(structure, self.events)
            x = rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory)
            p = rows.true_parameters(plant)
            self._signals = rows.flatten(rows.signals(plant, rows.true_state(x), p))
            self._rate = rows.flatten({"rate": fastest_rate(plant, x, p)})
            # Only a Duty id or a trace needs these, but they are frozen with the rest.
            for method in [plant.first_command, *[plant.link_voltage] * declares_link(plant)]:
                with suppress(TraceError):
                    call(method, rows.true_state(x), p)

        applied_is_read = any(Row(name).kind is Kind.APPLIED for name in observe.inputs())
        for kernel in (advance, start):
            kernel.stores = {
                k: v for k, v in kernel.stores.items() if applied_is_read or Row(k).kind is not Kind.APPLIED
            }
        derive = _hoisted({"advance": advance, "observe": observe})
        self.kernels = {"advance": advance, "observe": observe, "retune": retune, "derive": derive, "start": start}
        # The rows of the kernels that run every step come first, so that they share cache lines and pages.
        names = [
            *driver.FIXED_ROWS,
            Kind.WORK("reward"),
            *(Kind.WORK("action", k) for k in range(structure.action.size)),
        ]
        names += [Kind.WORK(what, name) for name in structure.scheduled for what in ("scheduled", "slope")]
        names += [name for kernel in self.kernels.values() for name in (*kernel.inputs(), *kernel.stores)]
        every = [Row(name) for name in dict.fromkeys(names)]
        self.rows: dict[str, int] = {row: k for k, row in enumerate(r for r in every if r.kind not in TRANSIENT)}
        self.work_rows: dict[str, int] = {row: k for k, row in enumerate(r for r in every if r.kind in TRANSIENT)}
        self.kernel_inputs = {name: list(map(Row, kernel.inputs())) for name, kernel in self.kernels.items()}
        self._addresses: dict[tuple[Any, int], int] = {}

    def observation_space(self) -> gym.Space[Any]:
        bounds = np.array([self.entries[name].bound for name in self.observation_names], np.float32)
        return gym.spaces.Box(-bounds, bounds)

    def ir(self, name: str, lanes: int) -> str:
        kernel: Kernel = self.recording.kernel if name == "record" else self.kernels[name]
        return self._printed(kernel, lanes)

    def _printed(self, kernel: Kernel, lanes: int) -> str:
        places = {row: (0, k) for row, k in self.rows.items()} | {row: (1, k) for row, k in self.work_rows.items()}
        return print_kernel(kernel, places, lanes)

    def address(self, name: str, lanes: int) -> int:
        if (name, lanes) not in self._addresses:
            self._addresses[name, lanes] = machine.load(self.ir(name, lanes))
        return self._addresses[name, lanes]

    def observing(self, names: tuple[str, ...], lanes: int) -> int:
        """Returns the address of an `observe` kernel that computes only these entries of the observation."""
        if (names, lanes) not in self._addresses:
            whole = self.kernels["observe"]
            table = [whole.table[self.observation_names.index(name)] for name in names]
            self._addresses[names, lanes] = machine.load(self._printed(replace(whole, table=table), lanes))
        return self._addresses[names, lanes]

    @cached_property
    def recording(self) -> Period:
        """A version of `advance` with the same arithmetic, which also logs every integration step."""
        with graph.tracing():
            period = Period(self.structure, self.roles, recording=True)
        period.kernel.stores = {name: period.kernel.stores[name] for name in self.kernels["advance"].stores}
        return period

    @cached_property
    def signals(self) -> Elementwise:
        return Elementwise(self._signals)

    @cached_property
    def rate(self) -> Elementwise:
        return Elementwise(self._rate)

    @cached_property
    def started(self) -> Elementwise:
        """The rows that `start` writes, for looking at episodes before they run."""
        return Elementwise(self.kernels["start"].stores)


def _hoisted(kernels: dict[str, Kernel]) -> Kernel:
    """Moves what depends on parameters alone out of the kernels, into one that runs when the parameters change."""
    for name, kernel in kernels.items():
        results = slow_results(kernel.nodes(), lambda row: Row(row).kind in PARAMETERS)
        kernel.kept = {node: Kind.DERIVED(name, k) for k, node in enumerate(results)}
    return Kernel({row: node for kernel in kernels.values() for node, row in kernel.kept.items()})


@lru_cache(maxsize=64)
def _programs_like(*key: Any) -> list[Program]:
    return []


def program_for(structure: Structure) -> Program:
    """Returns the program for a structure. An earlier one is reused if the user's code still traces the same."""
    reward: Any = structure[REWARD]
    bare = structure.having(REWARD, None)
    plain = [getattr(bare, each.name) for each in fields(bare) if each.compare]
    latest = _programs_like(*plain, reward is None, structure.definition.key)
    for program in latest:
        earlier = program.structure
        if structure.definition.agrees_with(earlier.definition) and (not reward or reward.agrees_with(earlier[REWARD])):
            return program
    program = Program(structure)
    latest[:] = [program]
    return program
