"""The native vector environment, for every id."""

import os
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from csmc_gym.base import checks
from csmc_gym.engine import driver
from csmc_gym.engine.kernels.faults import note_faults
from csmc_gym.engine.runtime.adjustment import Mask
from csmc_gym.engine.runtime.batch import Batch, vector_lanes
from csmc_gym.engine.runtime.threads import StepThreads
from csmc_gym.envs.changes import own_options
from csmc_gym.envs.env import as_action, check_seed, refuse_action
from csmc_gym.envs.infos import END_REASONS, EndReasons, FinalObservations, gather, numbers_of_many
from csmc_gym.envs.members import METADATA, Members, check_render_mode, spec_of
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.model.registry import find_plant

MAX_MEMBERS = 2**20
AUTORESET = {
    AutoresetMode.NEXT_STEP: driver.NEXT_STEP,
    AutoresetMode.SAME_STEP: driver.SAME_STEP,
    AutoresetMode.DISABLED: driver.NO_RESET,
}


class ConverterVectorEnv(Members, VectorEnv[Any, Any, Any]):
    """Many converters in one call a step. Make one with `gym.make_vec`."""

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}
    _threads: StepThreads | None = None

    def __init__(
        self,
        plant: str,
        action: str,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,  # gym.make_vec forwards it; there is no checker to disable
        render_mode: str | None = None,
        threads: int = 1,
        **keywords: Any,
    ) -> None:
        count = checks.integer("num_envs", num_envs, 1, MAX_MEMBERS)
        experiment = Experiment(find_plant(plant), action, keywords | {"max_episode_steps": max_episode_steps}, count)
        self._open(experiment, count, autoreset_mode, render_mode, threads)
        experiment.give_notes()

    @classmethod
    def of(
        cls, experiment: Experiment, count: int, autoreset_mode: AutoresetMode = AutoresetMode.NEXT_STEP
    ) -> "ConverterVectorEnv":
        """It gives no notes."""
        envs = object.__new__(cls)
        envs._open(experiment, count, autoreset_mode, None, 1)
        envs.spec = spec_of(experiment)
        return envs

    def _open(
        self, experiment: Experiment, count: int, autoreset_mode: AutoresetMode | str, render_mode: object, threads: int
    ) -> None:
        self.num_envs = self._size = count
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = AutoresetMode(
                checks.choice("autoreset_mode", autoreset_mode, [m.value for m in AUTORESET])
            )
        self.metadata = {**METADATA, "autoreset_mode": autoreset_mode}
        self.autoreset_mode, self.render_mode = autoreset_mode, check_render_mode(render_mode)
        self._as_made = experiment
        self._made = config = experiment.config
        threads, mode = checks.integer("threads", threads, 1, 256), AUTORESET[autoreset_mode]
        batch = Batch(config, self.num_envs, vector_lanes(config), mode, threads=threads, history=bool(render_mode))
        self.single_action_space = config.structure.action.space()
        self.single_observation_space = batch.program.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._shape, self._choices = batch.latest.shape, config.structure.action.choices
        self._finals = np.zeros(self._shape if mode == driver.SAME_STEP else (0, 0), np.float32)
        self._waiting = True  # for a reset
        self._ended: Mask | None = None  # the members that the next step resets
        self._attach(batch)

    def _attach(self, batch: Batch) -> None:
        super()._attach(batch)
        self._rows = np.array([*self._parameter_rows.values()])
        self._mask_keys = [f"_{name}" for name in self._parameter_rows]
        self._close_threads()

    def _follow_status(self) -> None:
        ended, next_step = self._batch.row("status") > 0, self._batch.autoreset == driver.NEXT_STEP
        self._waiting = not next_step and bool(ended.any())
        self._ended = ended if next_step and ended.any() else None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_threads": None, "_renderer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (latest := state.pop("_latest", None)) is not None:  # version 0.1.0 kept it here
            state["_batch"].latest[:] = latest
        super().__setstate__({"_size": state["num_envs"], "_ended": None, **state})

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        changes = own_options(self._batch.config, options, also=("reset_mask",))
        chosen = self._checked_mask("reset_mask", (options or {}).get("reset_mask"))
        if chosen is not None and not self._seeded:
            raise gym.error.ResetNeeded("reset all members once before using reset_mask")
        self._restart(self._seeds(seed), changes, chosen)
        started = np.ones(self.num_envs, np.bool_) if chosen is None else chosen.copy()
        return self._batch.latest[: self.num_envs].copy(), self._reset_infos(started)

    def _seeds(self, seed: object) -> Sequence[int | None]:
        count = self.num_envs
        if not isinstance(seed, list | tuple | np.ndarray):
            return () if seed is None else range(check_seed(seed), check_seed(seed) + count)
        if len(seed) != count:
            raise ValueError(f"a list of seeds needs one for each of the {count} members, got {len(seed)}")
        return [None if each is None else check_seed(each) for each in seed]

    def step(
        self, actions: Any
    ) -> tuple[NDArray[np.float32], NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        if self._waiting:
            raise gym.error.ResetNeeded(
                "call reset before step, and, with autoreset disabled, for each member that ended"
            )
        batch, count = self._batch, self.num_envs
        flat = as_action(actions, self.action_space).astype(np.float64, order="C").ravel()
        if not driver.valid(flat, self._choices):
            refuse_action(actions, self.action_space)
        observations, rewards = np.empty(self._shape, np.float32), np.empty(batch.padded)
        ends = np.zeros((2, batch.padded), np.bool_)
        if len(batch.plans) == 1:
            finished = driver.step_many(batch.plans[0].address, flat, observations, rewards, ends, self._finals)
        else:
            if self._threads is None or self._threads.process != os.getpid():
                self._threads = StepThreads(batch)
            finished = self._threads.step(flat, observations, rewards, ends, self._finals)
        terminated, truncated = ends[0, :count], ends[1, :count]
        infos = {}
        if self._reported is not None:
            infos = self._numeric_infos(self._reported, terminated | truncated if finished else None)
        else:
            if self._ended is not None:
                infos, self._ended = self._start_infos(self._ended), None
            if finished:
                infos |= self._end_infos(terminated | truncated)
        if self.render_mode == "human":
            self.render()
        return observations[:count], rewards[:count], terminated, truncated, infos

    def _reset_infos(self, started: Mask) -> dict[str, Any]:
        if self._reported is not None:
            return numbers_of_many(self._batch, self._reported, started)
        return self._start_infos(started) if started.any() else {}

    def _start_infos(self, started: Mask) -> dict[str, Any]:
        """As Gymnasium gathers infos: beside each key, one with an underscore marks the members that have it."""
        gather(self._batch.blocks, self._rows, started, values := np.zeros((len(self._rows), self.num_envs)))
        parameters = dict(zip(self._parameter_rows, values, strict=False), **dict.fromkeys(self._mask_keys, started))
        return {"parameters": parameters, "_parameters": started}

    def _end_infos(self, done: Mask) -> dict[str, Any]:
        members, reasons, endings = done.nonzero()[0].tolist(), EndReasons(self.num_envs, object), self._batch.endings
        faulty = set()
        for member in members:
            reasons[member] = END_REASONS[status := endings.item(member)]
            if status & driver.NOT_FINITE:
                faulty.add(status)
        if faulty:
            note_faults(self._batch.config, [*faulty])
        infos = self._after_ends(done, members, {"end_reason": reasons, "_end_reason": done.copy()})
        return infos | self._start_infos(done.copy()) if self._batch.autoreset == driver.SAME_STEP else infos

    def _numeric_infos(self, rows: NDArray[np.intp], done: Mask | None) -> dict[str, Any]:
        """A member that this step has reset has the zeros of a reset, as in Gymnasium's own vectors."""
        batch, everyone = self._batch, np.ones(self.num_envs, np.bool_)
        played = everyone
        if self._ended is not None:
            played, self._ended = ~self._ended, None
        if done is None:
            return numbers_of_many(batch, rows, everyone, played)
        members = done.nonzero()[0].tolist()
        note_faults(batch.config, batch.endings[members])
        if batch.autoreset != driver.SAME_STEP:
            return self._after_ends(done, members, numbers_of_many(batch, rows, everyone, played, done))
        finals = self._after_ends(done, members, numbers_of_many(batch, rows, done.copy(), done, done))
        return finals | numbers_of_many(batch, rows, everyone, ~done)

    def _after_ends(self, done: Mask, members: list[int], last: dict[str, Any]) -> dict[str, Any]:
        """Prepares the next step, and puts `last`, the info of the period, where the autoreset mode has it."""
        if self._batch.autoreset == driver.NEXT_STEP:
            self._ended = done
            return last
        if self._batch.autoreset == driver.NO_RESET:
            self._waiting = True
            return last
        finals = FinalObservations(self.num_envs, object)
        for member in members:
            finals[member] = self._finals[member].copy()
        return {"final_obs": finals, "_final_obs": done, "final_info": last, "_final_info": done.copy()}

    def render(self, members: Sequence[int] | None = None) -> Any:
        """A frame of each member, or of those in `members`; "human" shows the first in a window."""
        everyone = range(self.num_envs)
        return self._frames(everyone if members is None else [everyone[k] for k in members])

    def _close_threads(self) -> None:
        if self._threads:
            self._threads.close()
        self._threads = None

    def close_extras(self, **kwargs: Any) -> None:
        self._close_window()
        self._close_threads()
