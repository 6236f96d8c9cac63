"""Notes on standard error about settings that are allowed but seldom meant."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from csmc_agents import Agent
from csmc_cli import output
from csmc_gym import Plant
from csmc_gym.remarks import remarks


def tell(
    plant: type[Plant], keywords: Mapping[str, Any], policies: Mapping[str, Any], swept: Iterable[str] = ()
) -> None:
    """Call it once the work is done, so that bad input still gets one line only."""
    trained = {label: policy.keywords for label, policy in policies.items() if isinstance(policy, Agent)}
    with suppress(ValueError):  # a sweep's keywords may be valid only with its grid
        for remark in remarks(plant, keywords, trained, swept):
            output.note(f"Note: {remark}")
