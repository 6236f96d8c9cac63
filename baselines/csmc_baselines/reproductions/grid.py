"""The complex-energy paper's claims, its robustness test, and what sampling made us change."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium as gym
import numpy as np

from csmc_baselines.making.kind import make
from csmc_baselines.reports.report import Picture, Report, Table
from csmc_gym import Trace, simulate
from csmc_gym.traces import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DELAYS = (0, 1)
NOMINAL = (1.0, 1.0)
# Factors on the true L and C.
CORNERS = ((0.5, 0.5), (0.5, 1.5), (1.5, 0.5), (1.5, 1.5))
SAG = (0.3, 0.35)
POWER_STEP = {"duration": 0.02, "events": [{"t": 0.01, "P_in": 2000}]}
PRINTED_DELTA = 3.5


class Run(NamedTuple):
    """An episode, and its sampling instants with the observer's `P_estimate` and `P_error` added."""

    trace: Trace
    samples: Trace

    def between(self, signal: str, start: float, stop: float) -> Array:
        t, half = self.samples.t, self.trace.info["Ts"] / 2
        return self.samples[signal][(t > start - half) & (t < stop - half)]

    def peak(self, signal: str, start: float = 0.0, stop: float = np.inf) -> float:
        return float(np.abs(self.between(signal, start, stop)).max())

    def settling(self, signal: str, band: float, start: float, stop: float) -> float:
        """The milliseconds from `start` until the signal stays within the band."""
        outside = np.flatnonzero(np.abs(self.between(signal, start, stop)) > band)
        return float((outside[-1] + 1) * self.trace.info["Ts"] * 1e3) if outside.size else 0.0


class PowerLog:
    """A baseline that also logs its estimate of the input power."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.estimates: list[float] = []

    def predict(self, observation: Array, state: Any = None, episode_start: Any = None, **_: Any) -> tuple[Array, Any]:
        action, state = self.policy.predict(observation, state)
        self.estimates.append(state[0][0, 0])  # both controllers keep `power` first in their memory
        return action, state


def run(name: str = "energy-smc", factors: tuple[float, float] = NOMINAL, **keywords: Any) -> Run:
    env = gym.make("Grid-Duty-v0", **{"scenario": "paper", **keywords}, mismatch=dict(zip("LC", factors, strict=True)))
    policy = PowerLog(make(name, env))
    trace = simulate(env, policy, seed=0)
    samples, estimate = trace.samples(), np.array([*policy.estimates, policy.estimates[-1]])
    added = {"P_estimate": estimate, "P_error": estimate - samples["P_in"]}
    return Run(trace, Trace(samples.t, {**samples.signals, **added}, samples.info))


def figures(runs: Mapping[tuple[float, float], Run], delay: int) -> dict[str, float]:
    """What the claims are judged by."""
    nominal, step = runs[NOMINAL], run(scenario=POWER_STEP, delay=delay)
    return {
        "v": nominal.peak("v_error"),
        "Q": nominal.peak("Q_error", 0, SAG[0]),
        "frequency": nominal.peak("Q_error", 0.2, SAG[0]),
        "sag": max(nominal.settling("Q_error", 20, t, t + 0.05) for t in SAG),
        "ramp": nominal.peak("P_error", 0.01, 0.03),
        "step": step.settling("P_error", 20, 0.01, 0.02),
        "corner": max(runs[corner].peak("v_error") for corner in CORNERS),
        "pi": nominal.peak("v_error") / run("pi", delay=delay).peak("v_error"),
    }


# The claim, its key in `figures`, what that measures, the bound, and whose bound it is.
CLAIMS = (
    ("The DC link stays within 0.6 V", "v", "largest DC-link error (V)", 0.6, "paper"),
    ("Q follows its reference", "Q", "largest Q error before the sag (var)", 30.0, "ours"),
    ("Frequency steps go unnoticed", "frequency", "largest Q error during them (var)", 30.0, "ours"),
    ("The sag disturbs Q only briefly", "sag", "time until Q is within 20 var (ms)", 2.5, "ours"),
    ("The observer follows the ramp", "ramp", "largest input-power error (W)", 70.0, "ours"),
    ("The observer settles in 2 ms", "step", "time to 1 % of a 2 kW step (ms)", 2.0, "paper"),
    ("±50 % in L and C changes little", "corner", "largest DC-link error, worst corner (V)", 2.0, "ours"),
    ("It beats a cascade of PIs", "pi", "largest DC-link error over that of pi", 0.5, "ours"),
)


def claims_table(runs: Mapping[int, Mapping[tuple[float, float], Run]]) -> Table:
    found = {delay: figures(runs[delay], delay) for delay in DELAYS}
    rows = [
        {"claim": claim, "measure": measure, "bound": bound, "set by": source}
        | {f"delay {delay}": found[delay][key] for delay in DELAYS}
        | {"holds": all(found[delay][key] <= bound for delay in DELAYS)}
        for claim, key, measure, bound, source in CLAIMS
    ]
    return Table(
        "Claims", rows, "Errors are taken at the sampling instants. Where the paper gives no number, the bound is ours."
    )


def corners_table(runs: Mapping[int, Mapping[tuple[float, float], Run]]) -> Table:
    rows = [
        {
            "delay": delay,
            "L factor": L,
            "C factor": C,
            "DC-link error (V)": one.peak("v_error"),
            "offset (V)": float(one.between("v_error", 0.28, 0.3).mean()),
            "offset in sag (V)": float(one.between("v_error", 0.33, 0.35).mean()),
            "Q error (var)": one.peak("Q_error", 0, SAG[0]),
            "P_in error (W)": one.peak("P_error"),
            "THD (%)": 100 * one.trace.metrics(0.26, 0.3)["thd"],
        }
        for delay in DELAYS
        for (L, C), one in runs[delay].items()
    ]
    note = (
        "Each error is the largest at any sampling instant; for Q, only the time before the sag counts. The offsets "
        "are the mean DC-link error over 280–300 and 330–350 ms. They arise because the law counts the inductor's "
        "energy as if it were the capacitor's. THD is over 260–300 ms."
    )
    return Table("Mismatch in L and C", rows, note)


def sampling_table() -> Table:
    cases: list[tuple[str, tuple[float, float], float, int]] = [
        *(("energy-smc", NOMINAL, 50, delay) for delay in DELAYS),
        *((f"energy-smc:delta={PRINTED_DELTA}", NOMINAL, 50, delay) for delay in DELAYS),
        *((name, (1.0, 0.5), 100, 1) for name in ("energy-smc:settling_time=10ms,observer_time=2ms", "energy-smc")),
    ]
    rows = []
    for name, factors, microseconds, delay in cases:
        one = run(name, factors, delay=delay, params={"Ts": microseconds * 1e-6}, duration=0.05)
        swings = {
            f"{signal} swing ({unit})": one.between(signal, 0.04, 0.05) for signal, unit in (("P", "W"), ("Q", "var"))
        }
        rows.append(
            {"policy": name, "Ts (µs)": microseconds, "delay": delay, "C factor": factors[1]}
            | {heading: float(np.ptp(values) / 2) if values.size else None for heading, values in swings.items()}
        )
    note = (
        "A swing is half the peak-to-peak value of the samples over 40–50 ms, at a steady 2 kW. "
        f"The paper's delta is {PRINTED_DELTA}; "
        "ours grows with Ts and the delay. The paper's settling times are 10 and 2 ms; ours grow with Ts."
    )
    return Table("What sampling changes", rows, note)


def draw_tracking(nominal: Run) -> "Figure":
    from csmc_gym.traces import plots

    figure = plots.new_figure(9, 8)
    panels = [("v_C", "V_bus"), ("v_error",), ("Q", "Q_ref"), ("P_estimate", "P_in"), ("i",)]
    for axes, names in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
        plots.draw_signals(axes, nominal.samples, names)
    figure.axes[3].set_ylabel("input power (W)")
    figure.axes[-1].set_xlabel("t (ms)")
    return figure


def draw_corners(runs: Mapping[tuple[float, float], Run]) -> "Figure":
    from csmc_gym.traces import plots

    figure = plots.new_figure(9, 6.5)
    panels = {"v_error": "DC-link error (V)", "Q_error": "Q error (var)", "P_error": "input-power error (W)"}
    for axes, (signal, label) in zip(figure.subplots(len(panels), sharex=True), panels.items(), strict=True):
        for ((L, C), one), colour in zip(runs.items(), ("black", *plots.COLOURS), strict=False):
            style = {"color": colour, "linewidth": 0.9, "zorder": 3 if (L, C) == NOMINAL else 2}
            axes.plot(one.samples.t * 1e3, one.samples[signal], label=f"L×{L:g}, C×{C:g}", **style)
        axes.set_ylabel(label)
        axes.margins(x=0)
        axes.grid(alpha=0.25)
    figure.axes[-1].set_xlabel("t (ms)")
    figure.legend(handles=list(figure.axes[0].lines), loc="outside upper center", ncols=len(runs), frameon=False)
    return figure


def reproduce() -> Report:
    runs = {delay: {factors: run(factors=factors, delay=delay) for factors in (NOMINAL, *CORNERS)} for delay in DELAYS}
    return Report(
        "Grid: sliding-mode control of complex energy",
        "The paper simulates an averaged bridge in continuous time. Here the bridge switches and the controller is "
        "sampled every 50 µs, which takes a wider boundary layer than the printed one. Other gains are the paper's.",
        [claims_table(runs), corners_table(runs), sampling_table()],
        [
            Picture(
                "grid-tracking", "The paper's test, sampled, with delay 1", partial(draw_tracking, runs[1][NOMINAL])
            ),
            Picture("grid-corners", "The same with L and C off by 50 %", partial(draw_corners, runs[1])),
        ],
    )
