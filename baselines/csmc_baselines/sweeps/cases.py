"""The task that a worker runs: cases of one policy, side by side in one vector."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csmc_baselines.making.catalogue import make
from csmc_baselines.sweeps.axes import placed
from csmc_baselines.sweeps.processes import describe
from csmc_gym import Plant
from csmc_gym.base import muted_notes
from csmc_gym.devices import LOSS_METRICS
from csmc_gym.engine import Config, meter
from csmc_gym.envs import ConverterVectorEnv, config_of, configure
from csmc_gym.model import PlantName
from csmc_gym.policies import CFile, checked_window, judge
from csmc_gym.traces import Array

# Cases that fail together are split this many ways until each failure stands alone.
PIECES = 8
# Torch and Python's threads say so with a RuntimeError.
EXHAUSTED = re.compile("out of memory|can't allocate memory|can't start new thread", re.IGNORECASE)
Columns = dict[str, Array]


class MachineFault(str):
    """A reason that says nothing about the case: the machine that ran it lacked disk, memory, a file or a package."""


def reason_for(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, OSError | MemoryError | ImportError) or EXHAUSTED.search(str(cause)):
            return MachineFault(describe(error))
        cause = cause.__cause__ or cause.__context__
    return describe(error)


def failed(plant: Plant, count: int, reason: str, watts: bool = False) -> Columns:
    """The results of cases that did not run. `watts` adds the metrics of a device."""
    blank = meter.readings(plant, dict.fromkeys(meter.at_start(plant), np.zeros(count)))
    blank |= {name: np.full(count, np.nan) for name in LOSS_METRICS if watts}
    return blank | {"failure": np.full(count, reason, object)}


def joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@dataclass(frozen=True)
class Cases:
    """It holds all that it needs, the plant's definition included, so a worker reads no file.

    `values` goes into `keywords` by path; each is one value for all cases, or an array.
    """

    plant: PlantName
    kind: str
    policy: Any
    keywords: Mapping[str, Any]
    values: Mapping[tuple[str, ...], Any]
    seeds: Array
    window: tuple[float | None, float | None]

    def _arguments(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keywords of the environment, with a `Study` as the scenario, and the baseline's options."""
        keywords = dict(self.keywords)
        for path, value in self.values.items():
            keywords = placed(keywords, path, value)
        return keywords, keywords.pop("policy", {})

    def config(self) -> Config:
        keywords = self._arguments()[0]
        with keywords.pop("scenario").unpacked() as scenario:
            return configure(self.plant.plant, self.kind, {**keywords, "scenario": scenario}, len(self.seeds))

    def environment(self) -> ConverterVectorEnv:
        """It gives no notes: the sweep gives them once, for all cases."""
        keywords = self._arguments()[0]
        with keywords.pop("scenario").unpacked() as scenario, muted_notes():
            return ConverterVectorEnv(self.plant, self.kind, len(self.seeds), scenario=scenario, **keywords)

    def policy_for(self, envs: ConverterVectorEnv | Config) -> Any:
        options = self._arguments()[1]
        return make(self.policy, envs, **options) if isinstance(self.policy, str | CFile) else self.policy

    def part(self, members: Array) -> "Cases":
        values = {path: v[members] if isinstance(v, np.ndarray) else v for path, v in self.values.items()}
        return replace(self, values=values, seeds=self.seeds[members])

    def pieces(self) -> list[Array]:
        return np.array_split(np.arange(len(self.seeds)), min(PIECES, len(self.seeds)))

    def __call__(self) -> list[Columns | str]:
        """In order, the metrics of runs of cases, and the reason for each single case that failed."""
        try:
            envs = self.environment()
            window = checked_window(config_of(envs), *self.window)
            return [judge(envs, self.policy_for(envs), self.seeds.tolist(), *window)]
        except Exception as error:
            if len(self.seeds) == 1:
                return [reason_for(error)]
        return [outcome for members in self.pieces() for outcome in self.part(members)()]
