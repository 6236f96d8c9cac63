"""The voltage-clamping paper's claims, and distortion against switching loss for every baseline."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from csmc_baselines.comparing.comparison import compare
from csmc_baselines.making.kind import make, names
from csmc_baselines.reports.report import Picture, Report, Table
from csmc_gym import Trace
from csmc_gym.plants.rle import RLE, back_emf
from csmc_gym.policies import measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By the terminal voltage's lead on the current, in degrees.
SCENARIOS = {0: "paper", 45: "paper-45"}
START, STEP_TIME, END = 0.05, 0.25, 0.26
TABLES = ("smc-table", "smc-vc", "smc-table:derivative=literal", "smc-vc:derivative=literal")
PRINTED_ZERO_RULE = "smc-table:zero_rule=printed"
PUBLISHED_THD = {("smc-table", 0): 3.45, ("smc-vc", 0): 4.65, ("smc-vc", 45): 5.36}
VOLTAGES, LEADS, FREQUENCIES = (5, 20, 40, 50, 60, 80, 100), (-135, -90, -45, 0, 45, 90, 135, 180), (10, 50)

# A policy, a lead and a delay.
Case = tuple[str, int, int]


def run_cases() -> dict[Case, Trace]:
    traces: dict[Case, Trace] = {}
    for lead, delay in product(SCENARIOS, (0, 1)):
        policies = [*names(RLE), PRINTED_ZERO_RULE] if (lead, delay) == (0, 0) else [*TABLES, "sbi"]
        result = compare("RLE", policies, scenario=SCENARIOS[lead], delay=delay, duration=END, start=STEP_TIME)
        traces |= {(name, lead, delay): trace for name, trace in result.traces.items()}
    return traces


def rise_time(trace: Trace) -> float | None:
    """The milliseconds in which the current along its reference covers 90 % of the step; None if it began there."""
    after = trace.window(STEP_TIME)
    reached = (after["i"] * after["ref"].conjugate()).real / np.abs(after["ref"]) >= 1.36
    return float(after.t[reached.argmax()] - STEP_TIME) * 1e3 if reached.any() and not reached[0] else None


def figures(trace: Trace) -> dict[str, Any]:
    metrics = trace.metrics(START, STEP_TIME)
    return {
        "distortion (%)": 100 * metrics["distortion"],
        "THD (%)": 100 * metrics["thd"],
        "fundamental error (%)": 100 * metrics["fundamental_error"],
        "largest error (A)": float(np.abs(trace.window(START, STEP_TIME)["sigma"]).max()),
        "rise (ms)": rise_time(trace),
        "edges (1000/s)": 6e-3 * metrics["switching_frequency"],
        "loss (kA/s)": 1e-3 * metrics["switching_loss"],
    }


def claims_table(found: Mapping[Case, Mapping[str, Any]]) -> Table:
    def values(heading: str, name: str, lead: int, over: tuple[str, int] | None = None) -> list[float]:
        return [found[name, lead, d][heading] / (found[*over, d][heading] if over else 1) for d in (0, 1)]

    def row(claim: str, what: str, measured: list[float], low: float, high: float) -> dict[str, Any]:
        needed = f"over {low:g}" if high == np.inf else f"{low:.3g} to {high:.3g}" if low else f"under {high:g}"
        held = [f"delay {delay}" for delay, value in enumerate(measured) if low < value < high]
        verdict = "yes" if len(held) == len(measured) else f"at {held[0]}" if held else "no"
        by_delay = {f"delay {delay}": value for delay, value in enumerate(measured)}
        return {"claim": claim, "measure": what, "needs": needed, **by_delay, "holds": verdict}

    distortion, loss, plain = "distortion (%)", "loss (kA/s)", ("smc-table", 0)
    rows = [
        row("The current follows a step fast", "smc-vc's rise (ms)", values("rise (ms)", "smc-vc", 0), 0, 1),
        row(
            "Zero vectors save switching",
            "smc-table's edges over sbi's",
            values("edges (1000/s)", *plain, ("sbi", 0)),
            0,
            1,
        ),
    ]
    for lead in SCENARIOS:
        ratios = values(loss, "smc-vc", lead, ("smc-table", lead))
        rows.append(row(f"Clamping lowers the loss at {lead}°", "smc-vc's loss over smc-table's", ratios, 0, 1))
    for (name, lead), thd in PUBLISHED_THD.items():
        rows.append(
            row(f"{name} has {thd} % THD at {lead}°", distortion, values(distortion, name, lead), 0.9 * thd, 1.1 * thd)
        )
    for claim, what, case, other in (
        ("Clamping adds distortion", "smc-vc's over smc-table's, at 0°", ("smc-vc", 0), plain),
        ("A 45° lead adds more", "smc-vc's at 45° over that at 0°", ("smc-vc", 45), ("smc-vc", 0)),
    ):
        rows.append(row(claim, what, values(distortion, *case, other), 1, np.inf))
    note = (
        "Both methods use derivative=drift. The bounds are ours, and allow 10 % either side of a published THD. The "
        "paper does not define its THD, so we compare it with distortion, which counts everything but the fundamental."
    )
    return Table("Claims", rows, note)


def methods_table(found: Mapping[Case, Mapping[str, Any]], delay: int) -> Table:
    rows = [
        {"policy": name, "lead (°)": lead, "paper's THD (%)": PUBLISHED_THD.get((name.partition(":")[0], lead)), **row}
        for (name, lead, own_delay), row in found.items()
        if own_delay == delay
    ]
    note = (
        "The figures cover 50–250 ms, at 1 A. Edges are summed over the legs. The rise is the time from the "
        "reference's step to 1.4 A until the current reaches 1.36 A."
    )
    return Table(f"Distortion and loss with delay {delay}", rows, note)


def range_table() -> Table:
    points = list(product(VOLTAGES, LEADS, FREQUENCIES))
    loads = [{**back_emf(*point), "f_ref": point[2]} for point in points]
    params = {name: np.array([load[name] for load in loads], float) for name in loads[0]}
    envs: Any = gym.make_vec("RLE-Vector-v0", len(points), scenario={"duration": 0.15}, params=params)
    rows: list[dict[str, Any]] = [{"terminal voltage (V)": voltage} for voltage in VOLTAGES]
    for name in TABLES:
        metrics = measure(envs, make(name, envs), range(len(points)), START)
        errors = np.where(metrics["tripped"], np.inf, metrics["rmse"]).reshape(len(VOLTAGES), -1)
        for row, worst in zip(rows, errors.max(axis=1), strict=True):
            row[name] = 1e3 * float(worst) if np.isfinite(worst) else None
    note = (
        "Each cell is the worst RMSE in mA over voltage leads in steps of 45°, at 10 and 50 Hz. Each run starts from "
        "rest with a reference of 1 A and delay 0, and is measured over 50–150 ms. A dash marks a trip."
    )
    return Table("Operating range", rows, note)


def draw_trade_off(found: Mapping[Case, Mapping[str, Any]]) -> "Figure":
    from csmc_gym.traces import plots

    figure = plots.new_figure(9, 5)
    axes = figure.subplots()
    # Markers shrink down the list, so that a point drawn over an equal one leaves it visible.
    for k, name in enumerate(names(RLE)):
        style: dict[str, Any] = {"marker": "osD^v"[k % 5], "color": plots.COLOURS[k % 6], "linestyle": ""}
        for lead, face in ((0, style["color"]), (45, "none")):
            if (row := found.get((name, lead, 0))) is not None:
                point, label = (row["loss (kA/s)"], row["distortion (%)"]), None if lead else name
                axes.plot(*point, markerfacecolor=face, markersize=11 - k / 2, label=label, **style)
    axes.set(xlabel="switching loss (kA/s)", ylabel="distortion (%)", xscale="log", yscale="log")
    axes.set_title("Filled: voltage in phase with the current. Hollow: 45° ahead.", fontsize=10)
    plots.plain_ticks(axes.xaxis)
    plots.plain_ticks(axes.yaxis)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def draw_clamping(traces: Mapping[Case, Trace]) -> "Figure":
    from csmc_gym.traces import plots

    figure = plots.new_figure(10, 4.2)
    grid = figure.subplots(2, len(PUBLISHED_THD), sharex=True, sharey="row")
    for (top, bottom), (name, lead) in zip(grid.T, PUBLISHED_THD, strict=True):
        trace = traces[name, lead, 0].window(0.12)
        t, half_link = trace.t * 1e3, trace.info["parameters"]["V_bus"] / 2
        top.plot(t, half_link * trace["u_a"], drawstyle="steps-post", color=plots.COLOURS[1], linewidth=1)
        top.set_title(f"{name}, {lead}°", fontsize=10)
        bottom.plot(t, trace["i_a"], color=plots.COLOURS[0], linewidth=0.7)
        bottom.plot(t, trace["ref_a"], color="black", linewidth=0.8, linestyle="--")
        bottom.set(xlabel="t (ms)", xlim=(t[0], t[-1]))
        bottom.grid(alpha=0.25)
    grid[0, 0].set_ylabel("leg a (V)")
    grid[1, 0].set_ylabel("i_a and ref_a (A)")
    return figure


def reproduce() -> Report:
    traces = run_cases()
    found = {case: figures(trace) for case, trace in traces.items()}
    return Report(
        "RLE: switching-table sliding mode with voltage clamping",
        "The paper gives neither its load nor how it takes the error's derivative. The load is ours, with L chosen to "
        "put distortion near 3 %, so our agreement with that figure confirms nothing. The default, derivative=drift, "
        "is ours too; derivative=literal takes the difference of two samples.",
        [claims_table(found), methods_table(found, 0), methods_table(found, 1), range_table()],
        [
            Picture("rle-trade-off", "Distortion against switching loss, with delay 0", partial(draw_trade_off, found)),
            Picture("rle-clamping", "A leg's voltage and its current", partial(draw_clamping, traces)),
        ],
    )
