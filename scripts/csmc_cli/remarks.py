"""Notes on standard error about settings that are allowed but seldom meant."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from csmc_agents import Agent
from csmc_cli import output
from csmc_gym import Plant, remarks


def tell(
    plant: type[Plant], keywords: Mapping[str, Any], policies: Mapping[str, Any], swept: Iterable[str] = ()
) -> None:
    """Call it once the work is done, so that bad input still gets one line only."""
    with suppress(ValueError):  # a sweep's keywords may be valid only with its grid
        found = remarks.on_scenario(plant, keywords, swept)
        for label, agent in policies.items():
            if isinstance(agent, Agent):
                found += remarks.on_other_converter(label, plant, agent.keywords, keywords)
        for remark in found:
            output.note(f"Note: {remark}")
