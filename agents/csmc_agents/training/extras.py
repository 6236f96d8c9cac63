"""What needs the `train` extra. SB3 is imported when one of these is called, and not before."""

from typing import TYPE_CHECKING, Any

from csmc_gym.base import checks
from csmc_gym.envs import MAX_MEMBERS, check_seed
from csmc_gym.model import env_id as id_of
from csmc_gym.model import parse_target

if TYPE_CHECKING:
    from csmc_agents.training.sb3.vec_env import ConverterVecEnv


def full_id(target: Any) -> str:
    """The id, checked and without the module's prefix."""
    plant, kind = parse_target(target)
    if kind is None:
        raise ValueError(
            f"{target} is a plant; give one of its ids: {', '.join(id_of(plant, k) for k in plant.actions)}"
        )
    return id_of(plant, kind)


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
    envs = ConverterVecEnv(full_id(env_id), count, **keywords)
    if seed is not None:
        envs.seed(check_seed(seed))
    return envs
