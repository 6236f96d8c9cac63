"""Training, trained agents and their export. Only training imports torch."""

from csmc_agents.agent import Agent
from csmc_agents.storage import load, shipped_agents

__all__ = [
    "Agent",
    "load",
    "shipped_agents",
]
