"""The native vector environment, for every id."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from csmc_gym.base import checks
from csmc_gym.engine import driver
from csmc_gym.engine.batch import RENDERED_MEMBERS, VECTOR_LANES, Batch
from csmc_gym.engine.crew import Crew
from csmc_gym.envs.env import METADATA, as_action, check_seed, observation_space, refuse_action
from csmc_gym.envs.keywords import MAX_PERIODS, configure
from csmc_gym.envs.origin import Origin, origin
from csmc_gym.model.registry import find_plant
from csmc_gym.model.row_kinds import Kind

if TYPE_CHECKING:
    from csmc_gym.envs.rendering import Renderer

MAX_MEMBERS = 2**20
AUTORESET = {
    AutoresetMode.NEXT_STEP: driver.NEXT_STEP,
    AutoresetMode.SAME_STEP: driver.SAME_STEP,
    AutoresetMode.DISABLED: driver.NO_RESET,
}


class ConverterVectorEnv(VectorEnv[Any, Any, Any]):
    """Many converters in one call a step. Make one with `gym.make_vec`."""

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}
    _origin = Origin()  # a pickle of an earlier release has none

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
        self.num_envs = checks.integer("num_envs", num_envs, 1, MAX_MEMBERS)
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = AutoresetMode(
                checks.choice("autoreset_mode", autoreset_mode, [m.value for m in AUTORESET])
            )
        if render_mode is not None:
            checks.choice("render_mode", render_mode, METADATA["render_modes"])
        self.metadata = {**METADATA, "autoreset_mode": autoreset_mode}
        self.autoreset_mode, self.render_mode = autoreset_mode, render_mode
        config = configure(find_plant(plant), action, keywords, self.num_envs)
        self._origin = origin(config.structure.plant_type, keywords, ())
        if max_episode_steps is not None:
            limit = checks.integer("max_episode_steps", max_episode_steps, 1, MAX_PERIODS)
            config = replace(config, given={**config.given, Kind.GIVEN("step_limit"): limit})
        threads, mode = checks.integer("threads", threads, 1, 256), AUTORESET[autoreset_mode]
        self._batch = batch = Batch(
            config, self.num_envs, VECTOR_LANES, mode, threads=threads, history=bool(render_mode)
        )
        self.single_action_space, self.single_observation_space = (
            config.structure.action.space(),
            observation_space(batch),
        )
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._shape = batch.padded, len(self.observation_names)
        self._choices = config.structure.action.choices
        self._finals = np.zeros(self._shape if mode == driver.SAME_STEP else (0, 0), np.float32)
        self._waiting = True  # for a reset
        self._seeded = False
        self._latest: NDArray[np.float32] | None = None
        self._crew: Crew | None = None
        self._renderer: Renderer | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_crew": None, "_renderer": None}

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each entry of a member's observation."""
        return self._batch.program.observation_names

    @property
    def signals(self) -> dict[str, NDArray[Any]]:
        """The true values at the present sample, by name, with one row a member. They are not for policies."""
        if not self._seeded:
            raise gym.error.ResetNeeded("call reset before reading signals")
        return self._batch.signals()

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        batch, count = self._batch, self.num_envs
        mask = checks.table("reset's options", options, ["reset_mask"]).get("reset_mask")
        chosen = np.ones(batch.padded, np.bool_)
        observations = np.zeros(self._shape, np.float32)
        if mask is not None:
            if not (isinstance(mask, np.ndarray) and mask.shape == (count,) and mask.dtype == np.bool_):
                raise ValueError(f"reset_mask must be a Boolean array of shape ({count},), got {mask!r}")
            if self._latest is None and not mask.all():
                raise gym.error.ResetNeeded("reset all members once before using reset_mask")
            chosen[:count] = mask
            observations[:] = 0 if self._latest is None else self._latest
        self._seed(seed, chosen)
        batch.reset(chosen, observations)
        self._seeded = True
        self._waiting = batch.autoreset == driver.NO_RESET and bool(batch.row("status").any())
        self._remember(observations)
        return observations[:count], {}

    def _seed(self, seed: Any, chosen: NDArray[np.bool_]) -> None:
        count = self.num_envs
        seeds: Sequence[int | None]
        if isinstance(seed, list | tuple | np.ndarray):
            if len(seed) != count:
                raise ValueError(f"a list of seeds needs one for each of the {count} members, got {len(seed)}")
            seeds = [None if each is None else check_seed(each) for each in seed]
        else:
            seeds = [None] * count if seed is None else range(check_seed(seed), check_seed(seed) + count)
        super().reset(seed=seeds[0])
        if not self._seeded:
            self._batch.seed(slice(count), self.np_random.integers(2**63, size=count).tolist())
        if seed is not None:
            given = {k: key for k, key in enumerate(seeds) if key is not None and chosen[k]}
            self._batch.seed(list(given), list(given.values()))

    def _remember(self, observations: NDArray[np.float32]) -> None:
        # A masked reset returns the other members' last observations. Where that is routine, they are kept in a copy
        # that the caller cannot have changed.
        self._latest = observations.copy() if self._batch.autoreset == driver.NO_RESET else observations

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
            if self._crew is None or self._crew.process != os.getpid():
                self._crew = Crew(batch)
            finished = self._crew.step(flat, observations, rewards, ends, self._finals)
        self._remember(observations)
        terminated, truncated = ends[0, :count], ends[1, :count]
        infos = self._final_infos(terminated | truncated) if finished and batch.autoreset == driver.SAME_STEP else {}
        self._waiting = finished > 0 and batch.autoreset == driver.NO_RESET
        if self.render_mode == "human":
            self.render()
        return observations[:count], rewards[:count], terminated, truncated, infos

    def _final_infos(self, done: NDArray[np.bool_]) -> dict[str, Any]:
        finals = np.full(self.num_envs, None, object)
        for member in np.flatnonzero(done):
            finals[member] = self._finals[member].copy()
        return {"final_obs": finals, "_final_obs": done, "final_info": {}, "_final_info": done.copy()}

    def render(self) -> Any:
        """Frames of the first 4 members at most; "human" shows the first."""
        if self.render_mode is None:
            gym.logger.warn('render() needs gym.make_vec(..., render_mode="rgb_array") or "human"')
            return None
        if not self._seeded:
            raise gym.error.ResetNeeded("call reset before render")
        if self._renderer is None:
            from csmc_gym.envs.rendering import Renderer

            self._renderer = Renderer(self._batch, self.render_mode, METADATA["render_fps"])
        if self.render_mode == "human":
            return self._renderer.frame(0)
        return tuple(self._renderer.frame(member) for member in range(min(self.num_envs, RENDERED_MEMBERS)))

    def close_extras(self, **kwargs: Any) -> None:
        for part in ("_renderer", "_crew"):
            if opened := getattr(self, part, None):
                opened.close()
        self._renderer = self._crew = None
