"""The tables and pictures of docs/adaptive-d0.md and docs/training.md.

    python scripts/studies/adaptive_d0.py [PART ...]

Baselines are tuned for the conditions of each figure. The parts seeds, switching, fast and algorithms train agents into
--runs, and reuse those that are there.
"""

import argparse
from itertools import pairwise
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import csmc_agents
import csmc_baselines
from csmc_agents import Agent
from csmc_baselines import Evaluation, evaluate, tune
from csmc_baselines.comparing.evaluation import FIRST_TEST_SEED
from csmc_baselines.reports.report import Table
from csmc_gym.plants.vsi import VSI
from csmc_gym.traces import plots

ID = "VSI-cSMC-v0"
FIXED = [f"zcsa:d0={d0:.2f}" for d0 in np.arange(0, 0.36, 0.05)]
D0_AGENTS = ("vsi-d0", "vsi-d0-small", "vsi-d0-large")
WEIGHTS = (0.01, 0.03, 0.1, 0.3)
OTHER_INVERTER = {"L": 5e-3, "V_bus": 800, "Ts": 50e-6}
RUNS, IMAGES = Path("runs/adaptive-d0"), Path("docs/images")


def trained(name: str, env_id: str = ID, **arguments: Any) -> Agent:
    return csmc_agents.train(env_id, RUNS / name, resume=True, **arguments)


def cpu_seconds(agent: Agent) -> int:
    return round(agent.training["curve"][-1]["cpu_seconds"])


def on_paper(policies: Any, **keywords: Any) -> Evaluation:
    """Over 1–75 ms, with seed 0 as in `compare`. Baselines are tuned on this very episode, which favours them."""
    return evaluate("VSI", policies, episodes=1, seed=0, scenario="paper", tune=True, **keywords)


def options(result: Evaluation, label: str) -> str:
    found = result.tuned[label].options if label in result.tuned else {}
    return ", ".join(f"{name} {value:g}" for name, value in found.items()) or "–"


def seeds() -> Table:
    """The recipe of vsi-d0 under five seeds. The shipped agent is the one with the best validation reward."""
    rows = []
    for seed in range(5):
        agent = trained(f"seed-{seed}", recipe="vsi-d0", seed=seed)
        unseen = evaluate("VSI", {"agent": agent})["agent"]
        rows.append(
            {
                "seed": seed,
                "validation reward": f"{agent.training['validation']['reward']:.5f}",
                "`paper` RMSE (A)": on_paper({"agent": agent})["agent"]["rmse"],
                "unseen RMSE (A)": unseen["rmse"],
                "trips": unseen["trips"],
            }
        )
    return Table("Five seeds", rows)


def conditions() -> Table:
    cases: dict[str, dict[str, Any]] = {
        **{f"true L × {factor}": {"mismatch": {"L": factor}} for factor in (0.7, 1.3)},
        "centred pulse order": {"pulse_order": "centred"},
        **{f"delay {delay}": {"delay": delay} for delay in (0, 2)},
    }
    rows = []
    for name, keywords in cases.items():
        result = evaluate("VSI", ["zcsa", "d0-rule", *map(csmc_agents.load, D0_AGENTS)], tune=True, **keywords)
        rows.append(
            {
                "condition": name,
                **{f"`{label}`": means["rmse"] for label, means in result.items()},
                "`vsi-d0` beats the rule (%)": round(100 * result.win_rate("vsi-d0", "d0-rule")),
                "trips": sum(means["trips"] for means in result.values()),
            }
        )
    return Table("Mean RMSE in A under other conditions", rows)


def shipped() -> Table:
    *d0, vector, duty = map(csmc_agents.load, [*D0_AGENTS, "vsi-vector", "vsi-duty"])
    policies = ["zcsa", "d0-scheduled", "d0-rule", *d0, "predictive", "mpc", vector, "pi", "deadbeat", duty]
    paper, unseen = on_paper(policies), evaluate("VSI", policies, tune=True)
    rows = [
        {
            "policy": f"`{label}`",
            "action": unseen.ids[label].split("-")[1],
            "`paper` RMSE (A)": paper[label]["rmse"],
            "switching (kHz)": paper[label]["switching_frequency"] / 1e3,
            "unseen RMSE (A)": unseen[label]["rmse"],
            "worst (A)": unseen.worst[label]["rmse"][0],
            "trips": unseen[label]["trips"],
            "tuned for `paper`": options(paper, label),
            "tuned for unseen": options(unseen, label),
        }
        for label in paper
    ]
    wins = ", ".join(f"{name} {100 * unseen.win_rate(name, 'd0-rule'):g} %" for name in D0_AGENTS)
    return Table("The shipped agents", rows, f"Unseen episodes won against d0-rule: {wins}.")


def fast() -> Table:
    rows = []
    for name, params, count in ("paper", {}, 5), ("other", OTHER_INVERTER, 1):
        agents = [trained(f"fast-{name}-{seed}", algo="fast-ppo", seed=seed, params=params) for seed in range(count)]
        result = on_paper([*agents, "d0-rule"], params=params)
        rows += [
            {"inverter": name, "seed": seed, "RMSE (A)": result[agent.name]["rmse"], "CPU (s)": cpu_seconds(agent)}
            for seed, agent in enumerate(agents)
        ]
    rule = f"On the other inverter, the tuned d0-rule has {result['d0-rule']['rmse']:.3g} A."
    return Table("fast-ppo with the default settings", rows, rule)


def algorithms() -> Table:
    rows = []
    for algo, env_id, inverter in [
        ("ppo", ID, "paper"),
        ("ppo", ID, "other"),
        ("sac", ID, "paper"),
        ("td3", ID, "paper"),
        ("dqn", "VSI-Vector-v0", "paper"),
    ]:
        params = OTHER_INVERTER if inverter == "other" else {}
        agent = trained(f"{algo}-{inverter}", env_id, algo=algo, params=params)
        rmse, seconds = on_paper([agent], params=params)[agent.name]["rmse"], cpu_seconds(agent)
        rows.append({"algorithm": algo, "id": env_id, "inverter": inverter, "RMSE (A)": rmse, "CPU (s)": seconds})
    return Table("Stable-Baselines3 with the default settings", rows)


def switching() -> Table:
    agents = {f"weight {w:g}": trained(f"weight-{w:g}", algo="fast-ppo", switching_weight=w) for w in WEIGHTS}
    agents = {"vsi-d0": csmc_agents.load("vsi-d0"), **agents}
    others = {name: name for name in ("sbi", "d0-scheduled", "d0-rule", "predictive", "mpc", "deadbeat")}
    others |= {name: csmc_agents.load(name) for name in ("vsi-vector", "vsi-duty")}
    result = on_paper({**agents, **others, **{name: name for name in FIXED}})
    points = {label: (m["switching_frequency"] / 1e3, m["rmse"]) for label, m in result.items()}

    figure = plots.new_figure(8, 4.8)
    axes, learned_d0 = figure.subplots(), "learned d0, by switching_weight"
    axes.plot(*zip(*map(points.get, FIXED), strict=True), "o-", color="grey", markersize=4, label="fixed d0")
    axes.plot(*zip(*map(points.get, agents), strict=True), "o-", color=plots.COLOURS[1], label=learned_d0)
    for names, marker, colour, label in [
        (["d0-scheduled", "d0-rule"], "s", 0, "tuned rules for d0"),
        (["sbi", "predictive", "mpc", "deadbeat"], "D", 2, "other actions"),
        (["vsi-vector", "vsi-duty"], "x", 1, "other actions, learned"),
    ]:
        axes.plot(*zip(*map(points.get, names), strict=True), marker, color=plots.COLOURS[colour], label=label)
    texts = {name: name.removeprefix("weight ") for name in (*agents, *others)}
    for name, text in (texts | {FIXED[0]: "0", FIXED[1]: "0.05", FIXED[-1]: "0.35"}).items():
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
    policy: Any = csmc_agents.load(name) if name == "vsi-d0" else csmc_baselines.make(tune("VSI", name).policy, envs)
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
            axes.plot(middles, mean, color=colour, label=name if name == "vsi-d0" else f"{name}, tuned")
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
    parts = {part.__name__: part for part in (shipped, conditions, learned, seeds, switching, fast, algorithms)}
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
        print(f"{table.title}\n\n{table}\n\n{table.note}", flush=True)
