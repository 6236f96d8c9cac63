"""The compiled code that steps a batch of environments. The engine knows plants only through `Plant`.

Its modules share these terms. To *trace* a function is to call it on stand-ins that record its arithmetic. A *kernel*
is a function that is compiled from such a record. A *member* is one environment of a batch. Each of a member's numbers
has a name, such as "state/i.re", and is called a *row*. A kernel steps several members at once with SIMD instructions,
each in its own *lane*, and a *block* is the memory that holds all rows of those lanes. The *driver* is the set of numba
loops that call the kernels.
"""

from csmc_gym.engine.kernels import balancing, bridge, extra_entries, meter, rows, sample
from csmc_gym.engine.kernels.bridge import voltage
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.elementwise import Elementwise
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.engine.kernels.return_path import return_path
from csmc_gym.engine.kernels.rows import LEG_NAMES
from csmc_gym.engine.kernels.structure import Structure
from csmc_gym.engine.preflight import preflight
from csmc_gym.engine.runtime.batch import VECTOR_LANES
from csmc_gym.engine.runtime.closed_loop import CompiledLaw, CompiledNetwork
from csmc_gym.engine.shortfalls import shortfalls

__all__ = [
    "LEG_NAMES",
    "VECTOR_LANES",
    "CompiledLaw",
    "CompiledNetwork",
    "Config",
    "Elementwise",
    "Structure",
    "balancing",
    "bridge",
    "extra_entries",
    "meter",
    "preflight",
    "program_for",
    "return_path",
    "rows",
    "sample",
    "shortfalls",
    "voltage",
]
