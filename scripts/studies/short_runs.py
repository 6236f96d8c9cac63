"""A short PPO run on one id of a plant, beside its baselines and a random policy on 1,000 unseen random episodes.

    python scripts/studies/short_runs.py Grid

It trains into --runs, and reuses a run that is there.
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import csmc_agents
import csmc_baselines
from csmc_baselines.evaluation import metric_heading
from csmc_baselines.lineup import default_policies
from csmc_baselines.report import Table
from csmc_gym.model import find_plant

RECIPES: dict[str, dict[str, Any]] = {
    # The current's slow runaway lies beyond the horizon of a discount of 0.9.
    "Grid": {"id": "Grid-Duty-v0", "sb3": {"gamma": 0.98, "gae_lambda": 0.9}},
    "RLE": {"id": "RLE-Vector-v0"},
    "FourLeg": {"id": "FourLeg-Duty-v0"},
    "PMSM": {"id": "PMSM-cSMC-v0"},
}


class RandomPolicy:
    def __init__(self, env_id: str) -> None:
        self.space, self.rng = gym.make(env_id).action_space, np.random.default_rng(0)

    def predict(self, observation: Any, state: Any = None, **_: Any) -> tuple[Any, None]:
        if isinstance(self.space, gym.spaces.Discrete):
            return self.rng.integers(self.space.n, size=len(observation)), None
        return self.rng.uniform(-1, 1, (len(observation), *self.space.shape)), None


def table(plant: str, runs: Path) -> Table:
    agent = csmc_agents.train(out=runs / plant, recipe=RECIPES[plant], resume=True)
    baselines = {name: name for name in default_policies(plant) if ":" not in name}
    policies = {"PPO": agent, **baselines, "random": (agent.env_id, RandomPolicy(agent.env_id))}
    rows = []
    for label, means in csmc_baselines.evaluate(plant, policies).items():
        errors = {name: value if np.isfinite(value) else None for name, value in means.items() if name.endswith("rmse")}
        headed = {metric_heading(find_plant(plant)(), name)[0]: value for name, value in errors.items()}
        rows.append({"policy": label, "mean reward": means["reward"], **headed, "trips": means["trips"]})
    return Table(f"{agent.env_id}, trained in {agent.training['curve'][-1]['cpu_seconds']:.0f} s of CPU", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plant", choices=RECIPES)
    parser.add_argument("--runs", type=Path, default=Path("runs/short"))
    arguments = parser.parse_args()
    result = table(arguments.plant, arguments.runs)
    print(f"{result.title}\n\n{result}")
