"""motulator's induction motor under carrier comparison, with no controller: duties are replayed. Needs Python 3.12."""

from typing import Any

import numpy as np
from motulator.drive import model

from timing import serve

TS, PERIODS = 20e-6, 100
DUTIES = np.random.default_rng(0).uniform(0, 1, (PERIODS + 2, 3))


class Replay:
    def __init__(self) -> None:
        self.duties = iter(DUTIES)

    def get_enable(self) -> bool:
        return True

    def __call__(self, drive: Any) -> tuple[float, np.ndarray]:
        return TS, next(self.duties)

    def post_process(self) -> None:
        return None


def work() -> int:
    machine = model.InductionMachine(model.InductionMachinePars(n_p=3, R_s=2.7, R_r=0.597, L_ell=0.0213, L_s=0.1093))
    converter = model.VoltageSourceConverter(u_dc=800)
    drive = model.Drive(machine, model.MechanicalSystem(J=0.001), converter, pwm=True, single_update=True)
    model.Simulation(drive, Replay(), show_progress=False).simulate((PERIODS - 0.5) * TS)
    return PERIODS


serve(work)
