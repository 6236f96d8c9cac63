"""The compiled code that steps a batch of environments. The engine knows plants only through `Plant`.

`kernels` traces, `runtime` runs, and `driver` holds the loops and the layout of memory that both rely on.

Its modules share these terms. To *trace* a function is to call it on stand-ins that record its arithmetic. A *kernel*
is a function that is compiled from such a record. A *member* is one environment of a batch. Each of a member's numbers
has a name, such as "state/i.re", and is called a *row*. A kernel steps several members at once with SIMD instructions,
each in its own *lane*, and a *block* is the memory that holds all rows of those lanes. The *driver* is the set of numba
loops that call the kernels.
"""

from csmc_gym.engine.kernels import balancing, bridge, extra_entries, rows, sample
from csmc_gym.engine.kernels.bridge import DELAY, MIN_PULSE
from csmc_gym.engine.kernels.config import KEYWORDS, Config, Keyword, Structure
from csmc_gym.engine.kernels.elementwise import Elementwise
from csmc_gym.engine.kernels.link import CURE, DECLARED, link_of
from csmc_gym.engine.kernels.losses import DEVICE
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.engine.kernels.report import INFO
from csmc_gym.engine.kernels.reward import is_more_than_error
from csmc_gym.engine.kernels.rows import LEG_NAMES
from csmc_gym.engine.kernels.sample import OBSERVATIONS, SENSORS, sensor_names
from csmc_gym.engine.runtime.closed_loop import CompiledLaw, CompiledNetwork

__all__ = [
    "CURE",
    "DECLARED",
    "DELAY",
    "DEVICE",
    "INFO",
    "KEYWORDS",
    "LEG_NAMES",
    "MIN_PULSE",
    "OBSERVATIONS",
    "SENSORS",
    "CompiledLaw",
    "CompiledNetwork",
    "Config",
    "Elementwise",
    "Keyword",
    "Structure",
    "balancing",
    "bridge",
    "extra_entries",
    "is_more_than_error",
    "link_of",
    "program_for",
    "rows",
    "sample",
    "sensor_names",
]
