"""How a policy gets through many episodes: `play` chooses the fastest way in which each starts with a fresh policy."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from csmc_gym.base import note
from csmc_gym.engine import driver
from csmc_gym.engine.kernels.faults import note_faults
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.engine.runtime.closed_loop import ClosedLoop
from csmc_gym.envs.env import ConverterEnv, as_action, refuse_action
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.experiment.feasibility import entries_to_remark_on
from csmc_gym.policies.memory import Memory, keeps_state_itself
from csmc_gym.policies.policy import Act, Runnable

# Wrapped environments that share one call of a network. More would gain little, as the wrappers then take the time.
WRAPPED_AT_ONCE = 64


class _RemembersError(Exception):
    """The policy has changed its own memory, so its episodes cannot run side by side."""


def play(batch: Batch, experiment: Experiment, policy: Runnable, seeds: Sequence[int]) -> None:
    """Runs each member of `batch`, which is of this experiment, through the episode of its seed."""
    episodes, name = _Episodes(batch, experiment, policy, seeds), policy.name
    if keeps_state_itself(policy.core) and not policy.wrappers.layers:
        if not episodes.in_kernel():
            episodes.in_one_vector(policy.actor())
        return
    memory, with_logs, several = policy.memory(), policy.memory(with_logs=True), len(seeds) > 1
    if memory.iterators and several:
        raise ValueError(
            f"{name} keeps its place in a {type(memory.iterators[0]).__name__}, which cannot be started again for "
            "each episode; keep its memory in variables or attributes, or use csmc_gym.simulate"
        )
    note_unseen(name, memory, None)
    try:
        if not _side_by_side(episodes, memory, with_logs):
            with_logs.restore(generators=True)
            episodes.one_by_one(memory)
            if several and memory.changed():
                note(
                    f"{name} keeps memory of its own, so its episodes ran one after another, each from the state "
                    "that it was handed over in. A predict method that keeps it in `state` runs them at once."
                )
        if several and not (memory.is_random or memory.opaque):
            _check_repeatable(episodes, memory)
    finally:
        memory.restore(generators=True)


def finish_episode(env: gym.Env[Any, Any], act: Act, observation: Any) -> tuple[Any, bool]:
    """Steps a single environment to the end. Returns the last observation that was acted on, and whether it tripped."""
    while True:
        following, _, terminated, truncated, _ = env.step(act(observation))
        if terminated or truncated:
            return observation, bool(terminated)
        observation = following


def note_unseen(name: str, memory: Memory, running: ConverterEnv | None) -> None:
    """Says what a policy holds that may spoil its figures. `running` is the environment that the user gave it."""
    if memory.opaque:
        note(
            f"{name} holds a {type(memory.opaque[0]).__name__}, whose content cannot be put back. If it keeps memory "
            "there, its episodes disturb each other; keep that in a list, a deque or an attribute."
        )
    if memory.watched and not any(env is running for env in memory.watched):
        note(
            f"{name} may read the signals or parameters of an environment that it holds, which is not the one that "
            "runs. If it means the running one, these figures are wrong; add them with observations=."
        )


def _side_by_side(episodes: "_Episodes", memory: Memory, with_logs: Memory) -> bool:
    """Runs all episodes at once, unless the policy turns out to need them one by one. Returns whether it did."""
    policy = episodes.policy
    core, wrappers = policy.core, policy.wrappers

    def watched() -> Act:
        act = policy.actor()

        def act_and_look(observations: Any) -> Any:
            actions = act(observations)
            if memory.changed(quick=True):
                raise _RemembersError
            return actions

        return act_and_look

    try:
        if wrappers.layers:
            if memory.may_change or not (keeps_state_itself(core) and core.observation_space.shape):
                return False
            episodes.in_single_envs(WRAPPED_AT_ONCE, watched)
        elif hasattr(core, "predict"):
            # It may be written for one observation, for a batch or for both.
            seen = episodes.start()[: len(episodes.seeds)]
            alone = _tried(policy, seen[-1], episodes.space, with_logs)
            together = _tried(policy, seen, episodes.spaces, with_logs)
            if alone is None:  # it keeps the members apart itself
                episodes.in_one_vector(policy.actor())
                return True
            if together is None or not (memory.is_random or np.allclose(alone, together[-1], atol=1e-4)):
                return False
            episodes.in_one_vector(watched())
        elif memory.may_change or memory.opaque:
            return False  # a look after each step would miss what one member sets and the next clears
        else:
            episodes.in_one_vector(watched())
    except _RemembersError:
        return False
    return not memory.changed()


def _tried(policy: Runnable, seen: Any, space: gym.Space[Any], with_logs: Memory) -> Any:
    try:
        return as_action(policy.actor()(seen.copy()), space).copy()
    except Exception:  # the policy's own; if it fails in every way, it does so again in its episode
        return None
    finally:
        with_logs.restore(generators=True)


def _check_repeatable(episodes: "_Episodes", memory: Memory) -> None:
    """Memory in compiled code or in a file cannot be put back, but it shows."""
    memory.restore()
    with_logs, actions = episodes.policy.memory(with_logs=True), []
    for _ in range(3):
        try:
            actions.append(np.array(episodes.again(), float))
        except Exception:  # the policy's own: it need not accept the same observation twice
            return
        finally:
            with_logs.restore()
    if not np.allclose(actions, actions[0], rtol=0, atol=1e-7, equal_nan=True):
        note(
            f"{episodes.policy.name} gives different actions for the same observation. If it is not meant to "
            "be random, it keeps memory that cannot be put back, as compiled code does; its episodes then disturb "
            "each other and these figures are wrong. Run a fresh copy for each episode with csmc_gym.simulate."
        )


class _Episodes:
    """The ways to fill a batch with its members' episodes. `again` repeats the policy's last call."""

    def __init__(self, batch: Batch, experiment: Experiment, policy: Runnable, seeds: Sequence[int]) -> None:
        self.batch, self.experiment, self.policy, self.seeds = batch, experiment, policy, seeds
        self.space = batch.config.structure.action.space()
        self._last: tuple[Any, bool] = None, False

    @cached_property
    def spaces(self) -> gym.Space[Any]:
        return batch_space(self.space, self.batch.members)

    def again(self) -> Any:
        seen, single = self._last
        return self.policy.actor(single=single)(seen)

    def start(self) -> Any:
        """The first observations, padded."""
        batch = self.batch
        observations = np.empty((batch.padded, len(batch.program.observation_names)), np.float32)
        batch.seed(slice(batch.members), self.seeds)
        batch.reset(np.ones(batch.padded, np.bool_), observations)
        return observations

    def in_kernel(self) -> bool:
        if (form := self.policy.compiled(self.batch.members)) is None:
            return False
        self.batch.latest[:] = self.start()
        if not ClosedLoop(self.batch, form, entries_to_remark_on(self.batch)).run():
            return False  # the policy's own `predict` can then say what is wrong
        note_faults(self.batch.config, self.batch.endings[: self.batch.members])
        return True

    def in_one_vector(self, act: Act) -> None:
        batch, space, observations = self.batch, self.spaces, self.start()
        rewards, ends = np.empty(batch.padded), np.zeros((2, batch.padded), np.bool_)
        no_finals, running = np.empty((0, 0), np.float32), batch.members
        first = observations.copy()
        while running:
            actions = act(seen := observations[: batch.members])
            flat = as_action(actions, space).astype(np.float64, order="C").ravel()
            if not driver.valid(flat, batch.config.structure.action.choices):
                refuse_action(actions, space)
            observations = np.empty_like(observations)
            running -= driver.step_many(batch.plans[0].address, flat, observations, rewards, ends, no_finals)
            if 0 < running < batch.members:  # a member that has tripped can diverge, which no policy need cope with
                ended = ends[0].nonzero()[0]
                observations[ended] = first[ended]
        note_faults(batch.config, batch.endings[: batch.members])
        self._last = seen, False

    def one_by_one(self, memory: Memory) -> None:
        wrappers, inner = self.policy.wrappers, None
        for member, seed in enumerate(self.seeds):
            # A wrapper may have configured the environment under it.
            if inner is None or wrappers.layers or any(map(np.ndim, self.batch.config.given.values())):
                inner = self._single(member)
            memory.restore()
            env = wrappers.around(inner)
            self._last = finish_episode(env, self.policy.actor(single=True), env.reset(seed=seed)[0])[0], True
            self._keep(member, inner)

    def in_single_envs(self, width: int, fresh_actor: Callable[[], Act]) -> None:
        wrappers = self.policy.wrappers
        for first in range(0, len(self.seeds), width):
            inners = {member: self._single(member) for member in range(first, min(first + width, len(self.seeds)))}
            running = {member - first: wrappers.around(inner) for member, inner in inners.items()}
            act, rows = fresh_actor(), [env.reset(seed=self.seeds[first + k])[0] for k, env in running.items()]
            while running:
                actions = act(seen := np.stack(rows))
                for k, env in list(running.items()):
                    rows[k], _, terminated, truncated, _ = env.step(actions[k])
                    if terminated or truncated:
                        del running[k]
            for member, inner in inners.items():
                self._keep(member, inner)
        self._last = seen, False

    def _single(self, member: int) -> ConverterEnv:
        return ConverterEnv.of(self.experiment, config=self.batch.config.of_member(member))

    def _keep(self, member: int, env: ConverterEnv) -> None:
        if not env._batch.row("status")[0]:
            raise ValueError(
                f"a wrapper of {self.policy.name} ended an episode early, so its figures would not be of the "
                "same episodes as the others'; leave that wrapper out, or use csmc_gym.simulate"
            )
        block, lane = divmod(member, self.batch.lanes)
        self.batch.blocks[block, :, lane] = env._batch.blocks[0, :, 0]
        self.batch.history[member] = env._batch.history[0]
