"""The tables and the picture of docs/losses.md.

    python scripts/studies/losses.py [clamping] [inverter]

The part inverter trains agents into runs/losses, and reuses those that are there.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

import csmc_agents
from csmc_baselines import evaluate, tune
from csmc_baselines.reports.report import Table
from csmc_gym.plants.rle import back_emf
from csmc_gym.traces import plots

RUNS, PICTURE = Path("runs/losses"), Path("docs/images/losses-inverter.png")
# The paper's circuit with 3 times the voltage and 50 times the current, which suits the IGBT.
SCALED = {"V_bus": 600, "L": 6e-3, "R": 0.6, "i_trip": 150}
PRICES = {"cSMC": (0, 0.01, 0.03, 0.1), "Vector": (0, 0.01, 0.03, 0.1), "Duty": (0, 0.01, 0.03)}


def tuned(plant: str, name: str, **keywords: Any) -> str:
    """The baseline with its best options for the RMSE, on validation episodes."""
    if name in ("mpc", "deadbeat"):
        return name
    return tune(plant, name, episodes=8, progress=False, **keywords).policy


def measured(plant: str, policy: Any, **keywords: Any) -> dict[str, Any]:
    [means] = evaluate(plant, [policy], **keywords).values()
    return {
        "RMSE (A)": means["rmse"],
        "switching (kHz)": means["switching_frequency"] / 1e3,
        "switching (W)": means["switching_power"],
        "loss (W)": means["conduction_power"] + means["switching_power"],
        "efficiency (%)": 100 * means["efficiency"],
        "junction (°C)": means["junction_peak"],
        "trips": means["trips"],
    }


def clamping() -> list[Table]:
    common: dict[str, Any] = {"device": "2MBI100XAA120-50", "duration": 0.25}
    rivals = [("smc-table", 50), ("smc-vc", 50), ("mpc", 50), ("pi", 250), ("pi", 500)]
    at_paper, unseen = [], []
    for name, microseconds in rivals:
        params = SCALED | {"Ts": microseconds * 1e-6}
        policy = tuned("RLE", name, params=params, duration=0.05)
        row = {"policy": policy, "Ts (µs)": microseconds}
        unseen.append(row | measured("RLE", policy, params=params, episodes=100, **common))
        for lead in (0, 45):
            load = back_emf(50, lead)
            point = params | {"E": 3 * load["E"], "E_angle": load["E_angle"], "I_ref": 50}
            found = measured("RLE", policy, params=point, scenario={"duration": 0.25}, start=0.05, episodes=1, **common)
            at_paper.append({"lead (°)": lead} | row | found)
    at_paper.sort(key=lambda row: row["lead (°)"])
    return [Table("At the paper's operating points", at_paper), Table("On unseen episodes", unseen)]


def inverter() -> list[Table]:
    common: dict[str, Any] = {"device": "C3M0021120K", "duration": 0.041, "episodes": 100}
    curves = {"fixed d0": {f"{d0:g}": measured("VSI", f"zcsa:d0={d0:g}", **common) for d0 in np.arange(6) / 10}}
    for family, name, periods in [
        ("d0-rule", "d0-rule", (20, 30, 50)),
        ("mpc", "mpc", (20, 30, 50)),
        ("PWM, pi", "pi", (20, 30, 50, 100, 150, 200, 250)),
        ("PWM, deadbeat", "deadbeat", (20, 30, 50, 100, 150, 200, 250)),
    ]:
        curves[family] = {}
        for microseconds in periods:
            params = {"Ts": microseconds * 1e-6}
            policy = tuned("VSI", name, params=params, duration=0.02)
            curves[family][f"{microseconds} µs"] = measured("VSI", policy, params=params, **common)
    for kind, prices in PRICES.items():
        curves[f"{kind} agents"] = {}
        for price in prices:
            folder, keywords = RUNS / f"{kind}-{price:g}", {"device": common["device"], "loss_weight": price}
            agent = csmc_agents.train(f"VSI-{kind}-v0", folder, algo="fast-ppo", resume=True, **keywords)
            curves[f"{kind} agents"][f"{price:g}"] = measured("VSI", agent, **common)
    draw(curves)
    rows = [{"policy": name, "with": key, **row} for name, curve in curves.items() for key, row in curve.items()]
    return [Table("The inverter's error against its losses", rows)]


def draw(curves: dict[str, dict[str, dict[str, Any]]]) -> None:
    figure = plots.new_figure(9, 5.6)
    axes = figure.subplots()
    colours = ["grey", plots.COLOURS[4], "black", plots.COLOURS[5], *plots.COLOURS[:4]]
    for (name, curve), colour in zip(curves.items(), colours, strict=True):
        points = {key: (row["loss (W)"], row["RMSE (A)"]) for key, row in curve.items() if not row["trips"]}
        style = "o-" if name.endswith("agents") else "s--"
        axes.plot(*zip(*points.values(), strict=True), style, color=colour, markersize=4, linewidth=1.2, label=name)
        for key, point in points.items():
            text = key.removesuffix(" µs") * (name != "PWM, pi")
            place, side = ((-4, -9), "right") if name == "PWM, deadbeat" else ((4, 3), "left")
            place = (4, -9) if name == "mpc" else place
            axes.annotate(text, point, place, textcoords="offset points", ha=side, fontsize=7, color=colour)
    axes.set(xlabel="loss of the bridge (W)", ylabel="RMSE (A)", yscale="log")
    plots.plain_ticks(axes.yaxis)
    axes.grid(alpha=0.25, which="both")
    figure.legend(loc="outside right upper", frameon=False)
    plots.save_figure(figure, PICTURE)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (clamping, inverter)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=" or ".join(parts))
    for chosen in parser.parse_args().parts or parts:
        for table in parts[chosen]():
            print(f"{table.title}\n\n{table}\n", flush=True)
    print(f"{time.process_time():.0f} s of CPU")
