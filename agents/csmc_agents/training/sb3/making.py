"""`make_vec_env`, which imports SB3 when it is called, and not before."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym

from csmc_agents.training.recipe import full_id
from csmc_gym.base import checks
from csmc_gym.envs import MAX_MEMBERS, check_seed

if TYPE_CHECKING:
    from csmc_agents.training.sb3.vec_env import ConverterVecEnv


def make_vec_env(env_id: str, n_envs: int = 1, seed: int | None = None, **keywords: Any) -> "ConverterVecEnv":
    """An SB3 VecEnv over the native vector, with episode statistics as from SB3's own `make_vec_env`.

    Args:
        env_id: An id, such as "VSI-cSMC-v0".
        n_envs: The number of environments. `num_envs`, Gymnasium's name for it, works too.
        seed: Member k takes `seed + k` at the next reset.
        **keywords: Those of `gym.make_vec`.
    """
    checks.require("stable_baselines3", "train")
    from csmc_agents.training.sb3.vec_env import ConverterVecEnv

    if "num_envs" in keywords and n_envs != 1:
        raise ValueError("give n_envs or num_envs, not both")
    count = checks.integer("n_envs", keywords.pop("num_envs", n_envs), 1, MAX_MEMBERS)
    for name in keywords.keys() & {"autoreset_mode", "vectorization_mode"}:
        raise ValueError(f"{name} is not a keyword here: an SB3 VecEnv is native, and resets in the same step")
    native: Any = gym.make_vec(full_id(env_id), count, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP, **keywords)
    envs = ConverterVecEnv(native)
    if seed is not None:
        envs.seed(check_seed(seed))
    return envs
