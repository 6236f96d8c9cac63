import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import Phase, settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Shrinking a failure can take minutes when each example compiles a kernel.
PHASES = [Phase.explicit, Phase.generate]
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None, phases=PHASES)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--rewrite-pins", action="store_true", help="record the pins that are missing or differ")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """An unexpected note is raised as an error. It fails the test also where that is caught, as in a sweep's case."""
    from csmc_gym.base import Note

    given = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Note, "__init__", lambda note, *_: given.append(note))
        result = yield
    if raised := [str(note) for note in given if note.__traceback__]:
        pytest.fail(f"an unexpected note was raised and caught: {raised[0]}")
    return result


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def forget_controllers():
    """One that stayed registered would join the comparisons of later tests."""
    yield
    if registry := sys.modules.get("csmc_baselines.making.registry"):
        registry.REGISTERED.clear()


@pytest.fixture(scope="session")
def data():
    return Path(__file__).parent / "data"


@pytest.fixture
def cli(capsys):
    """Runs the command in this process."""
    from csmc_cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Result(ended.value.code, *capsys.readouterr())

    return run
