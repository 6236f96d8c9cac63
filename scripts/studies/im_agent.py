"""The shipped agent `im-d0` beside `d0-rule` and the best fixed d0, on episodes that neither trained nor selected it.

    python scripts/studies/im_agent.py

The fixed d0 is the one with the least mean torque ripple on each row's own episodes, which favours it.
"""

from typing import Any

import numpy as np

import csmc_agents
from csmc_baselines import evaluate
from csmc_baselines.report import Table
from csmc_gym.envs import realistic_hardware
from csmc_gym.plants.im import IM

FIXED = [f"zcsa:d0={d0}" for d0 in (0.75, 0.8, 0.82, 0.84, 0.86, 0.88, 0.9)]
ONE = {"episodes": 1, "start": 0.4}
CASES: dict[str, dict[str, Any]] = {
    "random": {"episodes": 1000},
    "random, Rr × 0.7": {"mismatch": {"Rr": 0.7}},
    "random, Rr × 1.3": {"mismatch": {"Rr": 1.3}},
    "random, hardware": realistic_hardware(IM),
    "random, 0.5 s": {"duration": 0.5, "episodes": 64},
    "random, delay 0": {"delay": 0},
    "random, delay 2": {"delay": 2},
    "random, hysteresis 0": {"params": {"hysteresis": 0}},
    "paper, from 0.4 s": {"scenario": "paper", **ONE},
    "reversal, from 0.4 s": {"scenario": "reversal", **ONE},
}


def row(case: str, keywords: dict[str, Any]) -> dict[str, Any]:
    result = evaluate("IM", [csmc_agents.load("im-d0"), "d0-rule", *FIXED], **{"episodes": 256, **keywords})
    best = min(FIXED, key=lambda name: result[name]["torque_ripple"])
    agent, rule, fixed = result["im-d0"], result["d0-rule"], result[best]
    return {
        "episodes": f"{case} ({len(result.seeds):,})",
        "best d0": best.partition("=")[2],
        "its ripple": fixed["torque_ripple"],
        "d0-rule": rule["torque_ripple"],
        "im-d0": agent["torque_ripple"],
        "over best d0": agent["torque_ripple"] / fixed["torque_ripple"],
        "beats d0-rule (%)": round(100 * result.win_rate("im-d0", "d0-rule", "torque_ripple")),
        "speed error": agent["speed_error"],
        "d0-rule's": rule["speed_error"],
        "current over d0-rule's": float(np.divide(agent["current_rms"], rule["current_rms"])),
        "trips": agent["trips"],
    }


if __name__ == "__main__":
    print("Mean torque ripple in N·m and RMS speed error in rad/s.\n")
    print(Table("im-d0", [row(case, keywords) for case, keywords in CASES.items()]))
