"""Sets trained runs beside the plant's baselines and a random policy, on 1,000 unseen random episodes.

    python scripts/studies/grid_rle_learning.py runs/grid

The runs must be of one id. The pages of the Grid and RLE environments give the commands that train them.
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import csmc_agents
import csmc_baselines
from csmc_baselines.lineup import default_policies
from csmc_baselines.report import Table


class RandomPolicy:
    def __init__(self, env_id: str) -> None:
        self.space, self.rng = gym.make(env_id).action_space, np.random.default_rng(0)

    def predict(self, observation: Any, state: Any = None, **_: Any) -> tuple[Any, None]:
        if isinstance(self.space, gym.spaces.Discrete):
            return self.rng.integers(self.space.n, size=len(observation)), None
        return self.rng.uniform(-1, 1, (len(observation), *self.space.shape)), None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="+", type=Path)
    agents = {run.name: csmc_agents.load(run) for run in parser.parse_args().runs}
    env_id = next(iter(agents.values())).env_id
    policies = {**agents, **{name: name for name in default_policies(env_id)}, "random": (env_id, RandomPolicy(env_id))}
    rows = [
        {
            "policy": label,
            "mean reward": means["reward"],
            "trips": means["trips"],
            **{name: means[name] if np.isfinite(means[name]) else None for name in means if name.endswith("rmse")},
            "loss (kA/s)": means["switching_loss"] / 1e3,
        }
        for label, means in csmc_baselines.evaluate(env_id, policies).items()
    ]
    print(Table(env_id, rows))


if __name__ == "__main__":
    main()
