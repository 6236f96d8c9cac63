"""Table V and the figures of the inverter paper, from our simulation."""

from functools import partial
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from csmc_baselines.making.kind import make
from csmc_baselines.reports.report import Picture, Report, Table
from csmc_gym import Trace, simulate
from csmc_gym.base import ACTIVE_LENGTH
from csmc_gym.model import modulators
from csmc_gym.plants.vsi import VSI
from csmc_gym.traces import Array, level_spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The paper's Table V: RMSE and maximum error in A.
PUBLISHED = {
    "sbi": (1.6711, 5.8084),
    "csa": (1.6418, 5.7734),
    "zcsa:d0=0.05": (1.6518, 5.6636),
    "zcsa:d0=0.1": (1.3426, 5.3995),
    "zcsa:d0=0.15": (1.3208, 5.2961),
    "zcsa:d0=0.2": (1.1431, 4.3982),
    "zcsa:d0=0.25": (1.0426, 4.2627),
    "zcsa:d0=0.3": (0.9360, 2.5168),
}
DELAYS = {"delay 1": 1.0, "delay 0": 0.0, "delay 0.25, a fit": 0.25}
METHODS = {"SbI": "sbi", "CSA": "csa", "zCSA": "zcsa:d0=0.25"}
WINDOW = 0.030, 0.050

Traces = dict[str, Trace]


def run(policy: str, delay: float) -> Trace:
    env = gym.make("VSI-zCSA-v0", scenario="paper", delay=delay)
    return simulate(env, make(policy, env), seed=0)


def csa_deviation() -> tuple[Array, Array, Array]:
    """The duty d across a sector, and CSA's error there in modulus (a share) and phase (degrees)."""
    direction = np.exp(1j * np.radians(np.linspace(0, 60, 2000, endpoint=False)))
    sector = modulators.sector(direction)
    return sector.d, 1 - np.abs(sector.mean) / ACTIVE_LENGTH, np.degrees(np.angle(direction / sector.mean))


def largest_d0(load: float, reach: float = ACTIVE_LENGTH, *, capacitor: bool = False) -> float:
    """The d0 at which a mean vector of length `reach`·(1 - d0) just holds the default reference."""
    p = {name: parameter.default for name, parameter in VSI.parameters.items()}
    w = 2 * np.pi * p["f_ref"]
    impedance = p["r"] + 1j * w * p["L"] + load / (1 + 1j * w * load * p["C"] * capacitor)
    return float(1 - abs(impedance) * p["I_ref"] / (p["V_bus"] / 2) / reach)


def leg_spectrum(trace: Trace) -> tuple[Array, Array]:
    """The frequencies and amplitudes of leg a's switching signal, up to 2.4 times the sampling frequency."""
    part = trace.window(*WINDOW)
    frequencies = np.arange(1, 2401) / (WINDOW[1] - WINDOW[0])
    return frequencies, level_spectrum(part.t, part["u_a"], frequencies)


def strongest_line(trace: Trace) -> float:
    """In Hz, above 1 kHz."""
    frequencies, amplitudes = leg_spectrum(trace)
    return float(frequencies[np.where(frequencies > 1000, amplitudes, 0).argmax()])


def reproduce() -> Report:
    traces = {label: {policy: run(policy, delay) for policy in PUBLISHED} for label, delay in DELAYS.items()}
    metrics = {label: {policy: t.metrics(*WINDOW) for policy, t in row.items()} for label, row in traces.items()}
    shown = {label: {name: traces[label][p] for name, p in METHODS.items()} for label in ("delay 1", "delay 0")}
    introduction = (
        'Dòria-Cerezo, Boira, Repecho and Biel, "Implementation of complex-valued sliding mode controllers in '
        'three-phase power converters". Nothing is tuned to match. The window, 30–50 ms, is our choice.'
    )
    pictures = [
        Picture("deviation", "CSA's deviation from the wanted vector (the paper's Fig. 6)", _deviation),
        Picture("waveforms", "Currents and voltages, delay 1 (Fig. 9)", partial(_waveforms, shown["delay 1"])),
        Picture("ripple", "Current ripple at 25 A and 10 Ω (Fig. 10)", partial(_grid, shown, _ripple)),
        Picture("spectrum", "Spectrum of leg a, 30–50 ms (Fig. 11)", partial(_grid, shown, _spectrum)),
        Picture("plane", "The sigma plane, 30–50 ms (Fig. 12)", partial(_grid, shown, _plane)),
        Picture("sectors", "Sector of the sliding direction (Fig. 13)", partial(_grid, shown, _sectors)),
    ]
    return Report(
        "The inverter paper, reproduced", introduction, [_table_v(metrics), _claims(shown, metrics)], pictures
    )


def _table_v(metrics: dict[str, dict[str, Any]]) -> Table:
    rows = []
    for policy, (rmse, peak) in PUBLISHED.items():
        row: dict[str, Any] = {"policy": policy, "RMSE (paper)": rmse}
        row |= {f"RMSE ({label})": metrics[label][policy]["rmse"] for label in DELAYS}
        row |= {"max (paper)": peak} | {f"max ({label})": metrics[label][policy]["max_error"] for label in DELAYS}
        rows.append(row)
    gaps = [np.mean([abs(metrics[d][p]["rmse"] / rmse - 1) for p, (rmse, _) in PUBLISHED.items()]) for d in DELAYS]
    note = (
        "Errors are per phase, in A. The paper states one period of delay. The RMSE differs from the paper's by "
        f"{gaps[0]:.0%} on average with that delay, {gaps[1]:.0%} with none and {gaps[2]:.0%} with a quarter period. "
        "We found that last delay by trying many, so it is a fit, not a reproduction."
    )
    return Table("Table V, published beside measured", rows, note)


def _claims(shown: dict[str, Traces], metrics: dict[str, dict[str, Any]]) -> Table:
    _, modulus, phase = csa_deviation()
    beyond = [f"{run(f'zcsa:d0={d0}', 1).metrics(*WINDOW)['rmse']:.2f} A at d0 = {d0}" for d0 in (0.35, 0.4, 0.5)]
    rates = [f"{n} {metrics['delay 1'][p]['switching_frequency'] / 1e3:.1f}" for n, p in METHODS.items()]
    lines = [f"{strongest_line(row['zCSA']) / 1e3:.1f} kHz at {label}" for label, row in shown.items()]
    limits = largest_d0(10), largest_d0(10, capacitor=True), largest_d0(10, 2 / np.sqrt(3))
    claims = [
        ("CSA's largest modulus error", "0.134", f"{modulus.max():.3f}"),
        ("CSA's largest phase error", "1.117°", f"{np.abs(phase).max():.3f}°"),
        (
            "Largest d0 that still slides at 25 A and 10 Ω",
            "0.3736, later 0.325",
            "{:.4f}; {:.4f} counting the capacitor; {:.4f} to slide at every angle".format(*limits),
        ),
        ("Sliding is lost above that d0", "yes", f"RMSE {', '.join(beyond)}"),
        ("zCSA's strongest spectral line", "50 kHz", ", ".join(lines)),
        ("Switching frequency, delay 1", "not given", f"{', '.join(rates)} kHz"),
    ]
    return Table("Other claims", [dict(zip(("claim", "paper", "measured"), claim, strict=True)) for claim in claims])


def _deviation() -> "Figure":
    from csmc_gym.traces import plots

    d, modulus, phase = csa_deviation()
    figure = plots.new_figure(11, 3.2)
    for axes, values, name in zip(figure.subplots(1, 2), (modulus, phase), ("modulus", "phase (°)"), strict=True):
        axes.plot(d, values, color=plots.COLOURS[0])
        axes.set(xlabel="d", ylabel=f"error in {name}", xlim=(0, 1))
        axes.grid(alpha=0.25)
    return figure


def _waveforms(traces: Traces) -> "Figure":
    from csmc_gym.traces import plots

    return plots.side_by_side(traces, VSI.panels[:2])


def _grid(shown: dict[str, Traces], draw: Any) -> "Figure":
    from csmc_gym.traces import plots

    figure = plots.new_figure(11, 7 if draw is _plane else 5)
    for row, (label, traces) in zip(figure.subplots(2, 3, sharex=True, sharey=True), shown.items(), strict=True):
        for axes, (name, trace) in zip(row, traces.items(), strict=True):
            draw(axes, trace)
            axes.set_title(f"{name}, {label}", fontsize=10)
            axes.label_outer()
    return figure


def _ripple(axes: Any, trace: Trace) -> None:
    from csmc_gym.traces import plots

    plots.draw_signals(axes, trace.window(0.0395, 0.0405), ("i", "ref"), legend=False)
    axes.set_xlabel("t (ms)")


def _spectrum(axes: Any, trace: Trace) -> None:
    frequencies, amplitudes = leg_spectrum(trace)
    axes.plot(frequencies / 1e3, amplitudes, linewidth=0.7)
    axes.set(xlabel="frequency (kHz)", ylabel="amplitude")


def _plane(axes: Any, trace: Trace) -> None:
    from csmc_gym.traces import plots

    plots.draw_plane(axes, trace.window(*WINDOW), "sigma", reach=12)


def _sectors(axes: Any, trace: Trace) -> None:
    samples = trace.window(*WINDOW).samples()
    direction = -samples["sigma"]
    # SbI's sectors are centred on the vectors; CSA's run from one vector to the next.
    turned = direction if trace.info["policy"] == "sbi" else direction * np.exp(-1j * np.pi / 6)
    axes.plot(samples.t * 1e3, modulators.sbi(turned), "|", markersize=9, markeredgewidth=0.5)
    axes.set(xlabel="t (ms)", ylabel="sector")
