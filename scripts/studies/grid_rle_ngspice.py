"""Regenerates the ngspice netlists and traces that the Grid and RLE plants are tested against.

    python scripts/studies/grid_rle_ngspice.py [folder]

It needs ngspice on the PATH, and writes to tests/data by default. Each circuit has six switches, three separate phases
and a floating star point, and is driven in open loop. Nothing here imports csmc_gym, so they share no code.
"""

import argparse
import shutil
import subprocess
import tempfile
import textwrap
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

TS, PERIODS, EDGE = 50e-6, 200, 1e-9
SHIFTS = {"a": 0.0, "b": -2 * np.pi / 3, "c": 2 * np.pi / 3}
MAINS = 220 * np.sqrt(2)

Array = NDArray[np.float64]


def leg_means(amplitude: Array, angle: Array, noise: float) -> Array:
    """A row a period: sinusoids with a third harmonic and noise, in steps of 0.004 so that edge times are short."""
    angles = angle[:, None] + np.array([*SHIFTS.values()])
    means = amplitude[:, None] * (np.cos(angles) - np.cos(3 * angles) / 6)
    means += np.random.default_rng(0).uniform(-noise, noise, means.shape)
    return np.round(np.clip(means, -0.96, 0.96) / 0.004) * 0.004


def gate(leg: str, means: Array) -> list[str]:
    points = ["0 -1"]
    for period, mean in enumerate(means):
        for side in (-1, 1):
            t = (period + 0.5 + side * (1 + mean) / 4) * TS
            points.append(f"{t * 1e6:.2f}u {side} {(t + EDGE) * 1e6:.3f}u {-side}")
    return textwrap.wrap(f"Vg{leg} g{leg} 0 PWL({' '.join(points)})", 118, subsequent_indent="+ ")


def netlist(title: str, link: list[str], R: float, L: float, source: str, means: Array) -> str:
    """The link lies between nodes p and 0. `source` is a phase's voltage, with {shift} for its angle."""
    lines = [f"* {title}", f"* Written by scripts/studies/{Path(__file__).name}", *link]
    for leg, shift in SHIFTS.items():
        lines += [
            f"Shigh{leg} p {leg} g{leg} 0 ideal",
            f"Slow{leg} {leg} 0 0 g{leg} ideal",
            f"R{leg} {leg} r{leg} {R}",
            f"L{leg} r{leg} e{leg} {L} ic=0",
            f"B{leg} e{leg} star V={source.format(shift=f'({shift:.15g})')}",
        ]
    lines += [
        "Rstar star 0 1e8",
        ".model ideal SW(vt=0 ron=1u roff=1e9)",
        ".options method=gear reltol=1e-6",
        f".tran {TS} {PERIODS * TS:g} 0 100n uic",
        ".control\nrun\nset numdgt=12\nset wr_singlescale\nwrdata trace.txt i(La) i(Lb) i(Lc) v(p)\nquit\n.endc",
    ]
    for leg, column in zip(SHIFTS, means.T, strict=True):
        lines += gate(leg, column)
    return "\n".join([*lines, ".end\n"])


def rle() -> tuple[str, Array]:
    t = (np.arange(PERIODS) + 0.5) * TS
    means = leg_means(np.full(PERIODS, 0.9), 2 * np.pi * 50 * t + 0.8, noise=0.4)
    source = "(time < 5m ? 40 : 60) * cos(2*pi*50*time + 0.5 + {shift})"
    title = "RLE: a 50 Hz back-EMF at 0.5 rad, which steps from 40 to 60 V at 5 ms"
    return netlist(title, ["Vlink p 0 200"], 10, 0.1, source, means), means


def grid() -> tuple[str, Array]:
    t = (np.arange(PERIODS) + 0.5) * TS
    angle = 2 * np.pi * (50 * t + 2.5 * np.maximum(t - 4e-3, 0))
    means = leg_means(np.where(t < 7e-3, 0.96, 0.76), angle + 0.03, noise=0.15)
    link = ["Clink p 0 300u ic=650", "Bsource 0 p I=(time < 2m ? 500 : 3000) / max(v(p), 1)"]
    source = f"{MAINS:.15g} * (time < 7m ? 1 : 0.8) * cos(2*pi*(50*time + 2.5*max(time - 4m, 0)) + {{shift}})"
    title = "Grid: 0.5 kW in, 3 kW from 2 ms; 52.5 Hz from 4 ms; a sag to 80 % from 7 ms"
    return netlist(title, link, 0.1, 5e-3, source, means), means


def write(folder: Path, name: str, circuit: str, means: Array) -> None:
    with tempfile.TemporaryDirectory() as work:
        Path(work, "circuit.cir").write_text(circuit)
        subprocess.run(["ngspice", "-b", "circuit.cir"], cwd=work, check=True, capture_output=True)
        time, *columns = np.loadtxt(Path(work, "trace.txt")).T
    ends = (np.arange(PERIODS) + 1) * TS
    if time[-1] < ends[-1] - EDGE:
        raise SystemExit(f"ngspice stopped at {time[-1]:g} s in {name}")
    table = np.column_stack([ends, means, *(np.interp(ends, time, column) for column in columns)])
    header = (
        f"# ngspice on {name}-ngspice.cir: each period's leg means, and the values at its end\n"
        "t,mean_a,mean_b,mean_c,i_a,i_b,i_c,v_link"
    )
    (folder / f"{name}-ngspice.cir").write_text(circuit)
    np.savetxt(folder / f"{name}-ngspice.csv", table, "%.8g", ",", header=header, comments="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parents[2] / "tests" / "data")
    folder = parser.parse_args().folder
    if shutil.which("ngspice") is None:
        raise SystemExit("ngspice is not on the PATH")
    folder.mkdir(parents=True, exist_ok=True)
    write(folder, "rle", *rle())
    write(folder, "grid", *grid())


if __name__ == "__main__":
    main()
