"""The native vector environment behind SB3's VecEnv interface. Importing this file imports SB3."""

import pickle
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from csmc_gym.base import checks
from csmc_gym.engine import INFO
from csmc_gym.envs import ConverterVectorEnv, check_settable, config_of

METHODS = ("reset", "render", "configure", "get_state", "set_state", "get_wrapper_attr", "set_wrapper_attr")


def _by_member(infos: dict[str, Any], members: Any) -> list[dict[str, Any]]:
    """A dict for each of these members, from the arrays of a vector's info."""
    columns = {name: v[members].tolist() for name, v in infos.items() if name[0] != "_"}
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


class ConverterVecEnv(VecEnv):
    """Behaves as a DummyVecEnv of monitored environments, in one kernel call a step.

    Attributes:
        envs: The Gymnasium vector that it steps.
    """

    _started = _numeric = False

    def __init__(self, envs: ConverterVectorEnv) -> None:
        self.envs, num_envs = envs, envs.num_envs
        self._attributes: dict[str, dict[int, Any]] = {}
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        self._actions: Any = None
        self._numeric = config_of(envs).structure.has(INFO)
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
        groups: dict[str, list[int]] = {}
        for k, options in enumerate(self._options):
            groups.setdefault(pickle.dumps(options).hex() if options else "", []).append(k)
        if len(groups) > 1 and not self._started:
            # Members cannot be reset apart before all have been once. Their seeds make that leave no trace.
            fresh = self.envs.np_random.integers(2**63, size=self.num_envs).tolist()
            self._seeds = [other if seed is None else seed for seed, other in zip(self._seeds, fresh, strict=True)]
            self.envs.reset(seed=self._seeds)
        for members in groups.values():
            observations = self._reset(members, self._seeds, self._options[members[0]])
        self._reset_seeds()
        self._reset_options()
        return observations

    def _reset(self, members: Any, seeds: Any, options: Any) -> NDArray[np.float32]:
        mask = self._mask(members)
        options = checks.table("reset's options", options) | {"reset_mask": mask}
        observations, infos = self.envs.reset(seed=seeds, options=options)
        self._begin(mask, infos)
        self._started = True
        return observations

    def _begin(self, started: NDArray[np.bool_], infos: dict[str, Any]) -> None:
        self._returns[started], self._lengths[started] = 0, 0
        members = np.flatnonzero(started)
        if self._numeric:
            fresh = _by_member(infos, members)
        else:
            fresh = [{"parameters": each} for each in _by_member(infos.get("parameters", {}), members)]
        for k, info in zip(members.tolist(), fresh, strict=True):
            self.reset_infos[k] = info

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, gathered = self.envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        dones = terminated | truncated
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        last_observations, last_infos = gathered.pop("final_obs", None), gathered.pop("final_info", None)
        if self._numeric:
            for info, numbers in zip(infos, _by_member(gathered, slice(None)), strict=True):
                info |= numbers
        if last_infos:
            elapsed, ended = round(time.time() - self._began, 6), np.flatnonzero(dones)
            for k, last in zip(ended.tolist(), _by_member(last_infos, ended), strict=True):
                infos[k] = last | {
                    "TimeLimit.truncated": not terminated[k],
                    "terminal_observation": last_observations[k],
                    "episode": {"r": round(float(self._returns[k]), 6), "l": int(self._lengths[k]), "t": elapsed},
                }
            self._begin(dones, gathered)
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        return list(self.envs.render())

    def _members(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[k] for k in self._get_indices(indices)]

    def _mask(self, members: Any) -> NDArray[np.bool_]:
        mask = np.zeros(self.num_envs, np.bool_)
        mask[members] = True
        return mask

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        members = self._members(indices)
        if attr_name in ("signals", "parameters", "episode_keywords"):
            arrays = getattr(self.envs, attr_name)
            return [{name: values[k] for name, values in arrays.items()} for k in members]
        if attr_name in ("configure", "get_state", "set_state"):
            return [partial(self._call, attr_name, k) for k in members]
        own = self._attributes.get(attr_name, {})
        shared = f"single_{attr_name}" if attr_name in ("action_space", "observation_space") else attr_name
        return [own[k] if k in own else getattr(self.envs, shared) for k in members]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        check_settable(config_of(self.envs), attr_name)
        if attr_name in dir(self.envs):
            raise ValueError(f"{attr_name} is fixed when the environment is made; use make_vec_env's keywords")
        self._attributes.setdefault(attr_name, {}).update(dict.fromkeys(self._members(indices), value))

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        members = self._members(indices)
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0] if args else kwargs["name"], members)
        if method_name == "set_wrapper_attr":
            arguments = dict(zip(("name", "value"), args, strict=False)) | kwargs
            self.set_attr(arguments["name"], arguments["value"], members)
            return [True] * len(members)
        if method_name not in METHODS:
            raise AttributeError(checks.unknown("method of a member", method_name, METHODS))
        if not members:
            return []
        if method_name == "render":
            return list(self.envs.render(members) or [None] * len(members))
        if method_name == "configure":
            self.envs.configure(*args, mask=self._mask(members), **kwargs)
            return [None] * len(members)
        if method_name == "get_state":
            snapshot = self.envs.get_state()
            return [snapshot[k] for k in members]
        if method_name == "set_state":
            observations = self.envs.set_state(args[0] if args else kwargs["state"], self._mask(members))
            self._started = True
            return [observations[k] for k in members]
        observations = self.reset_members(members, *args, **kwargs)
        return [(observations[k], self.reset_infos[k]) for k in members]

    def _call(self, method_name: str, member: int, *args: Any, **kwargs: Any) -> Any:
        return self.env_method(method_name, *args, indices=member, **kwargs)[0]

    def reset_members(self, members: object, seed: int | None = None, options: object = None) -> NDArray[np.float32]:
        """Starts a new episode in some members, and returns the observations of all."""
        return self._reset(members, None if seed is None else [seed] * self.num_envs, options)

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        # The infos carry what Monitor would add, and evaluate_policy asks in this way whether they do.
        return [issubclass(Monitor, wrapper_class) for _ in self._members(indices)]
