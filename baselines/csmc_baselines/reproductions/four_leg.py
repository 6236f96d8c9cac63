"""Yang, Liu, Wang and Du's four-leg results: the printed controller, and its structure with gains that work."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from csmc_baselines.making.kind import make
from csmc_baselines.reports.report import Picture, Report, Table
from csmc_gym import Trace, simulate
from csmc_gym.plants.four_leg import FourLeg

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WORKING, PRINTED = "feedback-smc", "feedback-smc:gains=printed"
PUBLISHED_RMS = (70.27, 70.85, 71.04)
NOMINAL_RMS = 100 / np.sqrt(2)
STEADY = (0.16, 0.2)
LOADS = ("paper", "rl", "diode", "bridge")
STEPS = ("reference-step", "load-step", "bus-step")
DELAYS = (0, 1)
# In volts: a step's error is over once it stays below this.
BAND = 10.0
# Our reading of the paper's words, as shares of the reference: "balanced", "tracks" and "small".
BALANCED, TRACKING, SMALL = 0.01, 0.02, 0.1

Run = Callable[[str, str, int], Trace]


def episode(scenario: str, policy: str, delay: int) -> Trace:
    env = gym.make("FourLeg-Duty-v0", scenario=scenario, delay=delay)
    return simulate(env, make(policy, env), seed=0)


def steady_state(trace: Trace) -> dict[str, Any]:
    if trace.info["tripped"]:
        return {"tripped at (ms)": float(trace.t[-1] * 1e3)}
    found = trace.metrics(*STEADY)
    return {
        # As text, because the published figures differ only in the fourth digit.
        "RMS a, b, c (V)": volts([found[f"rms_{k}"] for k in "abc"]),
        "THD (%)": 100 * found["thd"],
        "negative seq. (%)": 100 * found["negative_sequence"],
        "zero seq. (%)": 100 * found["zero_sequence"],
    }


def volts(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def transient(trace: Trace, scenario: str) -> tuple[float, float]:
    """The peak error after the scenario's events, and the longest time that one of them keeps it outside the band."""
    times = [event["t"] for event in FourLeg.scenarios[scenario]["events"]]
    peak = recovery = 0.0
    for start, stop in zip(times, [*times[1:], None], strict=True):
        part = trace.window(start, stop)
        error = np.abs(part["error"]).max(axis=1)
        peak, recovery = max(peak, error.max()), max(recovery, part.t[error > BAND].max(initial=start) - start)
    return float(peak), float(recovery)


def claims(run: Run) -> Table:
    def row(claim: str, judge: Callable[[Trace], tuple[bool, str]], scenario: str) -> dict[str, str]:
        cells = {"claim": claim}
        for heading, policy in (("printed gains", PRINTED), ("our gains", WORKING)):
            trace = run(scenario, policy, 0)
            held, figure = (False, f"trips at {trace.t[-1] * 1e3:.0f} ms") if trace.info["tripped"] else judge(trace)
            cells[heading] = f"{'yes' if held else 'no'}: {figure}"
        return cells

    def level(trace: Trace) -> tuple[bool, str]:
        rms = [trace.metrics(*STEADY)[f"rms_{k}"] for k in "abc"]
        return np.allclose(rms, PUBLISHED_RMS, rtol=TRACKING), f"{volts(rms)} V"

    def balance(trace: Trace) -> tuple[bool, str]:
        found = trace.metrics(*STEADY)
        unbalance = max(found["negative_sequence"], found["zero_sequence"])
        return unbalance < BALANCED, f"{100 * unbalance:.2f} % unbalance"

    def tracking(trace: Trace) -> tuple[bool, str]:
        error = trace.metrics(0.25, 0.27)["fundamental_error"]
        return error < TRACKING, f"{100 * error:.2f} % off"

    def small(scenario: str, trace: Trace) -> tuple[bool, str]:
        peak = transient(trace, scenario)[0]
        return peak < SMALL * trace.info["parameters"]["V_ref"], f"{peak:.1f} V peak error"

    rows = [
        row(f"{volts(PUBLISHED_RMS)} V on 20, 15, 10 Ω (Fig. 6)", level, "paper"),
        row("Balanced on those resistors (Fig. 6)", balance, "paper"),
        row("Balanced on unequal RL loads (Fig. 8)", balance, "rl"),
        row("Balanced with a diode in phase a (Fig. 10)", balance, "diode"),
        row("No static error after a reference step (Fig. 12)", tracking, "reference-step"),
        row("A load step disturbs little (Fig. 14)", partial(small, "load-step"), "load-step"),
        row("Bus steps disturb little (Fig. 16)", partial(small, "bus-step"), "bus-step"),
    ]
    note = (
        f"At delay 0. The limits are ours: amplitudes within {TRACKING:.0%}, negative and zero sequence under "
        f"{BALANCED:.0%}, and a peak error under {SMALL:.0%} of the amplitude."
    )
    return Table("Claims", rows, note)


def changes(run: Run) -> Table:
    policies = {
        ("printed", "printed"): PRINTED,
        ("printed", "difference"): f"{PRINTED},load_term=difference",
        ("ours", "printed"): f"{WORKING}:load_term=printed",
        ("ours", "difference"): WORKING,
    }
    rows = [
        {"gains": gains, "load term": term, "scenario": scenario, **steady_state(run(scenario, policy, 0))}
        for (gains, term), policy in policies.items()
        for scenario in ("paper", "rl")
    ]
    return Table("The two changes, one at a time", rows, f"At delay 0. The reference is {NOMINAL_RMS:.2f} V RMS.")


def loads(run: Run) -> Table:
    rows = [
        {"scenario": scenario, "delay": delay, "policy": policy, **steady_state(run(scenario, policy, delay))}
        for scenario in LOADS
        for delay in DELAYS
        for policy in (WORKING, "pr")
    ]
    note = "Over 0.16–0.20 s, ripple included; THD is the worst phase's. The bridge and pr are not in the paper."
    return Table("Steady state", rows, note)


def steps(run: Run) -> Table:
    rows = []
    for scenario in STEPS:
        for delay in DELAYS:
            for policy in (WORKING, "pr"):
                peak, recovery = transient(run(scenario, policy, delay), scenario)
                figures = {"peak error (V)": peak, f"back within {BAND:g} V (ms)": recovery * 1e3}
                rows.append({"scenario": scenario, "delay": delay, "policy": policy, **figures})
    return Table("Steps", rows, "The worst of each scenario's events. The bus steps' sizes and times are ours.")


def draw(run: Run, cases: Sequence[tuple[str, str]], window: tuple[float, float], beside: str) -> "Figure":
    from csmc_gym.traces import plots

    traces = {
        scenario + ", printed gains" * (policy == PRINTED): run(scenario, policy, 0).window(*window)
        for scenario, policy in cases
    }
    return plots.side_by_side(traces, [("v", "ref"), (beside,)])


def reproduce() -> Report:
    run = cache(episode)
    steady = [("paper", PRINTED), *((scenario, WORKING) for scenario in LOADS)]
    stepping = [(scenario, WORKING) for scenario in STEPS]
    return Report(
        "Yang, Liu, Wang and Du: Sliding Mode Control of Three-Phase Four-Leg Inverters via State Feedback",
        "Both versions of the controller follow the paper's equations 4, 6 and 16, with the reference's derivatives "
        "restored. One has the printed gains and load term; the other has our gains, and takes the load term from "
        "the measured load current.",
        [claims(run), changes(run), loads(run), steps(run)],
        [
            Picture("loads", "Steady state (Figs. 6, 8 and 10)", partial(draw, run, steady, STEADY, "io")),
            Picture("steps", "Steps (Figs. 12, 14 and 16)", partial(draw, run, stepping, (0.21, 0.31), "error")),
        ],
    )
