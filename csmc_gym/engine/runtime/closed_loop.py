"""Runs whole episodes of a batch in compiled code, under a policy that is compiled too."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_gym.compiler.dense import Dense
from csmc_gym.engine import driver
from csmc_gym.engine.kernels.elementwise import Elementwise
from csmc_gym.engine.runtime import closed_loop_driver
from csmc_gym.engine.runtime.batch import Batch, Plan, aligned_zeros
from csmc_gym.engine.runtime.closed_loop_driver import GROUP, LAW_LANES
from csmc_gym.engine.runtime.recorder import STEPS_AT_ONCE, Recorder

# Python sees a Ctrl-C only between two calls of compiled code.
PERIODS_AT_ONCE = 1024


class CompiledLaw(NamedTuple):
    """A controller's law as a compiled function.

    Its inputs are the observation's entries that `reads` names, the memory and `constants`, which may have a row for
    each member. Its results are the action and the next memory. If there is a `limit`, finite results are clipped to
    it, and one more result at the end says whether the command is valid.
    """

    reads: Sequence[str]
    function: Elementwise
    constants: NDArray[np.float64]
    limit: float | None = None


class CompiledNetwork(NamedTuple):
    """A compiled network whose inputs are the observation's entries that `reads` names.

    Its outputs are clipped to ±1. For a discrete action, the largest output is the choice instead. With a
    `normalisation`, each input has that array's first row subtracted, is divided by its second row, and is clipped to
    ±`limit`.
    """

    reads: Sequence[str]
    network: Dense
    weights: NDArray[np.float32]
    normalisation: NDArray[np.float64] | None = None
    limit: float | None = None


Compiled = CompiledLaw | CompiledNetwork


class ClosedLoop:
    """Runs the episodes that a batch has just started. Of the observation, only `entries` are kept up to date.

    Its methods return False at an action that is not valid. The policy's own `predict` can then say what is wrong.
    """

    def __init__(self, batch: Batch, policy: Compiled, entries: Sequence[str]) -> None:
        self.batch, self.policy = batch, policy
        self._entries = tuple(dict.fromkeys([*entries, *policy.reads]))
        self._columns = [batch.program.observation_names.index(name) for name in self._entries]
        self._policy_plan = np.zeros(1, closed_loop_driver.POLICY_PLAN)
        self._arrays: dict[str, NDArray[Any]] = {}
        self._set(
            members=batch.members,
            seen=aligned_zeros((GROUP, len(self._entries)), np.float32),
            width=len(self._entries),
            picks=np.array([self._entries.index(name) for name in policy.reads], np.int64),
            pick_count=len(policy.reads),
            actions=aligned_zeros((batch.config.structure.action.size, GROUP)),
            limit=policy.limit or 0.0,
        )
        if isinstance(policy, CompiledLaw):
            self._set_law(policy)
        else:
            self._set_network(policy)
        batch.endings[:] = 0

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                self._arrays[name], value = value, value.ctypes.data
            self._policy_plan[name] = value

    def _set_law(self, law: CompiledLaw) -> None:
        function, checked = law.function, law.limit is not None
        # What the function does not read goes to a spare row.
        rows, spare = {name: k for k, name in enumerate(function.inputs)}, len(function.inputs)
        self._set(
            kernel=function.address,
            inputs=aligned_zeros((GROUP // LAW_LANES, spare + 1, LAW_LANES)),
            input_count=spare + 1,
            places=np.array([rows.get(name, spare) for name in function.columns], np.int64),
            outputs=aligned_zeros((len(function.outputs), LAW_LANES)),
            output_count=len(function.outputs),
            memory_count=len(function.outputs) - len(self._arrays["actions"]) - checked,
            checked=checked,
        )

    def _set_network(self, policy: CompiledNetwork) -> None:
        network = policy.network
        self._set(
            kernel=network.forward_address,
            weights=policy.weights,
            normalisation=0 if policy.normalisation is None else policy.normalisation,
            inputs=aligned_zeros((GROUP, len(policy.reads)), np.float32),
            outputs=aligned_zeros((network.sizes[-1], GROUP), np.float32),
            scratch=aligned_zeros((network.rows, GROUP), np.float32),
        )

    def _begin(self, first: int) -> NDArray[np.float32]:
        """Gives a group its first observations and a fresh memory. Returns its rows of the batch's observations."""
        latest = self.batch.latest[first : first + GROUP]
        self._arrays["seen"][: len(latest)] = latest[:, self._columns]
        if isinstance(self.policy, CompiledLaw):
            inputs, places, constants = self._arrays["inputs"], self._arrays["places"], self.policy.constants
            if constants.ndim == 2:
                members = np.minimum(np.arange(first, first + GROUP), len(constants) - 1)
                constants = constants[members].reshape(len(inputs), LAW_LANES, -1)
            inputs[:] = 0.0
            inputs.transpose(0, 2, 1)[:, :, places[len(places) - constants.shape[-1] :]] = constants
        return latest

    def _plan(self, plan: Plan) -> Plan:
        plan.fields["observe"] = self.batch.program.observing(self._entries, self.batch.lanes)
        return plan

    def run(self) -> bool:
        plan, address = self._plan(Plan(self.batch)), self._policy_plan.ctypes.data
        for first in range(0, self.batch.members, GROUP):
            latest, outcome = self._begin(first), closed_loop_driver.RUNNING
            while outcome == closed_loop_driver.RUNNING:
                outcome = closed_loop_driver.run_group(plan.address, address, first, PERIODS_AT_ONCE, 0)
            if outcome == closed_loop_driver.REFUSED:
                return False
            latest[:, self._columns] = self._arrays["seen"][: len(latest)]
        return True

    def record(self, recorder: Recorder) -> bool:
        """Does what `run` does for a single environment, and passes every integration step to `recorder`."""
        plan, latest, outcome = self._plan(Plan(self.batch)), self._begin(0), closed_loop_driver.RUNNING
        plan.fields["advance"] = self.batch.program.address("record", 1)
        log = np.zeros((STEPS_AT_ONCE + len(recorder.buffer), recorder.buffer.shape[1]))
        self._set(periods=np.empty((PERIODS_AT_ONCE, 1 + driver.FIRST_ACTION + len(self._arrays["actions"]))))
        while outcome == closed_loop_driver.RUNNING:
            plan.fields["log"] = log.ctypes.data
            self._set(room=STEPS_AT_ONCE - recorder.waiting, logged_periods=0)
            outcome = closed_loop_driver.run_group(
                plan.address, self._policy_plan.ctypes.data, 0, PERIODS_AT_ONCE, log.shape[1]
            )
            if outcome == closed_loop_driver.REFUSED:
                return False
            latest[:, self._columns] = self._arrays["seen"][:1]
            periods = self._arrays["periods"][: self._policy_plan["logged_periods"][0]].copy()
            stops = np.cumsum(periods[:, 0], dtype=np.intp).tolist()
            steps, log[: stops[-1], 0] = log[: stops[-1]].copy(), 0.0
            recorder.take([steps[a:b] for a, b in zip([0, *stops], stops, strict=False)], list(periods[:, 1:]))
        return True
