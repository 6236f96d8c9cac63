"""Training, trained agents and their export. Only training with Stable-Baselines3 imports torch."""

from csmc_agents.agent import Agent
from csmc_agents.exporting import export
from csmc_agents.storage import load, shipped_agents
from csmc_agents.training.sb3.conversion import from_sb3
from csmc_agents.training.sb3.making import make_vec_env
from csmc_agents.training.seeds import train_seeds
from csmc_agents.training.train import train

__all__ = [
    "Agent",
    "export",
    "from_sb3",
    "load",
    "make_vec_env",
    "shipped_agents",
    "train",
    "train_seeds",
]
