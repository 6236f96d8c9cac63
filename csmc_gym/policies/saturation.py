"""Notes on a user's plant that ran out of voltage. Its steady state is not known beforehand, so its runs are read."""

import math

import numpy as np

from csmc_gym.base.notes import note
from csmc_gym.base.vectors import space_vector, unit
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.model.row_kinds import Kind
from csmc_gym.model.sizing import SIZINGS
from csmc_gym.traces.trace import Trace

# The largest sinusoid that a bridge can make, in units of Vdc.
LINEAR_LIMIT = 2 / math.sqrt(3)
PARTS = 10
U_EQ = "u_eq_re", "u_eq_im"
CURE = "If the error is large, raise V_bus, or lower the references or the load's voltage."


def remark_on_trace(config: Config, trace: Trace) -> None:
    """Looks at the bridge's fundamental, which stands still in the frame of the current, in each tenth of the trace."""
    plant = config.plant
    if type(plant) in SIZINGS or plant.legs < 3 or trace.info["tripped"] or trace["step"][-1] < 20 * PARTS:
        return
    u, i = (space_vector(*trace[name][:-1, :3].T) for name in ("u", "i_leg"))
    with np.errstate(all="ignore"):
        areas = np.cumsum(u * unit(i).conjugate() * np.diff(trace.t))
    ends = np.searchsorted(trace.t[1:-1], np.linspace(0, trace.t[-1], PARTS + 1))
    # The first part holds the start, which may well take all the voltage.
    if count := np.count_nonzero(abs(np.diff(areas[ends]))[1:] * PARTS / trace.t[-1] > LINEAR_LIMIT):
        note(
            f"With {trace.info['policy']}, the bridge is at its voltage limit, V_bus/sqrt(3), for about "
            f"{count / PARTS:.0%} of the episode. {CURE}"
        )


def entries_to_remark_on(batch: Batch) -> tuple[str, ...]:
    observed = set(U_EQ) <= set(batch.program.observation_names)
    return U_EQ if observed and type(batch.config.plant) not in SIZINGS else ()


def remark_on_batch(batch: Batch) -> None:
    """Looks at the last observation's `u_eq`, the voltage that would hold the reference, if the plant has one."""
    if not entries_to_remark_on(batch):
        return
    needed = np.hypot(*(batch.latest[: batch.members, batch.program.observation_names.index(name)] for name in U_EQ))
    if np.mean((needed > LINEAR_LIMIT) & (batch.row(Kind.METER("tripped")) == 0)) > 0.05:
        note(f"Some episodes end with a need for more voltage than the bridge's limit, V_bus/sqrt(3). {CURE}")
