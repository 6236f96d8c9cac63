"""The claims and figures of the induction motor paper, from our simulation."""

from functools import partial
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from csmc_baselines.making.kind import make
from csmc_baselines.reports.report import Picture, Report, Table
from csmc_gym import Trace, simulate
from csmc_gym.motor.model import PAPER_MOTOR
from csmc_gym.motor.observers import GAINS
from csmc_gym.traces import Array, mean

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = {"SbI": "sbi", "CSA": "csa", "zCSA 0.25": "zcsa:d0=0.25", "zCSA 0.5": "zcsa:d0=0.5"}
LOAD_STEP, STEADY = 0.25, (0.4, 0.5)
HYSTERESIS = 0.1


def run(policy: str = "csa", tuning: str = "paper", **keywords: Any) -> Trace:
    env = gym.make("IM-zCSA-v0", tuning=tuning, **{"scenario": "paper", **keywords})
    return simulate(env, make(policy, env), seed=0)


def running(periods: int, observer: str = "equivalent", tuning: str = "paper", **params: float) -> Trace:
    """An episode that starts magnetised, at the paper's speed and load unless `params` says otherwise."""
    params = {"speed_ref": 100, "T_load": 0.15, "Ts": 20e-6, **params}
    return run("csa", tuning, scenario="random", duration=periods * params["Ts"], observer=observer, params=params)


def later_half(trace: Trace) -> Trace:
    return trace.window(trace.t[-1] / 2)


def average(trace: Trace, values: Array) -> Any:
    return mean(trace.t, values[:, None])[0]


def fundamental_current(trace: Trace) -> float:
    """The current's amplitude without its ripple."""
    return float(abs(average(trace, trace["i"] * trace["psi"].conjugate() / trace["flux"])))


def observer_decay(speed: float, tuning: str = "paper") -> tuple[float, float]:
    """The rate in 1/s at which the estimate's error dies: by the paper's equation 25, and measured."""
    motor = PAPER_MOTOR
    predicted = float((motor.rotor_pole(abs(speed)) * (1 - GAINS[tuning] * motor.beta)).real)
    held: dict[str, Any] = {"J": 1e6, "T_rated": 1, "speed_ref": speed}
    samples = running(round(2 / predicted / 20e-6), tuning=tuning, psi_hat_offset=0.01, **held).samples()
    # The last point ends the episode, and the estimate has not seen it.
    t, miss = samples.t[:-1], abs(samples["psi_hat"] - samples["psi"])[:-1]
    return predicted, float(-np.polyfit(t, np.log(miss), 1)[0])


def reproduce() -> Report:
    traces = {(tuning, name): run(policy, tuning) for tuning in ("paper", "robust") for name, policy in METHODS.items()}
    fast = running(20_000, Ts=0.5e-6)
    observed = {Ts: running(n, "sliding", Ts=Ts, psi_hat_offset=0.01) for Ts, n in ((1e-7, 40_000), (1e-6, 10_000))}
    observed[20e-6] = running(2500, "sliding", psi_hat_offset=0.01)
    introduction = (
        'Dòria-Cerezo, Olm, Repecho and Biel, "Complex-valued sliding mode control of an induction motor". Its claims '
        "are in words and equations. Nothing is tuned to match. Our choices: a period of 20 µs, one period of delay, "
        "a switched inverter, and the observer's equivalent-control form, except where a row says otherwise."
    )
    shown = traces["paper", "CSA"]
    pictures = [
        Picture("response", "Speed, torque, current and flux (the paper's Fig. 2)", partial(_response, shown)),
        Picture("sigma", "Sigma and the circle of its hysteresis (Fig. 3)", partial(_sigma, shown, fast)),
        Picture("observer", "The sliding observer at 0.1 µs (Figs. 4 and 5)", partial(_observer, observed[1e-7])),
    ]
    tables = [_claims(shown, fast, observed), _modulators(traces), _errata()]
    return Report("The induction motor paper, reproduced", introduction, tables, pictures)


def _claims(trace: Trace, fast: Trace, observed: dict[float, Trace]) -> Table:
    motor, steady, metrics = PAPER_MOTOR, trace.window(*STEADY), trace.metrics(*STEADY)
    # The flux takes several rotor time constants to reach the value that these two claims are about.
    settled = run(duration=1.3).window(1.2)
    least = np.sqrt(2 * average(settled, settled["torque"]) / (motor.kt * motor.M))
    flux_rule = run(flux_rule="constant", duration=1.0).window(0.9)
    turned = np.unwrap(np.angle(settled["psi"]))
    slip = (turned[-1] - turned[0]) / np.ptp(settled.t) - motor.pole_pairs * average(settled, settled["speed"])
    reach = [abs(part["sigma"]).max() for part in (steady, later_half(fast))]
    decays = np.transpose([observer_decay(speed) for speed in (0, 50, 100)])
    halves = [later_half(each) for each in observed.values()]
    flux_errors = [100 * half.metrics()["flux_error"] for half in halves]
    current_errors = [abs(half["i_hat"] - half["i"]).max() for half in halves]

    def listed(values: Any, form: str) -> str:
        return ", ".join(format(value, form) for value in values)

    claims = [
        ("Speed is regulated", "100 rad/s", f"{average(steady, steady['speed']):.2f} rad/s"),
        ("The load step is rejected", "yes", f"dip of {_dip(trace):.2f} rad/s"),
        (
            "Torque follows its demand",
            "perfectly",
            f"mean error {average(steady, steady['torque_error']):.3f} N·m, ripple {metrics['torque_ripple']:.3f} N·m",
        ),
        (
            "Sigma stays within the hysteresis",
            f"{HYSTERESIS} N·m",
            "{:.2f} N·m; {:.2f} N·m at Ts = 0.5 µs".format(*reach),
        ),
        ("Least current for the torque (eq. 20)", f"{least:.2f} A", f"{fundamental_current(settled):.2f} A"),
        ("The flux rule sets the flux (eq. 19)", "0.100 Wb", f"{average(flux_rule, flux_rule['flux']):.3f} Wb"),
        ("Slip at the least current", f"{motor.eta:.2f} rad/s", f"{slip:.2f} rad/s"),
        ("Observer's decay at 0, 50, 100 rad/s (eq. 25)", *(f"{listed(rates, '.0f')} /s" for rates in decays)),
        ("Flux is observed", "yes", f"error {100 * metrics['flux_error']:.4f} %"),
        ("The printed observer finds the flux at Ts = 0.1, 1, 20 µs", "yes", f"error {listed(flux_errors, '.0f')} %"),
        ("That observer's current error stays within its hysteresis", "0.05 A", f"{listed(current_errors, '.2f')} A"),
    ]
    rows = [dict(zip(("claim", "paper", "measured"), claim, strict=True)) for claim in claims]
    note = "With CSA and the paper's tuning. Steady values are over 0.4–0.5 s; current and slip over 1.2–1.3 s."
    return Table("Claims", rows, note)


def _dip(trace: Trace) -> float:
    return float(-trace.window(LOAD_STEP)["speed_error"].min())


def _modulators(traces: dict[tuple[str, str], Trace]) -> Table:
    rows = [
        {
            "tuning": tuning,
            "modulator": name,
            "peak speed (rad/s)": float(trace["speed"].max()),
            "settling (ms)": 1e3 * trace.metrics(0, LOAD_STEP).get("settling_time", np.nan),
            "load dip (rad/s)": _dip(trace),
            "peak current (A)": float(abs(trace["i"]).max()),
            "torque ripple (N·m)": trace.metrics(*STEADY)["torque_ripple"],
        }
        for (tuning, name), trace in traces.items()
    ]
    return Table("The paper's test under each modulator", rows, "The paper gives none of these figures.")


def _errata() -> Table:
    motor, gain = PAPER_MOTOR, GAINS["paper"]
    unstable = motor.eta * (1 - motor.beta * gain.real) / (motor.beta * motor.pole_pairs * gain.imag)
    errata = [
        (
            "Eq. 1 weights the phases with (1, a², a)",
            "Vectors turn against the phase order",
            "The weights are (1, a, a²)",
        ),
        (
            "The transform's factor c = 1 preserves power",
            "The factor that does so is sqrt(2/3)",
            f"c = 2/3; the printed model equals ours at Vdc = {400 * np.sqrt(1.5):.1f} V",
        ),
        ("Algorithm 1 steers against sigma", "It lacks the flux of eq. 12", "It steers against sigma times the flux"),
        ("There is no rule for the start", "With no flux, eq. 12 is 0/0", "The first direction is 0°"),
        (
            "Eq. 20 keeps the torque's sign",
            "The flux collapses during braking",
            "It takes the torque's magnitude, with a floor",
        ),
        (
            "The observer's gain is fixed",
            f"It is unstable below {unstable:.1f} rad/s",
            "At negative speeds, the gain is conjugated",
        ),
    ]
    return Table("Errata", [dict(zip(("as printed", "problem", "here"), row, strict=True)) for row in errata])


def _response(trace: Trace) -> "Figure":
    from csmc_gym.traces import plots

    figure = plots.new_figure(11, 8)
    plots.draw_trace(figure, trace, trace.info["panels"], None)
    return figure


def _ball(axes: Any, points: Array, radius: float, name: str) -> None:
    from csmc_gym.traces import plots

    circle = radius * np.exp(2j * np.pi * np.linspace(0, 1, 100))
    axes.plot(points.real, points.imag, color=plots.COLOURS[0], linewidth=0.3)
    axes.plot(circle.real, circle.imag, color="black", linestyle="--")
    axes.set(xlabel=f"Re {name}", ylabel=f"Im {name}", aspect="equal")
    axes.grid(alpha=0.25)


def _sigma(*traces: Trace) -> "Figure":
    from csmc_gym.traces import plots

    figure = plots.new_figure(9, 4.5)
    for axes, trace in zip(figure.subplots(1, 2, sharex=True, sharey=True), traces, strict=True):
        _ball(axes, trace.window(trace.t[-1] - 1000 * trace.info["Ts"])["sigma"], HYSTERESIS, "sigma (N·m)")
        axes.set_title(f"The last 1,000 periods of {trace.info['Ts'] * 1e6:g} µs", fontsize=10)
    return figure


def _observer(trace: Trace) -> "Figure":
    from csmc_gym.traces import plots

    figure, samples = plots.new_figure(11, 4), trace.samples()
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    left.plot(samples.t * 1e3, samples["psi_hat"].real, color=plots.COLOURS[0], linewidth=0.3, label="estimate")
    left.plot(samples.t * 1e3, samples["psi"].real, color="black", linestyle="--", label="true")
    left.set(xlabel="t (ms)", ylabel="Re psi (Wb)")
    left.legend(frameon=False)
    _ball(right, (samples["i_hat"] - samples["i"])[-1000:-1], 0.05, "(i_hat - i) (A)")
    return figure
