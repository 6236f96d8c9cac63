"""A sweep's arguments, checked and laid out as cases and batches. Nothing here depends on the workers."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from csmc_baselines.comparing.lineup import Entry, Policies, lineup
from csmc_baselines.comparing.result import Columns
from csmc_baselines.making.kind import NamedBaseline
from csmc_baselines.sweeps.axes import MAX_CASES, Axis, drawn_axis, find_swept, grid_axis, grid_count, option_of
from csmc_baselines.sweeps.cases import Cases, joined
from csmc_gym.base import checks, note
from csmc_gym.engine import Config, program_for
from csmc_gym.experiment import Experiment, keywords_of, placed, read_keywords, shortfalls, varying_keywords
from csmc_gym.model import env_id
from csmc_gym.policies import Target, unmeasured
from csmc_gym.traces import Array

BATCH_SIZE = 1024
DEFAULT_SAMPLES = 1000
PROBES = 16
OWN_COLUMNS = ("policy", "id", "sample", "seed", "format_version")


@dataclass(frozen=True)
class Share:
    """The cases of one policy: every grid point, times samples, times episodes. Options that it lacks are left out."""

    entry: Entry
    axes: list[Axis]
    shape: tuple[int, ...]
    first_row: int

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def positions(self, cases: Array) -> dict[str, Array]:
        """Each case's index into the values of each axis."""
        *points, sample, _ = np.unravel_index(cases, self.shape)
        on_grid = iter(points)
        return {axis.name: sample if axis.drawn else next(on_grid) for axis in self.axes}

    def batches(self, keywords_apart: bool = False) -> Iterator[Array]:
        cases, group = np.arange(self.size), np.zeros(self.size, np.int64)
        positions = self.positions(cases)
        for axis in self.axes:
            if not axis.setting.batched or (keywords_apart and len(axis.setting.path) == 1):
                group = np.unique(group * len(axis.values) + positions[axis.name], return_inverse=True)[1]
        order = np.argsort(group, kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            yield from np.array_split(alike, -(-len(alike) // BATCH_SIZE))


class Layout:
    """Raises ValueError for what is wrong in itself. A combination that cannot run is left to fail as a case."""

    def __init__(
        self,
        target: Target,
        policies: Policies | None,
        grid: Mapping[str, Any] | None,
        draw: Mapping[str, Any] | None,
        samples: int | None,
        episodes: int,
        seed: int,
        window: tuple[float | None, float | None],
    ) -> None:
        self.target, self.experiment = target, target.experiment()
        self.plant, plant_type = self.experiment.plant, self.experiment.plant_type
        grid, draw = checks.table("grid", grid), checks.table("draw", draw)
        if samples is not None and not draw:
            raise ValueError("samples counts random draws, and nothing is drawn; episodes repeats each point")
        self.samples = checks.integer("samples", DEFAULT_SAMPLES if samples is None else samples, 1, MAX_CASES)
        self.samples = self.samples if draw else 1
        self.episodes = checks.integer("episodes", episodes, 1, MAX_CASES)
        self.seed, self.window = checks.integer("seed", seed, 0, 2**62), window
        self._refuse_arrays()
        entries = lineup(target, policies)
        baselines = {entry.label: entry.policy for entry in entries if isinstance(entry.policy, NamedBaseline)}
        controllers = {label: baseline.controller_on(plant_type) for label, baseline in baselines.items()}
        settings = {name: find_swept(name, self.plant, list(controllers.values())) for name in (*grid, *draw)}
        # For each policy, what it meets: the axes that are no baseline's option, and the options that it leaves open.
        free: dict[str, set[str | None]] = {entry.label: {None} for entry in entries}
        for label, controller in controllers.items():
            free[label] |= {*controller.options, *controller.choices} - baselines[label].written.keys()
        counts = {name: grid_count(name, settings[name], given) for name, given in grid.items()}
        points = sum(math.prod(counts[n] for n in counts if option_of(settings[n]) in own) for own in free.values())
        if (size := points * self.samples * self.episodes) > MAX_CASES:
            raise ValueError(f"the sweep has {size:,} cases, and the limit is {MAX_CASES:,}; split it")
        self.axes = [grid_axis(name, settings[name], given) for name, given in grid.items()]
        self.axes += [drawn_axis(name, settings[name], given, self.samples, seed) for name, given in draw.items()]
        # By keyword, what each name on its axis stands for, such as a study or a device with its files read.
        self.named = {
            axis.setting.path[0]: {
                name: read_keywords(plant_type, {axis.name: name})[axis.name] for name in axis.values
            }
            for axis in self.axes
            if axis.setting.unit is None and not axis.option
        }
        self._machines: dict[tuple[Any, ...], Experiment] = {}
        self.shares: list[Share] = []
        self.size = 0
        for entry in entries:
            axes = [axis for axis in self.axes if axis.option in free[entry.label]]
            shape = (*(len(axis.values) for axis in axes if not axis.drawn), self.samples, self.episodes)
            self.shares.append(Share(entry, axes, shape, self.size))
            self.size += self.shares[-1].size
        self._check_names()
        for share in self.shares:
            self._check_values(share)

    @cached_property
    def batches(self) -> list[tuple[Share, Array]]:
        return [(share, cases) for share in self.shares for cases in share.batches()]

    def stored_batches(self, version: int) -> list[tuple[Share, Array]]:
        """Those of a folder in this version of the format. Before the third, no keyword varied within a batch."""
        return [(share, cases) for share in self.shares for cases in share.batches(keywords_apart=version < 3)]

    @cached_property
    def has_device(self) -> bool:
        studies = self.named.get("scenario", {}).values()
        stated = (
            self.experiment.stated("device") or "device" in self.named or any("device" in s.keywords for s in studies)
        )
        return bool(stated) and "device" in keywords_of(type(self.plant))

    def blank(self, count: int, reason: str = "") -> Columns:
        """The results of cases that did not run."""
        return unmeasured(self.plant, count, self.has_device) | {"failure": np.full(count, reason, object)}

    def task(self, share: Share, cases: Array, at: Mapping[str, Array] | None = None) -> Cases:
        """The cases must be of one batch. `at` replaces their positions on some axes."""
        positions = share.positions(cases) | dict(at or {})
        values = {axis.setting.path: axis.values[positions[axis.name]] for axis in share.axes}
        for axis in [axis for axis in share.axes if not axis.setting.batched]:
            values[axis.setting.path] = values[axis.setting.path][:1].item()
        fixed = [axis.setting.path for axis in share.axes if not (axis.setting.batched or axis.option)]
        shared = self._machine(tuple((path, values.pop(path)) for path in fixed))
        return Cases(share.entry.on(shared), share.entry.policy, values, self._seeds(cases), self.window)

    def _machine(self, point: tuple[tuple[tuple[str, ...], Any], ...]) -> Experiment:
        """The experiment with the keywords that a batch shares. They take the place of the call's own."""
        if point not in self._machines:
            keywords = self.target.keywords
            for path, value in point:
                keywords = placed(keywords, path, self.named[path[0]][value] if path[0] in self.named else value)
            self._machines[point] = self.target.origin.replace(**keywords)
        return self._machines[point]

    def _seeds(self, cases: Array) -> Array:
        # Grid points and policies meet the same episodes; each sample has its own.
        return self.seed + cases % (self.samples * self.episodes)

    def id_of(self, share: Share) -> str:
        return env_id(type(self.plant), share.entry.kind)

    def inputs(self) -> Columns:
        """The columns that say what each case is."""
        parts = []
        for share in self.shares:
            cases = np.arange(share.size)
            positions, entry = share.positions(cases), share.entry
            part = {"policy": _repeated(entry.label, share.size), "id": _repeated(self.id_of(share), share.size)}
            for axis in self.axes:
                absent = np.full(share.size, np.nan) if axis.setting.unit is not None else _repeated("", share.size)
                part[axis.name] = axis.values[positions[axis.name]] if axis.name in positions else absent
            if any(axis.drawn for axis in self.axes):
                part["sample"] = cases // self.episodes % self.samples
            parts.append(part | {"seed": self._seeds(cases)})
        return joined(parts)

    def probes(self, share: Share, at: Mapping[str, Array] | None = None) -> Iterator[Cases]:
        """A few single cases from all over a share."""
        chosen = np.random.default_rng(0).choice(share.size, min(PROBES, share.size), replace=False)
        return (self.task(share, np.array([case]), at) for case in sorted({0, *chosen}))

    def runnable(self, share: Share) -> tuple[Cases, Experiment] | None:
        for probe in self.probes(share):
            with suppress(ValueError):
                if (experiment := probe.experiment()).config:
                    return probe, experiment
        return None

    def note_limits(self) -> None:
        """One note of each kind. Workers give none, and the first policy's cases stand for all."""
        first: dict[str, str] = {}
        for share, cases in self.batches:
            if share is self.shares[0]:
                with suppress(ValueError):  # the table says why such cases failed
                    found = shortfalls(self.task(share, cases).experiment().unchecked)
                    first = {kind: shortfall.text for kind, shortfall in found.items()} | first
        for text in first.values():
            note(f"In one or more cases of the sweep, {text}")

    def _refuse_arrays(self) -> None:
        for table in ("params", "mismatch"):
            for name, value in checks.table(table, self.experiment.keywords.get(table)).items():
                if isinstance(value, np.ndarray) and value.ndim:
                    axis = name if table == "params" else f"mismatch.{name}"
                    raise ValueError(f"{table} cannot hold an array in a sweep; give grid={{{axis!r}: values}}")
        for name in varying_keywords(type(self.plant)):
            if isinstance(value := self.experiment.keywords.get(name), np.ndarray) and value.ndim:
                raise ValueError(f"{name} cannot be an array in a sweep; give grid={{{name!r}: values}}")

    def _check_names(self) -> None:
        seen: dict[tuple[str, ...], str] = {}
        for axis in self.axes:
            if axis.setting.path in seen:
                raise ValueError(f"{axis.name} is swept twice")
            seen[axis.setting.path] = axis.name
            if axis.name in (*OWN_COLUMNS, *self.blank(1)):
                raise ValueError(f"the table has a column {axis.name} already; write {'.'.join(axis.setting.path)}")
            if not any(axis is own for share in self.shares for own in share.axes):
                raise ValueError(f"{axis.name} is swept, and every baseline that has it fixes it in its name")

    def _check_values(self, share: Share) -> None:
        _accept_any(self.probes(share), _configured)
        for axis in [axis for axis in share.axes if not axis.option]:
            for end in axis.ends():
                _accept_any(self.probes(share, {axis.name: np.array([end])}), _configured)
        if not (found := self.runnable(share)):  # a plant or reward that cannot be traced fails whatever the values
            _accept_any(self.probes(share), lambda probe: program_for(_configured(probe).structure))
            return
        probe, experiment = found
        probe.policy_for(experiment.config).check(experiment)
        for axis in [axis for axis in share.axes if axis.option]:
            for value in axis.values[axis.ends()]:
                replace(probe, values={**probe.values, axis.setting.path: value}).policy_for(experiment.config)


def _configured(probe: Cases) -> Config:
    experiment = probe.experiment()
    experiment.window(*probe.window)
    return experiment.unchecked


def _accept_any(probes: Iterable[Cases], check: Callable[[Cases], Any]) -> None:
    """Raises the first probe's ValueError if every probe has one."""
    errors = []
    for probe in probes:
        try:
            check(probe)
        except ValueError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def _repeated(text: str, count: int) -> Array:
    return np.repeat(np.array([text], object), count)
