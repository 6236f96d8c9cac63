"""A sweep's arguments, checked and laid out as cases and batches. Nothing here depends on the workers."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from csmc_baselines.comparing.lineup import Entry, lineup, resolve_target
from csmc_baselines.making.catalogue import controllers_for, parse_spec
from csmc_baselines.sweeps.axes import MAX_CASES, Axis, drawn_axis, find_quantity, grid_axis, grid_count
from csmc_baselines.sweeps.cases import Cases, Columns, failed, joined
from csmc_baselines.sweeps.studies import Study
from csmc_gym import Plant
from csmc_gym.base import checks
from csmc_gym.engine import Config, program_for
from csmc_gym.envs import ConverterVectorEnv, configure, realistic_hardware, with_device_read
from csmc_gym.model import PlantName, parse_target
from csmc_gym.policies import actor, checked_window
from csmc_gym.scenarios import plant_options, scenario
from csmc_gym.traces import Array

BATCH_SIZE = 1024
DEFAULT_SAMPLES = 1000
PROBES = 16
# The axes on which the realistic effects depend, or without which the other keywords may be incomplete.
MACHINES = (("preset",), ("scenario",), ("device",))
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

    def batches(self) -> Iterator[Array]:
        cases, group = np.arange(self.size), np.zeros(self.size, np.int64)
        positions = self.positions(cases)
        for axis in self.axes:
            if not axis.quantity.batched:
                group = np.unique(group * len(axis.values) + positions[axis.name], return_inverse=True)[1]
        order = np.argsort(group, kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            yield from np.array_split(alike, -(-len(alike) // BATCH_SIZE))


class Plan:
    """Raises ValueError for what is wrong in itself. A combination that cannot run is left to fail as a case."""

    def __init__(
        self,
        target: Any,
        policies: Any,
        grid: Mapping[str, Any] | None,
        draw: Mapping[str, Any] | None,
        samples: int | None,
        episodes: int,
        seed: int,
        window: tuple[float | None, float | None],
        keywords: Mapping[str, Any],
    ) -> None:
        target, keywords = resolve_target(target, keywords)
        plant_type = parse_target(target)[0]
        grid, draw = checks.table("grid", grid), checks.table("draw", draw)
        if samples is not None and not draw:
            raise ValueError("samples counts random draws, and nothing is drawn; episodes repeats each point")
        self.samples = checks.integer("samples", DEFAULT_SAMPLES if samples is None else samples, 1, MAX_CASES)
        self.samples = self.samples if draw else 1
        self.episodes = checks.integer("episodes", episodes, 1, MAX_CASES)
        self.seed, self.window = checks.integer("seed", seed, 0, 2**62), window
        hardware = "hardware" not in plant_options(plant_type) and keywords.pop("hardware", False)
        if not isinstance(hardware, bool):
            raise ValueError(f"hardware must be True or False, got {hardware!r}")
        self.keywords = with_device_read(plant_type, keywords)
        self.keywords["scenario"] = Study.read(plant_type, keywords.get("scenario"))
        # The keywords without the realistic effects, if each machine of the grid gets its own.
        self.without_hardware = dict(self.keywords) if hardware and any(n in grid for (n,) in MACHINES) else None
        self._effects: dict[tuple[Any, ...], dict[str, Any]] = {}
        if hardware and not {"preset", "device"} & grid.keys():  # stored sweeps are known by these keywords
            self.keywords |= realistic_hardware(plant_type, keywords)
        self._check_keywords()
        self.plant = _plant(plant_type, self.keywords)

        entries = lineup(target, policies)
        baselines = controllers_for(plant_type)
        controllers = {e.label: baselines[parse_spec(e.policy)[0]] for e in entries if _is_baseline(e, baselines)}
        quantities = {name: find_quantity(name, self.plant, list(controllers.values())) for name in (*grid, *draw)}
        # For each policy, what it meets: the axes that are no baseline's option, and the options that it leaves open.
        free: dict[str, set[str | None]] = {entry.label: {None} for entry in entries}
        for entry in entries:
            if controller := controllers.get(entry.label):
                free[entry.label] |= {*controller.options, *controller.choices} - parse_spec(entry.policy)[1].keys()
        counts = {name: grid_count(name, quantities[name], given) for name, given in grid.items()}
        points = sum(math.prod(counts[n] for n in counts if quantities[n].option in own) for own in free.values())
        if (size := points * self.samples * self.episodes) > MAX_CASES:
            raise ValueError(f"the sweep has {size:,} cases, and the limit is {MAX_CASES:,}; split it")
        self.axes = [grid_axis(name, quantities[name], given, self.plant) for name, given in grid.items()]
        self.axes += [drawn_axis(name, quantities[name], given, self.samples, seed) for name, given in draw.items()]
        self.scenarios = {
            name: Study.read(plant_type, name) for axis in self.axes if axis.name == "scenario" for name in axis.values
        }
        swept = [name for axis in self.axes if axis.quantity.path == ("device",) for name in axis.values.tolist()]
        self.devices = {name: with_device_read(plant_type, {"device": name})["device"] for name in swept}

        self.shares: list[Share] = []
        self.size = 0
        for entry in entries:
            axes = [axis for axis in self.axes if axis.quantity.option in free[entry.label]]
            shape = (*(len(axis.values) for axis in axes if not axis.drawn), self.samples, self.episodes)
            self.shares.append(Share(entry, axes, shape, self.size))
            self.size += self.shares[-1].size
        self._check_names()
        for share in self.shares:
            self._check_values(share)

    @cached_property
    def batches(self) -> list[tuple[Share, Array]]:
        return [(share, cases) for share in self.shares for cases in share.batches()]

    @cached_property
    def has_device(self) -> bool:
        studies = [self.keywords["scenario"], *self.scenarios.values()]
        options = [scenario.resolve(type(self.plant), study.content).get("options") or {} for study in studies]
        given = self.devices or any(table.get("device") is not None for table in (self.keywords, *options))
        return bool(given) and "device" not in plant_options(type(self.plant))

    def blank(self, count: int, reason: str = "") -> Columns:
        return failed(self.plant, count, reason, self.has_device)

    def task(self, share: Share, cases: Array) -> Cases:
        """The cases must be of one batch."""
        positions = share.positions(cases)
        values = {axis.quantity.path: self._value(axis, positions[axis.name]) for axis in share.axes}
        kind = parse_target(share.entry.env_id)[1]
        assert kind
        name = PlantName(type(self.plant))
        keywords = share.entry.keywords(self.keywords | self._hardware_for(share, positions))
        return Cases(name, kind, share.entry.policy, keywords, values, self._seeds(cases), self.window)

    def _hardware_for(self, share: Share, positions: Mapping[str, Array]) -> dict[str, Any]:
        """The realistic effects, sized for the machine of one batch."""
        if self.without_hardware is None:
            return {}
        axes = [axis for axis in share.axes if axis.quantity.path in MACHINES]
        if (point := tuple(int(positions[axis.name][0]) for axis in axes)) not in self._effects:
            keywords = self.without_hardware | {axis.name: self._value(axis, positions[axis.name]) for axis in axes}
            with keywords["scenario"].unpacked() as study:
                self._effects[point] = realistic_hardware(type(self.plant), keywords | {"scenario": study})
        return self._effects[point]

    def _value(self, axis: Axis, positions: Array) -> Any:
        if axis.quantity.batched:
            return axis.values[positions]
        value = axis.values[positions[:1]].item()
        if axis.name == "scenario":
            return self.scenarios[value]
        return self.devices[value] if axis.name == "device" and self.devices else value

    def _seeds(self, cases: Array) -> Array:
        # Grid points and policies meet the same episodes; each sample has its own.
        return self.seed + cases % (self.samples * self.episodes)

    def inputs(self) -> Columns:
        """The columns that say what each case is."""
        parts = []
        for share in self.shares:
            cases = np.arange(share.size)
            positions, entry = share.positions(cases), share.entry
            part = {"policy": _repeated(entry.label, share.size), "id": _repeated(entry.env_id, share.size)}
            for axis in self.axes:
                absent = np.full(share.size, np.nan) if axis.quantity.unit is not None else _repeated("", share.size)
                part[axis.name] = axis.values[positions[axis.name]] if axis.name in positions else absent
            if any(axis.drawn for axis in self.axes):
                part["sample"] = cases // self.episodes % self.samples
            parts.append(part | {"seed": self._seeds(cases)})
        return joined(parts)

    def probes(self, share: Share) -> list[Cases]:
        """A few single cases from all over a share."""
        chosen = np.random.default_rng(0).choice(share.size, min(PROBES, share.size), replace=False)
        return [self.task(share, np.array([case])) for case in sorted({0, *chosen})]

    def runnable(self, share: Share) -> tuple[Cases, ConverterVectorEnv] | None:
        for probe in self.probes(share):
            try:
                return probe, probe.environment()
            except ValueError:
                continue
        return None

    def _check_keywords(self) -> None:
        for table in ("params", "mismatch"):
            for name, value in checks.table(table, self.keywords.get(table)).items():
                if isinstance(value, np.ndarray) and value.ndim:
                    axis = name if table == "params" else f"mismatch.{name}"
                    raise ValueError(f"{table} cannot hold an array in a sweep; give grid={{{axis!r}: values}}")
        if "policy" in self.keywords:
            raise ValueError("unknown keyword 'policy'; did you mean 'policies'?")

    def _check_names(self) -> None:
        seen: dict[tuple[str, ...], str] = {}
        for axis in self.axes:
            if axis.quantity.path in seen:
                raise ValueError(f"{axis.name} is swept twice")
            seen[axis.quantity.path] = axis.name
            if axis.name in (*OWN_COLUMNS, *self.blank(1)):
                raise ValueError(f"the table has a column {axis.name} already; write {'.'.join(axis.quantity.path)}")
            if not any(axis is own for share in self.shares for own in share.axes):
                raise ValueError(f"{axis.name} is swept, and every baseline that has it fixes it in its name")

    def _check_values(self, share: Share) -> None:
        probes = self.probes(share)
        _accept_any(probes, _configured)
        for axis in share.axes:
            ends = (
                range(len(axis.values)) if axis.quantity.unit is None else (axis.values.argmin(), axis.values.argmax())
            )
            for end in ends if not axis.quantity.option else ():
                value = {axis.quantity.path: self._value(axis, np.array([end]))}
                _accept_any([replace(probe, values={**probe.values, **value}) for probe in probes], _configured)
        if found := self.runnable(share):
            probe, envs = found
            actor(probe.policy_for(envs), envs)
            for axis in [axis for axis in share.axes if axis.quantity.option]:
                for value in axis.values if axis.quantity.unit is None else (axis.values.min(), axis.values.max()):
                    replace(probe, values={**probe.values, axis.quantity.path: value}).policy_for(envs)
        else:  # A plant or reward that cannot be traced fails whatever the values.
            _accept_any(probes, lambda probe: program_for(_configured(probe).structure))


def _configured(probe: Cases) -> Config:
    config = probe.config()
    checked_window(config, *probe.window)
    return config


def _accept_any(probes: list[Cases], check: Callable[[Cases], Any]) -> None:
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


def _is_baseline(entry: Entry, baselines: Mapping[str, Any]) -> bool:
    return isinstance(entry.policy, str) and parse_spec(entry.policy)[0] in baselines


def _plant(plant_type: type[Plant], keywords: Mapping[str, Any]) -> Plant:
    """The plant with its options, which may decide what parameters it has."""
    study = scenario.resolve(plant_type, keywords["scenario"].content)
    given = checks.table("options", study.get("options")) | dict(keywords)
    options = {name: given[name] for name in plant_options(plant_type) if name in given}
    return configure(plant_type, plant_type.actions[0], options).plant
