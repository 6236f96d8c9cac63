"""The best fixed d0 and its RMSE over load and current, beside the tuned rule and the shipped agent.

python scripts/studies/d0_map.py [--workers N] [--picture docs/images/d0-map.png]
"""

import argparse
import os
import time

import numpy as np

import csmc_agents
import csmc_baselines
from csmc_baselines.reports.report import Table
from csmc_baselines.sweeps.maps import Bins, Panel, heat_maps, means
from csmc_baselines.sweeps.results import swept_axes
from csmc_gym.traces import plots

POINTS = {"R_load": "3:12:10", "I_ref": "3:30:10"}
SHOWN = ((3, 6), (5, 24), (10, 15), (10, 24), (12, 30))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--picture", default="docs/images/d0-map.png")
    arguments = parser.parse_args()
    common = {"duration": 0.075, "workers": arguments.workers}

    began, used = time.perf_counter(), sum(os.times()[:4])
    every_d0 = csmc_baselines.sweep("VSI", "zcsa", grid={**POINTS, "d0": "0:0.99:100"}, **common)
    seconds, cpu_seconds = time.perf_counter() - began, sum(os.times()[:4]) - used
    print(f"{len(every_d0['rmse']):,} cases of 75 ms: {seconds:.1f} s, {cpu_seconds:.1f} s of CPU\n")

    best = every_d0.best("d0")
    rule = csmc_baselines.sweep("VSI", "d0-rule", grid={**POINTS, "gain": "0.05:2:40"}, **common).best("gain")
    learned = csmc_baselines.sweep("VSI", csmc_agents.load("vsi-d0"), grid=POINTS, **common)
    errors = {"best fixed": best["rmse"], "best d0-rule": rule["rmse"], "vsi-d0": learned["rmse"]}
    rows = []
    for load, current in SHOWN:
        (k,) = np.flatnonzero((best["R_load"] == load) & (best["I_ref"] == current))
        point = {"R_load (Ω)": load, "I_ref (A)": current, "best d0": f"{best['d0'][k]:.2f}"}
        rows.append(point | {f"{label} (A)": float(values[k]) for label, values in errors.items()})
    print(Table("", rows), end="\n\n")
    print(f"The best d0 runs from {best['d0'].min():.2f} to {best['d0'].max():.2f}.")
    for label in ("best fixed", "best d0-rule"):
        ratio = errors["vsi-d0"] / errors[label]
        spread = f"median {np.median(ratio):.2f}, {ratio.min():.2f} to {ratio.max():.2f}"
        print(f"vsi-d0 over {label}: {spread}; lower at {np.sum(ratio < 1)} of {len(ratio)} points.")

    bins = [Bins.of(axis, 0) for axis in swept_axes(best)[:2]]
    fixed, agent = means(best, "rmse", bins), means(learned, "rmse", bins)
    panels = [
        Panel("the best fixed d0 of each point", "RMSE (A)", fixed),
        Panel("vsi-d0, one agent for all points", "RMSE (A)", agent),
        Panel("that best d0", "d0", means(best, "d0", bins)),
        Panel("vsi-d0 over d0-rule at its best gain", "ratio of RMSEs", agent / means(rule, "rmse", bins)),
    ]
    plots.save_figure(heat_maps(panels, bins), arguments.picture)


if __name__ == "__main__":
    main()
