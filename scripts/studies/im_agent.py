"""The motor's shipped agents beside a fixed d0 and `d0-rule`, which are tuned for each row's conditions and metric.

python scripts/studies/im_agent.py
"""

from typing import Any

import csmc_agents
from csmc_baselines import evaluate, tune
from csmc_baselines.reports.report import Table

AGENT = "im-d0-no-hysteresis"
EPISODES = 256
# Tuning takes a fixed d0 to the edge at which sliding is lost, and some unseen episodes lie beyond it.
# So these run too, and the best on the row's own episodes counts.
FIXED = [f"zcsa:d0={d0}" for d0 in (0.82, 0.84, 0.86, 0.88)]
CASES: dict[str, dict[str, Any]] = {
    "`random`": {},
    "`random`, Rr × 0.7": {"mismatch": {"Rr": 0.7}},
    "`random`, Rr × 1.3": {"mismatch": {"Rr": 1.3}},
    "`random`, `--hardware`": {"hardware": True},
    "`random`, delay 2": {"delay": 2},
    "`paper`, from 0.2 s": {"scenario": "paper"},
    "`reversal`, from 0.4 s": {"scenario": "reversal", "start": 0.4},
    "`random`, hysteresis 0.1": {"params": {}},
}
RIPPLE_CASES = ("`random`", "`paper`, from 0.2 s", "`random`, hysteresis 0.1")


def row(case: str, metric: str) -> dict[str, Any]:
    keywords: dict[str, Any] = {"params": {"hysteresis": 0}, **CASES[case]}
    policies: dict[str, Any] = {
        name: tune("IM", name, metric=metric, **keywords).policy for name in ("zcsa", "d0-rule")
    }
    policies |= {name: csmc_agents.load(name) for name in ("im-d0", AGENT)} | {name: name for name in FIXED}
    result = evaluate("IM", policies, episodes=1 if "scenario" in keywords else EPISODES, **keywords)
    return {
        "episodes": case,
        "metric": "RMSE" if metric == "rmse" else "ripple",
        "best fixed d0": min(result[label][metric] for label in ("zcsa", *FIXED)),
        **{f"`{label}`": result[label][metric] for label in ("d0-rule", "im-d0", AGENT)},
        "won (%)": round(100 * result.win_rate(AGENT, "d0-rule", metric)),
        "speed error over the rule's": result[AGENT]["speed_error"] / result["d0-rule"]["speed_error"],
        "trips": sum(result[label]["trips"] for label in ("d0-rule", "im-d0", AGENT)),
    }


if __name__ == "__main__":
    rows = [*(row(case, "rmse") for case in CASES), *(row(case, "torque_ripple") for case in RIPPLE_CASES)]
    print(f"Means in N·m. The hysteresis is 0 unless it is stated.\n\n{Table('', rows)}")
