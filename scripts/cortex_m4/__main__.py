"""Prints the instructions and bytes of every shipped agent and baseline: python -m cortex_m4 [PLANT ...]"""

import sys
from typing import Any

import csmc_agents
from cortex_m4.chip import missing_tools
from cortex_m4.loop import closed_loop, most_instructions
from csmc_baselines.making.registry import controllers_for
from csmc_baselines.reports.report import Table
from csmc_gym.model import PLANTS, find_plant


def row(plant: str, name: str, policy: Any) -> dict[str, Any]:
    run, agent = closed_loop(plant, policy), not isinstance(policy, str)
    return {
        "plant": plant,
        "policy": f"`{name}`",
        "multiply-adds in the network": float(policy.multiply_adds) if agent else None,
        "instructions, mean": sum(run.counts) / len(run.counts),
        "most seen": float(max(run.counts)),
        "with every neuron active": float(most_instructions(plant, policy)) if agent else None,
        "flash (bytes)": float(run.flash_bytes),
    }


if __name__ == "__main__":
    if missing_tools():
        sys.exit(f"This needs {' and '.join(missing_tools())}, from Debian's gcc-arm-none-eabi and qemu-system-arm.")
    rows = []
    for plant in sys.argv[1:] or PLANTS:
        agents = [name for name, env_id in csmc_agents.shipped_agents().items() if env_id.startswith(f"{plant}-")]
        rows += [row(plant, name, name) for name in controllers_for(find_plant(plant))]
        rows += [row(plant, name, csmc_agents.load(name)) for name in agents]
    print(Table("", rows))
