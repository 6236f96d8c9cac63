"""Writes the PMSM's open-loop reference traces with motulator 0.18.0, which needs Python 3.12 or later.

    python scripts/studies/pmsm_motulator.py tests/data

It imports nothing of csmc-gym. The machine, the carrier comparison, the delay and the dead time are motulator's own.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from motulator.common.model._simulation import SolverCfg
from motulator.drive import model

TS, PERIODS, SPEED, V_BUS = 50e-6, 600, 150.0, 300.0
MOTOR = {"n_p": 3, "R_s": 18e-3, "L_d": 0.37e-3, "L_q": 1.2e-3, "psi_f": 66e-3}


class Replay:
    """Plays leg means whatever the motor does, and notes what it did at each sample."""

    def __init__(self, means: np.ndarray) -> None:
        self.means, self.samples = iter(means), []

    def get_enable(self) -> bool:
        return True

    def __call__(self, drive: Any) -> tuple[float, np.ndarray]:
        current = drive.machine.out.i_s_ab
        self.samples.append([current.real, current.imag, drive.machine.out.tau_M])
        return TS, (1 + next(self.means)) / 2

    def post_process(self) -> None:
        return None


def leg_means() -> np.ndarray:
    """A voltage that turns with the rotor and jumps halfway, with noise on every leg."""
    k = np.arange(PERIODS + 1)[:, None]
    voltage = np.where(k < PERIODS // 2, -0.2 + 0.2j, 0.1 + 0.15j) * np.exp(1j * MOTOR["n_p"] * SPEED * TS * k)
    means = (voltage * np.exp(-2j * np.pi / 3 * np.arange(3))).real
    means += np.random.default_rng(0).uniform(-0.5, 0.5, means.shape)
    return np.round(means * 128) / 128


def write(path: Path, dead_time: float) -> None:
    mechanics = model.ExternalRotorSpeed()
    mechanics.set_external_rotor_speed(SPEED)
    machine = model.SynchronousMachine(model.SynchronousMachinePars(**MOTOR))
    converter = model.VoltageSourceConverter(u_dc=V_BUS, t_d=dead_time)
    drive = model.Drive(machine, mechanics, converter, pwm=True, delay=2, single_update=True)
    means = leg_means()
    replay, solver = Replay(means), SolverCfg(method="DOP853", rtol=1e-11, atol=1e-13)
    model.Simulation(drive, replay, show_progress=False, cfg=solver).simulate((PERIODS + 0.5) * TS)
    origin = (
        f"# motulator 0.18.0, by scripts/studies/pmsm_motulator.py, with a dead time of {dead_time:g} s. "
        "Each row: a step's leg means, and the current and torque after it.\n"
    )
    table = np.hstack([means[:-1], replay.samples[1:]])
    np.savetxt(path, table, "%.9g", ",", header=origin + "a,b,c,i_re,i_im,torque", comments="")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    write(folder / "pmsm-motulator.csv", 0.0)
    write(folder / "pmsm-motulator-dead-time.csv", 2e-6)
