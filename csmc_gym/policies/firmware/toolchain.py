"""Calling this computer's C compiler, and turning what it says into one line."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

COMPILERS = ("cc", "gcc", "clang")
SHOWN_ERRORS = 3


def run_compiler(name: str, *arguments: str | Path, given: str = "") -> str:
    """What it prints, with `given` as its input. `name` is the user's file, for messages."""
    command = [*_compiler(name), *shlex.split(os.environ.get("CFLAGS", "")), *arguments]
    environment = os.environ | {"LC_ALL": "C"}  # its messages are read below
    done = subprocess.run(command, input=given.encode(errors="surrogateescape"), capture_output=True, env=environment)
    if done.returncode:
        raise ValueError(_failure(name, done.stderr.decode(errors="replace"), done.returncode))
    return done.stdout.decode(errors="surrogateescape")


def _compiler(name: str) -> list[str]:
    chosen = shlex.split(os.environ.get("CC", ""))
    for command in [chosen] if chosen else [[each] for each in COMPILERS]:
        if shutil.which(command[0]):
            return command
    missing = f"CC names {chosen[0]}, which is not installed" if chosen else "none was found"
    raise ValueError(f"running {name} needs a C compiler, and {missing}; install gcc or clang, or set CC to its path")


def _failure(name: str, output: str, status: int) -> str:
    if missing := dict.fromkeys(re.findall(r"undefined (?:reference to|symbol:) [`']?(\w+)", output)):
        return (
            f"{name} does not link: it uses {', '.join(missing)}, which it does not define. Keep the hardware out of "
            "the step, and #include any other .c file that the step needs"
        )
    lines = output.strip().splitlines()
    errors = [line for line in lines if re.search(r"\berror\b ?:", line)] or lines or [f"exit status {status}"]
    shown = [re.sub(r"^(?:.*?[/\\])?([^/\\]+?):(\d+):(?:\d+:)? ", r"\1, line \2: ", line) for line in errors]
    more = f" (and {len(shown) - SHOWN_ERRORS} more)" * (len(shown) > SHOWN_ERRORS)
    return f"{name} does not compile: {'; '.join(shown[:SHOWN_ERRORS])}{more}"
