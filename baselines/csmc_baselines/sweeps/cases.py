"""The task that a worker runs: cases of one policy, side by side in one vector."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from csmc_baselines.comparing.result import Columns
from csmc_baselines.sweeps.axes import POLICY
from csmc_baselines.sweeps.processes import describe
from csmc_gym.engine import Config
from csmc_gym.experiment import Experiment, placed
from csmc_gym.policies import Policy, Runnable, judge
from csmc_gym.traces import Array

# Cases that fail together are split this many ways until each failure stands alone.
PIECES = 8
# Torch and Python's threads say so with a RuntimeError.
EXHAUSTED = re.compile("out of memory|can't allocate memory|can't start new thread", re.IGNORECASE)


class MachineFault(str):
    """A reason that says nothing about the case: the machine that ran it lacked disk, memory, a file or a package."""


def reason_for(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, OSError | MemoryError | ImportError) or EXHAUSTED.search(str(cause)):
            return MachineFault(describe(error))
        cause = cause.__cause__ or cause.__context__
    return describe(error)


def joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@dataclass(frozen=True)
class Cases:
    """It holds all that it needs, so a worker reads no file.

    Attributes:
        shared: The experiment before the values that differ from case to case.
        values: Those by their paths among the keywords, and the baseline's options. Each is one value, or an array.
    """

    shared: Experiment
    policy: Policy
    values: Mapping[tuple[str, ...], Any]
    seeds: Array
    window: tuple[float | None, float | None]

    @cached_property
    def _keywords(self) -> dict[str, Any]:
        keywords: dict[str, Any] = {}
        for path, value in self.values.items():
            keywords = placed(keywords, path, value)
        return keywords

    def experiment(self) -> Experiment:
        varied = {name: table for name, table in self._keywords.items() if name != POLICY}
        return self.shared.for_members(len(self.seeds)).varied(**varied)

    def policy_for(self, config: Config) -> Runnable:
        return self.policy.made_for(config, self._keywords.get(POLICY, {}))

    def part(self, members: Array) -> "Cases":
        values = {path: v[members] if isinstance(v, np.ndarray) else v for path, v in self.values.items()}
        return replace(self, values=values, seeds=self.seeds[members])

    def pieces(self) -> list[Array]:
        return np.array_split(np.arange(len(self.seeds)), min(PIECES, len(self.seeds)))

    def __call__(self) -> list[Columns | str]:
        """In order, the metrics of runs of cases, and the reason for each single case that failed."""
        try:
            experiment = self.experiment()
            window = experiment.window(*self.window)
            return [judge(experiment, self.policy_for(experiment.config), self.seeds.tolist(), *window)]
        except Exception as error:
            if len(self.seeds) == 1:
                return [reason_for(error)]
        return [outcome for members in self.pieces() for outcome in self.part(members)()]
