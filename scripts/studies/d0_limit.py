"""What limits a choice of d0 on the inverter: changes to one training run, and a planner that knows the true plant.

    python scripts/studies/d0_limit.py

It trains into --runs, and reuses the runs that are there.
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import csmc_agents
import csmc_gym
from csmc_agents.training.recipe import DIRECTION_FRAME
from csmc_baselines import evaluate
from csmc_baselines.comparing.tuning import FIRST_VALIDATION_SEED
from csmc_baselines.reports.report import Table
from csmc_gym.experiment.keywords import merged

ID = "VSI-cSMC-v0"
START = {
    "id": ID,
    "algo": "fast-ppo",
    "steps": 10_000_000,
    "checkpoint_every": 5_000_000,
    "validation_episodes": 256,
    "inputs": DIRECTION_FRAME,
    "hidden": [32, 32],
    "critic": [64, 64],
    "error_power": 2.7,
    "sb3": {"learning_rate": 0.01, "ent_coef": 0.03},
}
PRIVILEGED = ["privileged_R_load", "privileged_I_ref"]
# The planner keeps WIDTH sequences, adds CHOICES values of d0 to each, and lets vsi-d0 go on for HORIZON periods.
WIDTH, CHOICES, HORIZON = 16, 32, 4


def variants(runs: Path) -> Table:
    changes: dict[str, dict[str, Any]] = {
        "none": {},
        "privileged": {"critic_inputs": PRIVILEGED, "env": {"observations": ["default", *PRIVILEGED]}},
        "all-inputs": {"inputs": gym.make_vec(ID, 1).observation_names},
        "power-2": {"error_power": 2},
        "wide": {"hidden": [64, 64, 64], "sb3": {"learning_rate": 0.005}},
    }
    agents = {
        name: csmc_agents.train(out=runs / name, recipe=merged(START, change), resume=True)
        for name, change in changes.items()
    }
    agents |= {name: csmc_agents.load(name) for name in ("vsi-d0", "vsi-d0-large")}
    result = evaluate("VSI", agents, episodes=256, seed=FIRST_VALIDATION_SEED)
    return Table("", [{"change": name, "validation RMSE (A)": means["rmse"]} for name, means in result.items()])


def plan() -> list[float]:
    """The actions for `paper` that a beam search finds, which keeps the best sequences in each period."""
    guide, periods = csmc_agents.load("vsi-d0"), gym.make(ID, scenario="paper").spec.max_episode_steps
    # A millisecond more lets it look ahead from the last period too.
    envs: Any = gym.make_vec(ID, WIDTH * CHOICES, scenario="paper", duration=0.076, autoreset_mode="Disabled")
    envs.reset(seed=0)
    actions = np.tile(np.linspace(-1, 1, CHOICES), WIDTH)
    # All sequences start alike, so only one of them may have descendants.
    costs, parents = np.where(np.arange(len(actions)) < CHOICES, 0, np.inf), []

    def step(chosen: Any) -> tuple[Any, Any]:
        seen, rewards, *_ = envs.step(chosen)
        return seen, (1 / rewards - 1) ** 2

    for _ in range(periods):
        seen, squared_errors = step(actions[:, None])
        costs, saved = costs + squared_errors, envs.get_state()
        ahead = costs.copy()
        for _ in range(HORIZON):
            seen, squared_errors = step(guide.predict(seen)[0])
            ahead += squared_errors
        parents.append(kept := np.argsort(ahead)[:WIDTH].repeat(CHOICES))
        envs.set_state(saved[kept])
        costs = costs[kept]

    member, backwards = 0, []
    for kept in reversed(parents):
        backwards.append(actions[member := kept[member]])
    return backwards[::-1]


def replayed_rmse(actions: list[float]) -> float:
    """Over 1–75 ms, from a new environment, so that the figure owes nothing to the search's own sums."""
    following = iter(actions)
    trace = csmc_gym.simulate(gym.make(ID, scenario="paper"), lambda _: np.array([next(following)]), seed=0)
    return trace.metrics(start=1e-3)["rmse"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=Path, default=Path("runs/d0-limit"))
    arguments = parser.parse_args()
    print(f"A plan for paper has an RMSE of {replayed_rmse(plan()):.3f} A.\n", flush=True)
    print(variants(arguments.runs))
