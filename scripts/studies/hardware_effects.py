"""Prints each policy's RMSE on a plant with the realistic hardware effects, one at a time and all together.

python scripts/studies/hardware_effects.py VSI PMSM

The baselines are tuned anew for each column.
"""

import sys

import csmc_baselines
from csmc_baselines.comparing.tuning import shown_label
from csmc_baselines.reports.report import Table
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.model import find_plant
from csmc_gym.policies.policy import kinds

EPISODES = 1000


def table(plant: str) -> Table:
    policies = [name for kind in kinds() for name in kind.names(find_plant(plant))]
    effects = Experiment(find_plant(plant), None, {"hardware": True}).stored()
    columns = {name: {name: value} for name, value in effects.items()} | {"all three": effects}
    if "cSMC" in find_plant(plant).actions:
        columns["all three, centred"] = effects | {"pulse_order": "centred"}
    results = {
        heading: csmc_baselines.evaluate(plant, policies, episodes=EPISODES, tune=True, **keywords)
        for heading, keywords in columns.items()
    }
    rows = [
        {
            "policy": shown_label(label, results["all three"].tuned),
            **{heading: result[label]["rmse"] for heading, result in results.items()},
            "trips": sum(result[label]["trips"] for result in results.values()),
        }
        for label in policies
    ]
    return Table(plant, rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["VSI"]:
        print(f"{name}: mean RMSE of {EPISODES:,} random episodes\n\n{table(name)}\n", flush=True)
