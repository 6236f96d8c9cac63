"""What `--policy` can name."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import csmc_agents
from csmc_agents.storage import shipped_for
from csmc_baselines.comparing.lineup import default_policies
from csmc_baselines.making.catalogue import check_plant, controllers_for, parse_spec
from csmc_gym import Plant
from csmc_gym.base import checks
from csmc_gym.policies import names_c_file


def find_policy(plant: type[Plant], text: str) -> Any:
    """A baseline's name or a C file's path as it is, or the loaded agent."""
    baselines, shipped = controllers_for(plant), csmc_agents.shipped_agents()
    if text.partition(":")[0] in baselines or (names_c_file(text) and not Path(text).is_dir()):
        return text
    check_plant(text.partition(":")[0], plant)
    if text in shipped or Path(text).exists():
        return csmc_agents.load(text)
    if text.partition(":")[0] in shipped:
        raise ValueError(f"an agent takes no options, got {text!r}")
    own = shipped_for(plant)
    raise ValueError(f"{checks.unknown('policy', parse_spec(text)[0], [*baselines, *own])}, a run folder or a .c file")


def find_policies(plant: type[Plant], texts: Sequence[str] | None) -> dict[str, Any]:
    """By label; by default every baseline and shipped agent of the plant."""
    return {text: find_policy(plant, text) for text in texts or [*default_policies(plant.name), *shipped_for(plant)]}
