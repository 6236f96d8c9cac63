"""Writes the four-leg netlists to tests/data/four-leg, runs ngspice on them and keeps the traces beside them.

    python scripts/studies/four_leg_ngspice.py

Nothing here imports csmc_gym: the circuits are the tests' independent reference.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[2] / "tests" / "data" / "four-leg"
PERIODS, TS, VDC, EDGE = 200, 100e-6, 100, 10e-9
PROBES = {f"i_{k}": f"i(L{k})" for k in "abc"} | {f"v_{k}": f"v({k})" for k in "abc"}
# The load's star point is the ground, and the DC link floats.
FILTER = [line for k in "abc" for line in (f"L{k} leg_{k} {k} 5m", f"C{k} {k} 0 5u")]
SOLID_NEUTRAL = "Vneutral 0 leg_n 0"
# A steep junction, so that a diode is its series resistance and about 2 mV.
DIODE = ".model steep D(IS=1e-9 N=0.004 RS={})"
LOADS = {
    "resistive": ["Ln 0 leg_n 2m", "Ra a 0 20", "Rb b 0 15", "Rc c 0 10"],
    "rl": [
        SOLID_NEUTRAL,
        *(f"R{k} {k} load_{k} 10" for k in "abc"),
        *(f"Lload_{k} load_{k} 0 {L}" for k, L in zip("abc", ("2m", "4m", "8m"), strict=True)),
    ],
    "diode": [SOLID_NEUTRAL, "Da a load_a steep", "Ra load_a 0 10", "Rb b 0 10", "Rc c 0 10", DIODE.format(0)],
    "bridge": [
        SOLID_NEUTRAL,
        *(line for k in "abc" for line in (f"Dup_{k} {k} upper steep", f"Dlow_{k} lower {k} steep")),
        "Ldc upper middle 10m",
        "Rdc middle lower 60",
        "* Keeps the DC side from floating while every diode blocks.",
        "Rleak lower 0 100Meg",
        DIODE.format(1),
    ],
}


def leg_means() -> np.ndarray:
    """Unbalanced sines with noise, in multiples of 1/256, which float32 holds exactly. Some reach the rails."""
    angle = 2 * np.pi * 50 * TS * np.arange(PERIODS)[:, None]
    sines = [0.9, 0.75, 0.6, 0.15] * np.sin(angle * [1, 1, 1, 3] - 2 * np.pi / 3 * np.arange(4))
    return np.round(256 * np.clip(sines + np.random.default_rng(0).uniform(-0.2, 0.2, sines.shape), -1, 1)) / 256


def leg_source(name: str, means: np.ndarray) -> str:
    """A leg that is high while its mean lies above a triangular carrier, which starts at its peak."""
    points, level = ["0 -100"], -1
    for k, mean in enumerate(means):
        first, crossing = (-1, (1 - mean) / 2) if k % 2 == 0 else (1, (1 + mean) / 2)
        for start, stop, wanted in ((0, crossing, first), (crossing, 1, -first)):
            if stop > start and wanted != level:
                t = max((k + start) * TS, EDGE)
                points.append(f"{(t - EDGE / 2) * 1e6:.11g}u {VDC * level} {(t + EDGE / 2) * 1e6:.11g}u {VDC * wanted}")
                level = wanted
    return f"V{name} leg_{name} midpoint PWL(" + "\n+ ".join(points) + ")\n"


def netlist(name: str) -> str:
    analysis = [".options reltol=1e-5 abstol=1e-8", f".tran {TS:g} {PERIODS * TS:g} 0 200n uic"]
    return "\n".join(
        [f"Four-leg inverter, {name} load", ".include legs.inc", *FILTER, *LOADS[name], *analysis, ".end\n"]
    )


def run(circuit: Path) -> np.ndarray:
    """The probes at the end of each period."""
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch) / "probes.txt"
        commands = f"source {circuit.name}\nrun\nset wr_singlescale\nwrdata {table} {' '.join(PROBES.values())}\nquit\n"
        subprocess.run(
            ["ngspice", "-p"], input=commands, text=True, cwd=FOLDER, check=True, capture_output=True, timeout=30
        )
        t, *columns = np.loadtxt(table).T
    if t[-1] < (PERIODS - 1e-3) * TS:
        raise RuntimeError(f"ngspice stopped at {t[-1]:g} s in {circuit.name}")
    return np.stack([np.interp(TS * np.arange(1, PERIODS + 1), t, column) for column in columns], -1)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    means = leg_means()
    sources = "".join(leg_source(name, column) for name, column in zip("abcn", means.T, strict=True))
    (FOLDER / "legs.inc").write_text(f"* Written by scripts/studies/{Path(__file__).name}.\n{sources}")
    np.savetxt(FOLDER / "legs.csv", means, "%.8g", ",", header="u_a,u_b,u_c,u_n", comments="")
    for name in LOADS:
        circuit = FOLDER / f"{name}.cir"
        circuit.write_text(netlist(name))
        np.savetxt(FOLDER / f"{name}.csv", run(circuit), "%.5f", ",", header=",".join(PROBES), comments="")
        print(f"wrote {name}.cir and {name}.csv")


if __name__ == "__main__":
    main()
