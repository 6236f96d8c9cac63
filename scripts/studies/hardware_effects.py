"""Prints each policy's RMSE on a plant with the realistic hardware effects, one at a time and all together.

python scripts/studies/hardware_effects.py VSI PMSM

The baselines are tuned anew for each column.
"""

import sys

import csmc_agents
import csmc_baselines
from csmc_baselines.comparing.lineup import default_policies
from csmc_baselines.comparing.tuning import shown_label
from csmc_baselines.reports.report import Table
from csmc_gym.envs import realistic_hardware
from csmc_gym.model import find_plant

EPISODES = 1000


def table(plant: str) -> Table:
    policies = {name: name for name in default_policies(plant)}
    shipped = [name for name, env_id in csmc_agents.shipped_agents().items() if env_id.startswith(f"{plant}-")]
    policies |= {name: csmc_agents.load(name) for name in shipped}
    effects = realistic_hardware(find_plant(plant))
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
