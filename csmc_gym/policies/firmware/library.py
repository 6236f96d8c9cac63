"""A user's C, built with runner.c into a library and loaded into this process."""

import ctypes
import signal
import sys
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.policies.firmware.toolchain import run_compiler

FLAGS = (
    "-O2",
    "-ffp-contract=off",
    "-fPIC",
    "-shared",
    "-fvisibility=hidden",
    "-ffunction-sections",
    "-fdata-sections",
)
# The linker drops what the step never calls, such as an interrupt routine that needs the hardware.
LINKING = {"darwin": "-Wl,-dead_strip", "win32": "-Wl,--gc-sections"}
ELF_LINKING = "-Wl,--gc-sections,--no-undefined,-z,now,-z,relro"


class Library:
    """`name` is the user's file, for messages, and `unit` is `CFile.unit`.

    Attributes:
        fresh: An episode's memory before `init`.
        legs: How many compare values the step gives.
        Ts: The period that the header states, or None.
        delay: The same for the delay.
        copies_statics: Whether an episode's memory holds the static variables, beside the state.
    """

    def __init__(self, name: str, unit: str) -> None:
        self._name = name
        with tempfile.TemporaryDirectory(prefix="csmc-firmware-", ignore_cleanup_errors=True) as folder:
            source, built = Path(folder, "step.i"), Path(folder, "step.so")
            source.write_bytes(unit.encode(errors="surrogateescape"))
            runner, linking = Path(__file__).with_name("runner.c"), LINKING.get(sys.platform, ELF_LINKING)
            run_compiler(name, *FLAGS, source, runner, "-o", built, linking, "-lm")
            try:
                # PyDLL keeps the interpreter's lock during a call, so two threads cannot share the library's memory.
                code = ctypes.PyDLL(str(built))
            except OSError as error:
                raise ValueError(f"{name} was compiled, and this computer cannot load the result: {error}") from None
        self._run, facts = code.csmc_run, (ctypes.c_double * 5)()
        self._run.argtypes = [ctypes.c_int] * 3 + [ctypes.c_void_p] * 6
        code.csmc_describe.restype = ctypes.c_void_p
        address = code.csmc_describe(facts)
        self.fresh = np.frombuffer(ctypes.string_at(address, int(facts[0])), np.uint8)
        self.legs, self.copies_statics = int(facts[1]), bool(facts[4])
        self.Ts, self.delay = (value if value >= 0 else None for value in facts[2:4])

    def step(
        self, inputs: NDArray[np.float32], period: int, starts: NDArray[np.bool_], memory: NDArray[np.uint8]
    ) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
        """The compare values and the next memory. Each array is contiguous, with a row an episode."""
        compare, after = np.empty((len(inputs), self.legs)), np.empty_like(memory)
        arrays: list[NDArray[Any]] = [inputs, starts, self.fresh, memory, after, compare]
        if crash := self._run(*inputs.shape, period, *(array.ctypes.data for array in arrays)):
            raise ValueError(
                f"{self._name} crashed ({signal.strsignal(crash)}). Look for a hardware register, an index out of "
                "range, an integer division by zero or a failed assert"
            )
        return compare, after


library_for = lru_cache(maxsize=32)(Library)
