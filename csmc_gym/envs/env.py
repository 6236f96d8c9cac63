"""The single environment, for every id."""

import struct
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from csmc_gym.engine import driver
from csmc_gym.engine.driver import REWARD, step_one
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.faults import note_faults
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.engine.runtime.recorder import Recorder
from csmc_gym.envs.changes import own_options
from csmc_gym.envs.episode_length import prolonging_limit
from csmc_gym.envs.infos import END_REASONS, numbers_at_reset, numbers_of_one
from csmc_gym.envs.members import METADATA, Members, check_render_mode, check_settable, spec_of
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.model.registry import find_plant

FLOAT32, INTEGERS = np.dtype(np.float32), (int, np.int64)
ACTION_OFFSET = 8 * driver.FIRST_ACTION


def check_seed(seed: object) -> int:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number from 0 up, got {seed!r}")
    return int(seed)


def refuse_action(action: object, space: gym.Space[Any]) -> NoReturn:
    if isinstance(space, gym.spaces.Box):
        need = f"finite real numbers of shape {space.shape}"
    elif isinstance(space, gym.spaces.MultiDiscrete):
        need = f"{len(space.nvec)} vector numbers from 0 to {space.nvec[0] - 1}"
    else:
        need = f"one vector number from 0 to {space.n - 1}"  # type: ignore[attr-defined]
    shape = f" of shape {action.shape}" if isinstance(action, np.ndarray) else ""
    with np.printoptions(threshold=8):
        raise ValueError(f"the action must be {need}, got {action!r}{shape}")


def as_action(action: object, space: gym.Space[Any]) -> NDArray[Any]:
    try:
        array = np.asarray(action)
    except (ValueError, TypeError, RuntimeError):
        refuse_action(action, space)
    if array.shape != space.shape or array.dtype.kind not in "fiu":
        refuse_action(action, space)
    return array


class ConverterEnv(Members, gym.Env[NDArray[np.float32], Any]):
    """A converter, simulated from switching edge to switching edge. Make one with `gym.make`."""

    metadata = METADATA

    def __init__(self, plant: str, action: str, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode = check_render_mode(render_mode)
        experiment = Experiment(find_plant(plant), action, keywords)
        if limit := prolonging_limit(experiment):
            experiment = experiment.replace(max_episode_steps=limit)
        self._open(experiment.config)
        self._as_made = experiment
        experiment.give_notes()

    @classmethod
    def of(cls, experiment: Experiment, render_mode: str | None = None, config: Config | None = None) -> "ConverterEnv":
        """It gives no notes. A `config` is that of the experiment, as one run or one member needs it."""
        env = object.__new__(cls)
        env.render_mode, env._as_made = check_render_mode(render_mode), experiment
        env._open(config or experiment.config)
        env.spec = spec_of(experiment)
        return env

    def _open(self, config: Config) -> None:
        self._made, batch = config, Batch(config, 1, 1, driver.NO_RESET, history=self.render_mode is not None)
        self.action_space, self.observation_space = config.structure.action.space(), batch.program.observation_space()
        self._running = False
        self._attach(batch)

    def _attach(self, batch: Batch) -> None:
        """Views of the engine's memory, kept at hand because attribute chains cost as much as the kernel."""
        if getattr(self, "_recorder", None):
            raise ValueError("what can vary cannot change while a trace is recorded; call configure before simulate")
        super()._attach(batch)
        plan, action = batch.plans[0], batch.config.structure.action
        self._address, self._observation = plan.address, batch.latest[0]
        self._work = memoryview(plan.work[:, 0])  # type: ignore[arg-type]
        self._pack, self._shape = struct.Struct(f"{action.size}d").pack_into, self.action_space.shape or None
        self._record_with(None)

    def _follow_status(self) -> None:
        self._running = not self._batch.blocks.item(driver.STATUS)

    def __getstate__(self) -> dict[str, Any]:
        views = ("_address", "_observation", "_work", "_pack", "_renderer", "_recorder")
        return {name: value for name, value in vars(self).items() if name not in views}

    def set_wrapper_attr(self, name: str, value: object, **how: Any) -> Any:
        # A wrapper asks this first, and would then keep the attribute for itself.
        if not hasattr(self, name):
            check_settable(self._batch.config, name)
        return super().set_wrapper_attr(name, value, **how)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        changes = {} if options is None else own_options(self._batch.config, options)
        self._restart(() if seed is None else [check_seed(seed)], changes, None)
        info = {"parameters": self.parameters} if self._reported is None else numbers_at_reset()
        return self._observation.copy(), info

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("call reset before step, and again when an episode has ended")
        # What policies and spaces give goes straight in; at two microseconds a step, every check shows.
        kind = type(action)
        if kind is np.ndarray and action.dtype is FLOAT32 and action.shape == self._shape:
            self._pack(self._work, ACTION_OFFSET, *action.tolist())
        elif kind in INTEGERS and self._shape is None and 0 <= action < 256:
            self._pack(self._work, ACTION_OFFSET, action)
        else:
            self._pack(self._work, ACTION_OFFSET, *as_action(action, self.action_space).ravel().tolist())
        status = step_one(self._address)
        if not (status or self._watched):
            return self._observation.copy(), self._work[REWARD], False, False, {}
        if status == driver.BAD_ACTION:
            refuse_action(action, self.action_space)
        self._running = not status
        if self._recorder:
            self._recorder.collect()
        if self.render_mode == "human":
            self.render()
        if status & driver.NOT_FINITE:
            note_faults(self._batch.config, [status])
        terminated, truncated = bool(status & driver.TERMINATED), bool(status & driver.TRUNCATED)
        if self._reported is None:
            info = {"end_reason": END_REASONS[status]} if status else {}
        else:
            info = numbers_of_one(self._batch.blocks.take(self._reported).tolist(), status)
        return self._observation.copy(), self._work[REWARD], terminated, truncated, info

    def _record_with(self, recorder: Recorder | None) -> None:
        self._recorder: Recorder | None = recorder
        self._watched = recorder is not None or self.render_mode == "human" or self._reported is not None

    def render(self) -> Any:
        frames = self._frames([0])
        return frames and frames[0]

    def close(self) -> None:
        self._close_window()
