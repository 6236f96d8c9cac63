"""fast-ppo with its defaults on every id, beside the best tuned baseline of the same action kind.

    python scripts/studies/every_id.py [PLANT ...]

It trains into --runs, and reuses the runs that are there.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import csmc_agents
from csmc_baselines import evaluate
from csmc_baselines.making.registry import controllers_for
from csmc_baselines.reports.report import Table
from csmc_gym import Plant
from csmc_gym.model import PLANTS, env_id, find_plant

EPISODES = 256


def row(plant: type[Plant], kind: str, runs: Path) -> dict[str, Any]:
    name = env_id(plant, kind)
    agent = csmc_agents.train(name, runs / name, algo="fast-ppo", resume=True)
    rivals = [label for label, controller in controllers_for(plant).items() if controller.kind == kind]
    result = evaluate(plant.name, [agent, *rivals], episodes=EPISODES, tune=True)
    # A trip is an infinite error, which a median survives.
    error = {label: float(np.median(result.episodes[label]["rmse"])) for label in result}
    cells = {
        "id": f"`{name}`",
        "unit": plant.units.get("error") or "–",
        "RMSE": error[name] if np.isfinite(error[name]) else None,
        "reward": result[name]["reward"],
        "trips": result[name]["trips"],
    }
    if not rivals:
        return cells
    best = min(rivals, key=lambda label: (result[label]["trips"], error[label]))
    return cells | {
        "best baseline": f"`{best}`",
        "its RMSE": error[best],
        "its reward": result[best]["reward"],
        "its trips": result[best]["trips"],
        "won (%)": round(100 * result.win_rate(name, best)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plants", nargs="*", metavar="PLANT", help="by default all")
    parser.add_argument("--runs", type=Path, default=Path("runs/every-id"))
    arguments = parser.parse_args()
    plants = [find_plant(name) for name in arguments.plants or PLANTS]
    rows = [row(plant, kind, arguments.runs) for plant in plants for kind in plant.actions]
    print(f"Median RMSE and mean reward of {EPISODES} unseen episodes.\n\n{Table('', rows)}")
