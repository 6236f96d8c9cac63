"""Checks on a recipe's `sb3` table, for mistakes that an algorithm would meet late or not at all."""

from collections.abc import Mapping
from typing import Any

from csmc_agents.training.recipe import Recipe
from csmc_gym.base import checks

COUNTS = ("n_steps", "n_epochs", "batch_size", "buffer_size", "train_freq", "policy_delay", "target_update_interval")
SHARES = ("gae_lambda", "tau", "exploration_fraction", "exploration_initial_eps", "exploration_final_eps")
RANGES = {
    "gamma": (0, 0.99999),
    "learning_rate": (1e-12, 100),
    "log_std_init": (-100, 100),
    "max_advantage": (1, 1e12),
    "target_entropy": (-100, 100),
}


def checked_settings(recipe: Recipe, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The table. `defaults` has each key that the algorithm takes, with a value of the right type."""
    settings = checks.table(f"the recipe's sb3 for {recipe.algo}", recipe.sb3, defaults)
    for name, value in settings.items():
        what = f"sb3.{name}"
        if name in COUNTS:
            checks.integer(what, value, 2 if name == "batch_size" else 1, 10**8)
        elif type(defaults[name]) is int:
            checks.integer(what, value, -1 if name == "gradient_steps" else 0, 10**12)
        elif type(defaults[name]) is bool:
            if not isinstance(value, bool):
                raise ValueError(f"{what} must be true or false, got {value!r}")
        elif not (isinstance(defaults[name], str) and str(value).startswith("auto")):
            if isinstance(value, str):
                raise ValueError(f"{what} must be a number, got {value!r}")
            checks.number(what, value, *RANGES.get(name, (0, 1 if name in SHARES else 100)))
    on_policy = "n_steps" in settings
    held = settings["n_steps"] * recipe.num_envs if on_policy else settings["buffer_size"]
    if not 2 <= held <= 2**25:
        what = "sb3.n_steps times num_envs" if on_policy else "sb3.buffer_size"
        raise ValueError(f"{what} must be from 2 to {2**25:,}, got {held:,}")
    if on_policy:
        settings["batch_size"] = min(settings["batch_size"], held)
    return settings
