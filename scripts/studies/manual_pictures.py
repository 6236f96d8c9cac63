"""Draws the README's picture and the one that explains the modulators.

python scripts/studies/manual_pictures.py docs/images
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import csmc_agents
import csmc_baselines
import csmc_gym
from csmc_gym.base import LEGS
from csmc_gym.model import modulators
from csmc_gym.traces import plots

DIRECTION = np.exp(1j * np.radians(105))


def headline() -> Figure:
    best = csmc_baselines.tune("VSI", "zcsa", scenario="paper")
    policies = {f"The best fixed d0, {best.options['d0']:.2f}": best.policy, "Learned d0": csmc_agents.load("vsi-d0")}
    result = csmc_baselines.compare("VSI", policies)
    figure = plots.new_figure(10, 5.2)
    grid = figure.subplots(3, 2, sharex=True, sharey="row", height_ratios=[3, 2, 1.4])
    for column, (name, trace) in zip(grid.T, result.traces.items(), strict=True):
        for axes, signals in zip(column, (("i", "ref"), ("sigma_a",), ("d0",)), strict=True):
            plots.draw_signals(axes, trace, signals, legend=False)
        column[0].set(title=f"{name}: RMSE {result[name]['rmse']:.2f} A", ylabel="currents (A)")
        column[1].set(ylim=(-7, 7), ylabel="error, phase a (A)")
        column[2].set(ylim=(-0.05, 1.05), xlabel="t (ms); the load steps at 25, the reference at 50")
        for axes in column:
            axes.label_outer()
    return figure


def hexagon_and_pulses() -> Figure:
    figure = plots.new_figure(10, 3.3)
    hexagon, *periods = figure.subplots(1, 4, width_ratios=[1.7, 1, 1, 1])
    corners = modulators.active_vector(np.arange(1, 8))
    hexagon.plot(corners.real, corners.imag, "o-", color="grey", linewidth=0.8)
    for number, z in enumerate(1.27 * corners[:6], 1):
        legs = "".join("+" if leg > 0 else "−" for leg in LEGS[number])
        hexagon.text(z.real, z.imag, f"{number}\n{legs}", ha="center", va="center", fontsize=9)
    hexagon.text(0.1, -0.1, "0 and 7", va="top", fontsize=9)
    hexagon.plot([0, 1.6 * DIRECTION.real], [0, 1.6 * DIRECTION.imag], "k--o", markevery=[0], linewidth=0.8)
    hexagon.text(-0.3, 1.45, "direction", fontsize=9)
    hexagon.set(aspect="equal", xlim=(-2, 2), ylim=(-1.8, 1.8))
    hexagon.axis("off")

    env = gym.make("VSI-zCSA-v0", scenario={"duration": 20e-6}, delay=0)
    commands = {"SbI": (corners[2] * 3 / 4, 0), "CSA": (DIRECTION, 0), "zCSA, d0 = 0.4": (DIRECTION, 0.4)}
    for axes, colour, (name, (direction, d0)) in zip(periods, plots.COLOURS, commands.items(), strict=False):
        action = np.array([direction.real, direction.imag, 2 * d0 - 1])
        trace = csmc_gym.simulate(env, lambda _, action=action: action)
        axes.step(trace.t * 1e6, 0.3 * trace["u"] + [2, 1, 0], where="post", color=colour)
        axes.set(title=name, xlabel="t (µs)", yticks=[2, 1, 0], yticklabels=["a", "b", "c"], ylim=(-0.6, 2.6))
        mean = csmc_gym.space_vector(*np.diff(trace.t) @ trace["u"][:-1] / trace.t[-1])
        hexagon.plot(mean.real, mean.imag, "o", color=colour, markersize=9)
    return figure


if __name__ == "__main__":
    plots.save_figure(hexagon_and_pulses(), Path(sys.argv[1]) / "modulators.png")
    plots.save_figure(headline(), Path(sys.argv[1]) / "headline.png")
