"""From a recipe to a run folder and an agent."""

# Version 0.1.0 defined it in a module of this name.
from csmc_agents.training.train import train

__all__ = ["train"]
