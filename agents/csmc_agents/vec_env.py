"""The native vector environment behind SB3's VecEnv interface. Importing this file imports SB3."""

import time
from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from csmc_gym.base import checks
from csmc_gym.envs import ConverterVectorEnv, config_of


class ConverterVecEnv(VecEnv):
    """Behaves as a DummyVecEnv of monitored environments, in one kernel call a step.

    Attributes:
        envs: The Gymnasium vector that it steps.
    """

    def __init__(self, env_id: str, num_envs: int, **keywords: Any) -> None:
        for name in keywords.keys() & {"autoreset_mode", "vectorization_mode"}:
            raise ValueError(f"{name} is not a keyword here: an SB3 VecEnv is native, and resets in the same step")
        self.envs = cast(
            ConverterVectorEnv, gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **keywords)
        )
        self._attributes: dict[str, dict[int, Any]] = {}
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        self._actions: Any = None
        self._began = time.time()
        super().__init__(num_envs, self.envs.single_observation_space, self.envs.single_action_space)

    @property
    def spec(self) -> Any:
        return self.envs.spec

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each entry of a member's observation."""
        return self.envs.observation_names

    def reset(self) -> NDArray[np.float32]:
        for options in self._options:
            checks.table("reset's options", options, ())
        observations, _ = self.envs.reset(seed=self._seeds)
        self._reset_seeds()
        self._returns[:], self._lengths[:] = 0, 0
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, finals = self.envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        dones = terminated | truncated
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        if finals:
            elapsed = round(time.time() - self._began, 6)
            for k in np.flatnonzero(dones):
                infos[k] = {
                    "TimeLimit.truncated": not terminated[k],
                    "terminal_observation": finals["final_obs"][k],
                    "episode": {"r": round(float(self._returns[k]), 6), "l": int(self._lengths[k]), "t": elapsed},
                }
            self._returns[dones], self._lengths[dones] = 0, 0
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        return list(self.envs.render())

    def _members(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[k] for k in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        members = self._members(indices)
        if attr_name == "signals":
            signals = self.envs.signals
            return [{name: values[k] for name, values in signals.items()} for k in members]
        own = self._attributes.get(attr_name, {})
        shared = f"single_{attr_name}" if attr_name in ("action_space", "observation_space") else attr_name
        return [own[k] if k in own else getattr(self.envs, shared) for k in members]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if hasattr(self.envs, attr_name) or attr_name in config_of(self.envs).plant.parameters:
            raise ValueError(f"{attr_name} is fixed when the environment is made; use make_vec_env's keywords")
        self._attributes.setdefault(attr_name, {}).update(dict.fromkeys(self._members(indices), value))

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        members = self._members(indices)
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0] if args else kwargs["name"], members)
        if method_name == "render":
            frames = self.envs.render() or ()
            return [frames[k] if k < len(frames) else None for k in members]
        if method_name == "reset":
            checks.table("reset's options", kwargs.get("options"), ())
            observations = self.reset_members(members, kwargs.get("seed"))
            return [(observations[k], {}) for k in members]
        raise AttributeError(checks.unknown("method of a member", method_name, ("reset", "render", "get_wrapper_attr")))

    def reset_members(self, members: Any, seed: int | None = None) -> NDArray[np.float32]:
        """Starts a new episode in some members, and returns the observations of all."""
        mask = np.zeros(self.num_envs, np.bool_)
        mask[members] = True
        self._returns[mask], self._lengths[mask] = 0, 0
        seeds = None if seed is None else [seed] * self.num_envs
        return self.envs.reset(seed=seeds, options={"reset_mask": mask})[0]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        # The infos carry what Monitor would add, and evaluate_policy asks in this way whether they do.
        return [issubclass(Monitor, wrapper_class) for _ in self._members(indices)]
