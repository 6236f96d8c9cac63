"""One exported controller, built for a Cortex-M4F and running in QEMU."""

import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
TARGET = ("-O2", "-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard")
PWM_PERIOD = 2000
# With shift=10 an instruction takes 1,024 ns of emulated time, and this board's SysTick counts at 25 MHz.
EMULATOR = "qemu-system-arm -M mps2-an386 -icount shift=10 -nodefaults -display none -nic none -semihosting -kernel"
TICKS_PER_INSTRUCTION = 25.6


def missing_tools() -> list[str]:
    return [tool for tool in TOOLS if not shutil.which(tool)]


class Chip:
    """`folder` holds csmc.c and csmc.h. Nothing else is linked, so a call into libm or libgcc fails the build.

    Attributes:
        fields: The names in `csmc_inputs`.
        flash_bytes: The controller's code and constants.
        counts: The instructions of each step so far, from the entry of `csmc_step` to its return.
    """

    def __init__(self, folder: Path, flags: Sequence[str] = ()) -> None:
        def build(*arguments: Any) -> None:
            subprocess.run(["arm-none-eabi-gcc", *TARGET, *arguments], cwd=folder, check=True)

        build(*flags, "-ffreestanding", "-c", "csmc.c")
        layout = "-Wl,--section-start=.vectors=0,-Ttext=0x100,--entry=reset"
        harness = Path(__file__).with_name("harness.c")
        bare = ["-ffreestanding", "-nostdlib", "-I.", f"-DPWM_PERIOD={PWM_PERIOD}"]
        build(*bare, layout, harness, "csmc.o", "-o", "csmc.elf")
        sizes = subprocess.check_output(["arm-none-eabi-size", folder / "csmc.o"], text=True).splitlines()[1].split()
        self.flash_bytes = int(sizes[0]) + int(sizes[1])

        header = (folder / "csmc.h").read_text()
        self.fields = re.findall(r"(?m)^ +float (\w+);", header.partition("} csmc_inputs")[0])
        legs, actions = (int(re.findall(pattern, header)[0]) for pattern in (r"LEGS (\d)", r"action\[(\d)\]"))
        pairs = 2 * legs if "compare[2 *" in header else legs
        outputs = [("compare", "<u2", (pairs,)), ("duty", "<f4", (pairs,)), ("action", "<f4", (actions,))]
        outputs += [("inverted", "<u2", (legs,))] * (pairs > legs)
        self._answer = np.dtype([("ticks", "<u4"), *outputs], align=True)
        self.counts: list[int] = []
        pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self._process: Any = subprocess.Popen([*EMULATOR.split(), folder / "csmc.elf"], **pipes)

    def step(self, inputs: Mapping[str, float]) -> Any:
        """The `compare`, `duty` and `action` for one sample."""
        self._process.stdin.write(np.array([inputs[name] for name in self.fields], "<f4").tobytes())
        self._process.stdin.flush()
        data = self._process.stdout.read(self._answer.itemsize)
        if len(data) < self._answer.itemsize:
            raise RuntimeError(f"the emulated processor stopped: {self._process.stderr.read().decode()}")
        [answer] = np.frombuffer(data, self._answer)
        self.counts.append(round(answer["ticks"] / TICKS_PER_INSTRUCTION) + 1)  # the empty function has a return too
        return answer

    def __enter__(self) -> "Chip":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()
