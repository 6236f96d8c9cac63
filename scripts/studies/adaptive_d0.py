"""The tables and pictures of docs/adaptive-d0.md and docs/training.md.

    python scripts/studies/adaptive_d0.py [PART ...]

The parts seeds, switching, inverter, fast and algorithms train agents into --runs, and reuse those that are there.
"""

import argparse
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import csmc_agents
import csmc_baselines
from csmc_agents import Agent
from csmc_baselines import evaluate
from csmc_baselines.evaluation import FIRST_TEST_SEED
from csmc_baselines.report import Table
from csmc_gym.envs import realistic_hardware
from csmc_gym.plants.vsi import VSI
from csmc_gym.traces import plots

ID = "VSI-cSMC-v0"
FIXED = [f"zcsa:d0={d0:.2f}" for d0 in np.arange(0, 0.61, 0.05)]
WEIGHTS = (0.01, 0.03, 0.1, 0.3)
OTHER_INVERTER = {"L": 5e-3, "V_bus": 800, "Ts": 50e-6}
RUNS, IMAGES = Path("runs/adaptive-d0"), Path("docs/images")


def trained(name: str, env_id: str = ID, **arguments: Any) -> Agent:
    return csmc_agents.train(env_id, RUNS / name, resume=True, **arguments)


def on_paper(policies: Any, **keywords: Any) -> Mapping[str, dict[str, Any]]:
    """Over 1–75 ms, with seed 0 as in `compare`."""
    return evaluate("VSI", policies, episodes=1, seed=0, scenario="paper", **keywords)


def best_fixed(result: Mapping[str, dict[str, Any]]) -> str:
    best = min(FIXED, key=lambda label: result[label]["rmse"])
    return f"{result[best]['rmse']:.2f} ({best.partition('=')[2]})"


def seeds() -> Table:
    """The recipe of vsi-d0 under five seeds. The shipped agent is the one with the best validation reward."""
    rows = []
    for seed in range(5):
        agent = trained(f"seed-{seed}", recipe="vsi-d0", seed=seed)
        unseen = evaluate("VSI", {"agent": agent, "d0-rule": "d0-rule"})
        rows.append(
            {
                "seed": seed,
                "validation reward": f"{agent.training['validation']['reward']:.5f}",
                "`paper` RMSE (A)": on_paper({"agent": agent})["agent"]["rmse"],
                "unseen RMSE (A)": unseen["agent"]["rmse"],
                "beats `d0-rule` (%)": 100 * unseen.win_rate("agent", "d0-rule"),
                "trips": unseen["agent"]["trips"],
                "CPU (s)": round(agent.training["curve"][-1]["cpu_seconds"]),
            }
        )
    return Table("Five seeds", rows)


def conditions() -> Table:
    cases: dict[str, dict[str, Any]] = {
        "nominal": {},
        **{f"true L × {factor}": {"mismatch": {"L": factor}} for factor in (0.7, 1.3)},
        "centred pulse order": {"pulse_order": "centred"},
        "`--hardware`": realistic_hardware(VSI),
        "`--hardware`, centred": {"pulse_order": "centred", **realistic_hardware(VSI)},
        **{f"delay {delay}": {"delay": delay} for delay in (0, 2)},
    }
    pair, rows = [csmc_agents.load("vsi-d0"), "d0-rule"], []
    for name, keywords in cases.items():
        paper, unseen = on_paper([*pair, *FIXED], **keywords), evaluate("VSI", pair, **keywords)
        rows.append(
            {
                "condition": name,
                **{f"`{label}`": paper[label]["rmse"] for label in unseen},
                "best fixed (its d0)": best_fixed(paper),
                **{f"unseen: `{label}`": unseen[label]["rmse"] for label in unseen},
                "won (%)": 100 * unseen.win_rate("vsi-d0", "d0-rule"),
                "trips": unseen["vsi-d0"]["trips"],
            }
        )
    return Table("RMSE in A under other conditions", rows)


def shipped() -> Table:
    d0, vector, duty = (csmc_agents.load(f"vsi-{name}") for name in ("d0", "vector", "duty"))
    policies = ["zcsa", "d0-scheduled", "d0-rule", d0, "predictive", "sbi", "mpc", vector, "pi", "deadbeat", duty]
    paper, unseen = on_paper(policies), evaluate("VSI", policies)
    rows = [
        {
            "policy": f"`{label}`",
            "action": unseen.ids[label].split("-")[1],
            "`paper` RMSE (A)": paper[label]["rmse"],
            "switching (kHz)": paper[label]["switching_frequency"] / 1e3,
            "unseen RMSE (A)": unseen[label]["rmse"],
            "worst (A)": unseen.worst[label]["rmse"][0],
            "trips": unseen[label]["trips"],
        }
        for label in paper
    ]
    return Table("The shipped agents", rows)


def inverter() -> Table:
    rows = []
    for name, params in {"paper": {}, "other": OTHER_INVERTER}.items():
        agent = trained(f"inverter-{name}", params=params)
        result = on_paper([agent, "d0-rule", *FIXED], params=params)
        row = {"inverter": name, "agent": result[agent.name]["rmse"], "`d0-rule`": result["d0-rule"]["rmse"]}
        seconds = round(agent.training["curve"][-1]["cpu_seconds"])
        rows.append(row | {"best fixed (its d0)": best_fixed(result), "CPU (s)": seconds})
    return Table("RMSE in A with the default settings", rows)


def fast() -> Table:
    rows = []
    for name, params, seed in [*(("paper", {}, seed) for seed in range(5)), ("other", OTHER_INVERTER, 0)]:
        agent = trained(f"fast-{name}-{seed}", algo="fast-ppo", seed=seed, params=params)
        row = {"inverter": name, "seed": seed, "RMSE (A)": on_paper([agent], params=params)[agent.name]["rmse"]}
        rows.append(row | {"CPU (s)": agent.training["curve"][-1]["cpu_seconds"]})
    return Table("fast-ppo with the default settings", rows)


def algorithms() -> Table:
    rows = []
    for algo, env_id in {"sac": ID, "td3": ID, "dqn": "VSI-Vector-v0"}.items():
        agent = trained(algo, env_id, algo=algo)
        row = {"algorithm": algo, "id": env_id, "`paper` RMSE (A)": on_paper([agent])[agent.name]["rmse"]}
        rows.append(row | {"CPU (s)": round(agent.training["curve"][-1]["cpu_seconds"])})
    return Table("Off-policy algorithms with the default settings", rows)


def switching() -> Table:
    agents = {f"weight {w:g}": trained(f"weight-{w:g}", switching_weight=w) for w in WEIGHTS}
    agents = {"vsi-d0": csmc_agents.load("vsi-d0"), **agents}
    others = {name: name for name in ("sbi", "d0-scheduled", "d0-rule", "predictive", "mpc", "deadbeat")}
    others |= {name: csmc_agents.load(name) for name in ("vsi-vector", "vsi-duty")}
    fixed = FIXED[:8]
    result = on_paper({**agents, **others, **{name: name for name in fixed}})
    points = {label: (m["switching_frequency"] / 1e3, m["rmse"]) for label, m in result.items()}

    figure = plots.new_figure(8, 4.8)
    axes, learned_d0 = figure.subplots(), "learned d0, by switching_weight"
    axes.plot(*zip(*map(points.get, fixed), strict=True), "o-", color="grey", markersize=4, label="fixed d0")
    axes.plot(*zip(*map(points.get, agents), strict=True), "o-", color=plots.COLOURS[1], label=learned_d0)
    for names, marker, colour, label in [
        (["d0-scheduled", "d0-rule"], "s", 0, "rules for d0"),
        (["sbi", "predictive", "mpc", "deadbeat"], "D", 2, "other actions"),
        (["vsi-vector", "vsi-duty"], "x", 1, "other actions, learned"),
    ]:
        axes.plot(*zip(*map(points.get, names), strict=True), marker, color=plots.COLOURS[colour], label=label)
    texts = {name: name.removeprefix("weight ") for name in (*agents, *others)}
    for name, text in (texts | {fixed[0]: "0", fixed[1]: "0.05", fixed[-1]: "0.35"}).items():
        place = (0, -13) if name in (*agents, "d0-rule", "mpc", "deadbeat") else (0, 7)
        place = (12, 4) if name in list(agents)[1:3] else place
        axes.annotate(text, points[name], place, textcoords="offset points", ha="center", fontsize=8)
    axes.set(xlabel="switching frequency (kHz)", ylabel="RMSE over 1–75 ms (A)", yscale="log", xlim=(0, 55))
    plots.plain_ticks(axes.yaxis)
    axes.margins(y=0.1)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, loc="lower left")
    plots.save_figure(figure, IMAGES / "adaptive-d0-switching.png")
    rows = [{"policy": name, "switching (kHz)": f, "RMSE (A)": rmse} for name, (f, rmse) in points.items()]
    return Table("Error against switching", rows)


def visited(name: str) -> dict[str, Any]:
    """What a policy saw and chose, after start-up, in 500 unseen episodes."""
    envs: Any = gym.make_vec(ID, 500)
    policy: Any = csmc_agents.load(name) if name == "vsi-d0" else csmc_baselines.make(name, envs)
    seen, rows = envs.reset(seed=FIRST_TEST_SEED)[0], []
    for _ in range(VSI.random_periods):
        actions = policy.predict(seen)[0]
        rows.append(np.column_stack([seen, (1 + actions) / 2]))
        seen = envs.step(actions)[0]
    return dict(zip([*envs.observation_names, "d0"], np.concatenate(rows[50:]).T, strict=True))


def learned() -> Table:
    figure, rows = plots.new_figure(10, 3.6), []
    by_voltage, by_error, by_prediction = figure.subplots(1, 3, sharey=True)
    k = 300 * 20e-6 / 2e-3  # Vdc·Ts/L
    for name, colour in {"vsi-d0": plots.COLOURS[1], "d0-rule": plots.COLOURS[0]}.items():
        o = visited(name)
        # The error that is left when this command starts to act, along the direction in which it will push.
        left = k * (o["sigma_abs"] - o["pending_along"] + o["u_eq_along"])
        for axes, x, edges in [
            (by_voltage, np.hypot(o["u_eq_re"], o["u_eq_im"]), np.linspace(0.05, 0.95, 19)),
            (by_error, k * o["sigma_abs"], np.linspace(0, 5, 21)),
            (by_prediction, left, np.linspace(-3, 5, 25)),
        ]:
            groups = [o["d0"][(x >= low) & (x < high)] for low, high in pairwise(edges)]
            stats = [[g.mean(), *np.quantile(g, [0.1, 0.9])] if g.size > 500 else [np.nan] * 3 for g in groups]
            (mean, low, high), middles = np.transpose(stats), (edges[1:] + edges[:-1]) / 2
            axes.plot(middles, mean, color=colour, label=name)
            axes.fill_between(middles, low, high, color=colour, alpha=0.15, linewidth=0)
        shares = {"d0 = 0 (%)": 100 * np.mean(o["d0"] == 0), "d0 = 1 (%)": 100 * np.mean(o["d0"] == 1)}
        rows.append({"policy": name, "mean d0": float(o["d0"].mean()), **shares})
    voltages = np.array([0.05, 0.95])
    by_voltage.plot(voltages, 1 - voltages * np.sqrt(3) / 2, "k--", linewidth=1, label="largest fixed d0 that slides")
    by_voltage.set(xlabel="operating point, |u_eq|", ylabel="d0", ylim=(-0.02, 1.02))
    by_error.set(xlabel="|σ| (A)")
    by_prediction.set(xlabel="error predicted along the direction (A)")
    figure.legend(*by_voltage.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    plots.save_figure(figure, IMAGES / "adaptive-d0-learned.png")
    return Table("What each chooses", rows)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (shipped, conditions, learned, seeds, switching, inverter, fast, algorithms)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)}; by default all")
    parser.add_argument("--runs", type=Path, default=RUNS)
    parser.add_argument("--images", type=Path, default=IMAGES)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}; valid: {', '.join(parts)}")
    RUNS, IMAGES = arguments.runs, arguments.images
    for part in arguments.parts or parts:
        table = parts[part]()
        print(f"{table.title}\n\n{table}\n", flush=True)
