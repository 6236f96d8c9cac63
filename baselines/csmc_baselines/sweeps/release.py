"""Which code computes a result. The version alone does not tell, since a checkout changes between two of them."""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

import csmc_gym

BASELINES = Path(__file__).parents[1]


@cache
def _sources(package: Path) -> str:
    files = sorted(
        path.relative_to(package).as_posix() for kind in ("py", "toml") for path in package.rglob(f"*.{kind}")
    )
    text = "".join((package / name).read_text(encoding="utf-8") for name in files)
    return hashlib.sha256(text.encode()).hexdigest()[:8]


@cache
def release() -> str:
    """That of the simulator. A sweep's identity has the baselines' laws on their own."""
    return f"{version('csmc-gym')} ({_sources(Path(csmc_gym.__file__).parent)})"


def installation() -> str:
    """What a worker must share with its caller: a function pickled by another Python can crash the process."""
    python = f"Python {'.'.join(map(str, sys.version_info[:2]))}"
    return f"{python} and csmc-gym {release()} with baselines {_sources(BASELINES)}"
