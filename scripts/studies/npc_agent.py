"""The shipped agent `npc-vector` beside `mpc`, on episodes that neither trained nor selected it.

    python scripts/studies/npc_agent.py

`mpc` is tuned for the reward on validation episodes, under the prices and the mismatch that the agent was trained with.
"""

from typing import Any

import csmc_agents
from csmc_baselines import evaluate, tune
from csmc_baselines.reports.report import Table


def rows(case: str, policies: dict[str, Any], **keywords: Any) -> list[dict[str, Any]]:
    result = evaluate("NPC", policies, **keywords)
    return [
        {
            "episodes": f"{case} ({len(result.seeds):,})",
            "policy": label,
            "RMSE (A)": metrics["rmse"],
            "switching (kHz)": metrics["switching_frequency"] / 1e3,
            "v_np peak (V)": metrics["v_np_peak"],
            "reward": f"{metrics['reward']:.4f}",
            "agent's reward is higher (%)": round(100 * result.win_rate("npc-vector", label, "reward")),
            "trips": metrics["trips"],
        }
        for label, metrics in result.items()
    ]


if __name__ == "__main__":
    agent = csmc_agents.load("npc-vector")
    trained = dict(agent.keywords)
    nominal = {name: value for name, value in trained.items() if name != "mismatch"}
    tuned = tune("NPC", "mpc", **trained).policy
    policies = {"mpc": "mpc", "mpc, tuned": tuned, "npc-vector": agent}
    table = [
        *rows("random, mismatch", policies, episodes=1000, **trained),
        *rows("random", policies, episodes=1000, **nominal),
        *rows("paper", policies, episodes=1, scenario="paper", **nominal),
    ]
    print(f"Tuned: {tuned}\n")
    print(Table("npc-vector", table))
