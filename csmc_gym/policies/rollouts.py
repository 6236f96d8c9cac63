"""How a policy gets through many episodes: `play` chooses the fastest way in which each starts with a fresh policy."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from csmc_gym.base import note
from csmc_gym.engine import driver
from csmc_gym.engine.kernels.faults import note_faults
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.envs.env import ConverterEnv, as_action, refuse_action, single_env
from csmc_gym.envs.vector_env import ConverterVectorEnv
from csmc_gym.policies.acting import actor
from csmc_gym.policies.in_kernel import compiled_form, play_in_kernel
from csmc_gym.policies.memory.search import Memory, is_known
from csmc_gym.policies.wrapped import as_built, parts_of, policy_name

Act = Callable[[Any], Any]
# Wrapped environments that share one call of a network. More would gain little, as the wrappers then take the time.
WRAPPED_AT_ONCE = 64


class _RemembersError(Exception):
    """The policy has changed its own memory, so its episodes cannot run side by side."""


def play(batch: Batch, envs: ConverterVectorEnv, policy: Any, seeds: Sequence[int]) -> None:
    """Runs each member of `batch` through the episode of its seed. `envs` describes them, and is left as it is."""
    policy = as_built(policy)
    act, episodes = actor(policy, envs), _Episodes(batch, envs, policy, seeds)
    core, wrappers = parts_of(policy)
    if is_known(core) and not wrappers.layers:
        if not episodes.in_kernel():
            episodes.in_one_vector(act)
        return

    memory, with_logs = memory_of(policy), memory_of(policy, with_logs=True)
    if memory.iterators and len(seeds) > 1:
        raise ValueError(
            f"{policy_name(policy)} keeps its place in a {type(memory.iterators[0]).__name__}, which cannot be started "
            "again for each episode; keep its memory in variables or attributes, or use csmc_gym.simulate"
        )
    note_other_environment(policy, memory, None)
    try:
        if not _side_by_side(episodes, memory, with_logs):
            with_logs.restore(generators=True)
            episodes.one_by_one(memory)
            if len(seeds) > 1 and memory.changed():
                note(
                    f"{policy_name(policy)} keeps memory of its own, so its episodes ran one after another, each from "
                    "the state that it was handed over in. A predict method that keeps it in `state` runs them at once."
                )
        if len(seeds) > 1 and not memory.is_random:
            _check_repeatable(episodes, memory)
    finally:
        memory.restore(generators=True)


def memory_of(policy: Any, with_logs: bool = False) -> Memory:
    """A policy's memory, with whatever its wrappers keep outside their own attributes."""
    core, wrappers = parts_of(policy)
    inside = [part for layer in wrappers.layers for part in (type(layer.wrapper), *vars(layer.wrapper).values())]
    return Memory(core, *inside, with_logs=with_logs)


def note_other_environment(policy: Any, memory: Memory, running: ConverterEnv | None) -> None:
    if memory.watched and not any(env is running for env in memory.watched):
        note(
            f"{policy_name(policy)} may read the signals or parameters of an environment that it holds, which is not "
            "the one that runs. If it means the running one, these figures are wrong; add them with observations=."
        )


def _side_by_side(episodes: "_Episodes", memory: Memory, with_logs: Memory) -> bool:
    """Runs all episodes at once, unless the policy turns out to need them one by one. Returns whether it did."""
    policy, envs = episodes.policy, episodes.envs
    core, wrappers = parts_of(policy)

    def watched() -> Act:
        act = actor(policy)

        def act_and_look(observations: Any) -> Any:
            actions = act(observations)
            if memory.changed(quick=True):
                raise _RemembersError
            return actions

        return act_and_look

    try:
        if wrappers.layers:
            if memory.may_change or not (is_known(core) and core.observation_space.shape):
                return False
            episodes.in_single_envs(WRAPPED_AT_ONCE, watched)
        elif hasattr(core, "predict"):
            # It may be written for one observation, for a batch or for both.
            seen = episodes.start()[: envs.num_envs]
            alone = _tried(policy, seen[-1], envs.single_action_space, with_logs)
            together = _tried(policy, seen, envs.action_space, with_logs)
            if alone is None:  # it keeps the members apart itself
                episodes.in_one_vector(actor(policy))
                return True
            if together is None or not (memory.is_random or np.allclose(alone, together[-1], atol=1e-4)):
                return False
            episodes.in_one_vector(watched())
        elif memory.may_change:  # a look after each step would miss what one member sets and the next clears
            return False
        else:
            episodes.in_one_vector(watched())
    except _RemembersError:
        return False
    return not memory.changed()


def _tried(policy: Any, seen: Any, space: gym.Space[Any], with_logs: Memory) -> Any:
    try:
        return as_action(actor(policy)(seen.copy()), space).copy()
    except Exception:  # the policy's own; if it fails in every way, it does so again in its episode
        return None
    finally:
        with_logs.restore(generators=True)


def _check_repeatable(episodes: "_Episodes", memory: Memory) -> None:
    """Memory in compiled code or in a file cannot be put back, but it shows."""
    memory.restore()
    with_logs, actions = memory_of(episodes.policy, with_logs=True), []
    for _ in range(3):
        try:
            actions.append(np.array(episodes.again(), float))
        except Exception:  # the policy's own: it need not accept the same observation twice
            return
        finally:
            with_logs.restore()
    if not np.allclose(actions, actions[0], rtol=0, atol=1e-7, equal_nan=True):
        note(
            f"{policy_name(episodes.policy)} gives different actions for the same observation. If it is not meant to "
            "be random, it keeps memory that cannot be put back, as compiled code does; its episodes then disturb "
            "each other and these figures are wrong. Run a fresh copy for each episode with csmc_gym.simulate."
        )


class _Episodes:
    """The ways to fill a batch with its members' episodes. `again` repeats the policy's last call."""

    def __init__(self, batch: Batch, envs: ConverterVectorEnv, policy: Any, seeds: Sequence[int]) -> None:
        self.batch, self.envs, self.policy, self.seeds = batch, envs, policy, seeds
        self._last: tuple[Any, bool] = None, False

    def again(self) -> Any:
        seen, single = self._last
        return actor(self.policy, single=single)(seen)

    def start(self) -> Any:
        """The first observations, padded."""
        batch = self.batch
        observations = np.empty((batch.padded, len(batch.program.observation_names)), np.float32)
        batch.seed(slice(batch.members), self.seeds)
        batch.reset(np.ones(batch.padded, np.bool_), observations)
        return observations

    def in_kernel(self) -> bool:
        if (form := compiled_form(self.policy, self.batch.members)) is None:
            return False
        self.batch.latest[:] = self.start()
        return play_in_kernel(self.batch, form)

    def in_one_vector(self, act: Act) -> None:
        batch, space, observations = self.batch, self.envs.action_space, self.start()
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
        wrappers, inner = parts_of(self.policy)[1], None
        for member, seed in enumerate(self.seeds):
            # A wrapper may have configured the environment under it.
            inner = self._single(member, None if wrappers.layers else inner)
            memory.restore()
            env, act, ended = wrappers.around(inner), actor(self.policy, single=True), False
            observation, _ = env.reset(seed=seed)
            while not ended:
                observation, _, terminated, truncated, _ = env.step(act(seen := observation))
                ended = terminated or truncated
            self._keep(member, inner)
        self._last = seen, True

    def in_single_envs(self, width: int, fresh_actor: Callable[[], Act]) -> None:
        wrappers = parts_of(self.policy)[1]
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

    def _single(self, member: int, spare: ConverterEnv | None = None) -> ConverterEnv:
        config = self.batch.config
        if spare is not None and not any(map(np.ndim, config.given.values())):
            return spare
        env = single_env(config, member)
        env.spec = self.envs.spec
        return env

    def _keep(self, member: int, env: ConverterEnv) -> None:
        if not env._batch.row("status")[0]:
            raise ValueError(
                f"a wrapper of {policy_name(self.policy)} ended an episode early, so its figures would not be of the "
                "same episodes as the others'; leave that wrapper out, or use csmc_gym.simulate"
            )
        block, lane = divmod(member, self.batch.lanes)
        self.batch.blocks[block, :, lane] = env._batch.blocks[0, :, 0]
        self.batch.history[member] = env._batch.history[0]
