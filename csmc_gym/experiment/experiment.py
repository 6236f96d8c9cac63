"""`Experiment`, which an environment holds and everything else takes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.notes import muted_notes, note
from csmc_gym.base.plain import digest
from csmc_gym.engine.driver import TOLERANCE
from csmc_gym.engine.kernels.config import KEYWORDS, Config
from csmc_gym.engine.kernels.definition import Definition
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.experiment import feasibility
from csmc_gym.experiment.building import build, realistic_effects
from csmc_gym.experiment.conditions import conditions
from csmc_gym.experiment.keywords import check_names, keywords_of, merged, read_values, varying_keywords
from csmc_gym.experiment.study import Study, blamed_on
from csmc_gym.model.plant import Plant, Values, plant_options
from csmc_gym.model.registry import PlantName, env_id
from csmc_gym.scenarios.presets import find_preset

NO_KEYWORDS: Mapping[str, Any] = MappingProxyType({})


class Built(NamedTuple):
    config: Config
    machine: Values
    notes: list[str]


class Experiment:
    """Everything that decides an episode. It never changes: its files are read, and its values copied, when it is made.

    Its configuration is built at the first use, since a sweep's experiment may be complete only with a cell's values.

    Args:
        plant: The plant's class, or the definition that another experiment has made of it.
        kind: The kind of action. None leaves it to each policy, and means the plant's first until then.
        keywords: Those of `gym.make`.
        members: The size of a vector, if values may be arrays of that length.

    Attributes:
        study: The keyword `scenario`.
        keywords: The others, as they were given.
    """

    def __init__(
        self,
        plant: type[Plant] | Definition,
        kind: str | None = None,
        keywords: Mapping[str, Any] = NO_KEYWORDS,
        members: int | None = None,
    ) -> None:
        self.plant_type = type(plant.plant) if isinstance(plant, Definition) else plant
        self.kind, self.members = kind, members
        self.keywords = {name: v for name, v in read_keywords(self.plant_type, keywords).items() if v is not None}
        self.study = Study.read(self.plant_type, self.keywords.pop("scenario", None))
        options = self._options()
        alike = isinstance(plant, Definition) and plant.options == options
        self.definition = plant if isinstance(plant, Definition) and alike else Definition(self.plant_type, options)
        self._variants: dict[tuple[Any, ...], Experiment] = {}

    def _options(self) -> dict[str, Any]:
        # Gymnasium's own keyword never reaches a plant.
        by_keyword = {name: value for name, value in self.keywords.items() if name != "max_episode_steps"}
        stated = {**(self.study.resolved.get("options") or {}), **by_keyword}
        options = {name: stated[name] for name in plant_options(self.plant_type) if name in stated}
        for name, value in options.items():
            if not isinstance(value, str | int | float | complex | tuple | list):
                raise ValueError(f"{name} must be a name or a number, got {value!r}")
        return {name: tuple(value) if isinstance(value, list) else value for name, value in options.items()}

    def __repr__(self) -> str:
        return f"<Experiment on {self.id if self.kind else self.plant.name}: {self.study.label}>"

    def __deepcopy__(self, memo: object) -> "Experiment":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle cannot store a plant from a file or a notebook, nor a lambda as the reward.
        rest = self.definition.options, self.definition.stored(), self.kind, self.arguments, self.members
        return _restore, (PlantName(self.plant_type), cloudpickle.dumps(rest))

    @property
    def plant(self) -> Plant:
        return self.definition.plant

    @property
    def id(self) -> str:
        return env_id(self.plant_type, self.kind or self.plant.actions[0])

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that make it again, without reading any file."""
        return {**self.keywords, "scenario": self.study}

    def stated(self, name: str) -> Any:
        """What the keywords or the study say of one of our keywords, unchecked. None if they say nothing."""
        return merged(self.study.keywords, self.keywords).get(name) if name in keywords_of(self.plant_type) else None

    @cached_property
    def _built(self) -> Built:
        def built(study: Study) -> tuple[Config, Values]:
            return build(self.definition, self.kind or self.plant.actions[0], study, self.keywords, self.members)

        with muted_notes() as notes:
            try:
                return Built(*built(self.study), notes)
            except ValueError as error:
                failure = error
            # The file is to blame unless the keywords alone give the same error.
            try:
                built(Study.read(self.plant_type, None))
            except ValueError as other:
                if str(other) == str(failure):
                    raise failure from None
        with blamed_on(self.study.file):
            raise failure

    @property
    def unchecked(self) -> Config:
        """The configuration, before its kernels are traced and its episodes tried."""
        return self._built.config

    @cached_property
    def _checked(self) -> list[str]:
        with muted_notes() as notes:
            feasibility.refuse_impossible(self.unchecked)
        return notes

    @property
    def config(self) -> Config:
        """What the engine runs. Raises ValueError if the plant cannot be traced, or refuses its parameters."""
        _ = self._checked
        return self.unchecked

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a user must know of it."""
        with muted_notes() as notes:
            feasibility.note_limits_of(self.config)
        return tuple(dict.fromkeys([*self._built.notes, *self._checked, *notes]))

    def give_notes(self, *, on_limits: bool = True) -> None:
        for text in self.notes if on_limits else (*self._built.notes, *self._checked):
            note(text)

    def window(self, start: float | None, stop: float | None) -> tuple[float, float]:
        """The window of the metrics in seconds. By default it leaves out the start-up, if that is under half of it."""
        config = self.unchecked
        (length, _), (Ts, longest) = config.lengths(), config.periods()
        stop = np.inf if stop is None else checks.number("stop", stop, 0, 1e12, "s")
        end = min(stop, length)
        chosen = {"stop": stop} if stop < length else {}
        if start is None:
            start = config.start_up(end)
        else:
            start = checks.number("start", start, 0, 1e12, "s")
            chosen = {"start": start} | chosen
        if end - start < np.max(longest) * (1 - 1e-9):
            raise ValueError(
                f"the window from {start:g} s to {end:g} s holds no whole period; episodes last {length:g} s"
            )
        for what, t in chosen.items():
            played = np.ceil(t / Ts - TOLERANCE) * Ts
            if np.any(played - t > TOLERANCE * Ts):
                at = f"{np.max(played) * 1e3:.9g} ms" if np.ptp(played) == 0 else "the next sample"
                note(
                    f"These metrics cover whole periods, so they {what} at {at}, not at {t * 1e3:.9g} ms as a "
                    "trace's do."
                )
        return start, stop

    def digest(self) -> str:
        """Of its content: equal where one release simulates the same, however that was spelt or where it was read."""
        config = self.unchecked
        program = program_for(replace(config.structure, metered=True))
        kernels = [program.ir(name, 1) for name in program.kernels]
        # A device changes no kernel until its losses are asked for.
        settings = {name: KEYWORDS[name].describe(v) for name, v in config.structure.settings if not callable(v)}
        numbers = config.given, config.schedule, config.steady_from
        return digest([kernels, settings, numbers, dict(self.plant.statistics)])

    def describe(self) -> dict[str, Any]:
        """Every condition by name, as plain data in SI units."""
        return conditions(self.config, self.study, self.keywords)

    @cached_property
    def _realistic(self) -> dict[str, Any]:
        return realistic_effects(self._built.config, self._built.machine)

    def hardware_effects(self) -> dict[str, Any]:
        """The effects that it has under `hardware=True`, as keywords. They also serve a plant that has that name."""
        stated = {name: value for name in self._realistic if (value := self.stated(name)) is not None}
        return merged(self._realistic, stated)

    def stored(self, study: Any = None) -> dict[str, Any]:
        """Its keywords for a file, with `study` as the scenario and `hardware` as the effects that it stands for.

        A keyword that has a value for each member is kept as their range, which suits a vector of any size.
        """
        effects = self.hardware_effects() if self.stated("hardware") else {}
        keywords = effects | {name: value for name, value in self.keywords.items() if name not in effects}
        for name, keyword in varying_keywords(self.plant_type).items():
            if isinstance(keywords.get(name), np.ndarray):
                keywords[name] = self.unchecked[keyword]
        if "hardware" in keywords_of(self.plant_type) and "hardware" not in self.study.keywords:
            keywords.pop("hardware", None)
        if study is None and not self.study.implied:
            study = self.study.stored()
        return keywords if study is None else keywords | {"scenario": study}

    def on(self, kind: str, observations: Any = None) -> "Experiment":
        """The same episodes for another kind of action, and with other observations if those are given."""
        present = self.stated("observations") or "default"
        if observations == present or "observations" not in keywords_of(self.plant_type):
            observations = None
        if kind == self.kind and observations is None:
            return self
        if (kind, observations) not in self._variants:
            keywords = self.arguments | ({} if observations is None else {"observations": observations})
            self._variants[kind, observations] = Experiment(self.definition, kind, keywords, self.members)
        return self._variants[kind, observations]

    def for_members(self, members: int | None) -> "Experiment":
        """The same, for a vector of this size."""
        return self if members == self.members else Experiment(self.definition, self.kind, self.arguments, members)

    def replace(self, **keywords: Any) -> "Experiment":
        """This one under later keywords, in the order of precedence that docs/studies.md states. None removes one."""
        if not keywords:
            return self
        plant, ours = self.plant_type, keywords_of(self.plant_type)
        later = read_keywords(plant, keywords)
        asked: Study | None = later.pop("scenario", None)
        by_study = {} if asked is None or asked.is_name else asked.keywords
        preset = (by_study | later).get("preset") if "preset" in ours else None
        other_machine = preset not in (None, self.stated("preset"))

        kept, study = dict(self.keywords), self.study
        if other_machine or by_study or "hardware" in later:
            kept = self._with_hardware_as_keyword()
        if other_machine:
            replaced = {"params", "sized_for", *find_preset(plant, preset)}
            kept = {name: value for name, value in kept.items() if name not in replaced}
            study = study.without(replaced)
        if asked:
            study = study.playing(plant, asked) if asked.is_name else asked
            # Keywords go over a study, so those that are kept must first take this one's values.
            kept = merged(kept, {name: value for name, value in by_study.items() if name in kept})
            if "sized_for" in ours:
                kept.pop("sized_for", None)
        return Experiment(self.definition, self.kind, merged(kept, later) | {"scenario": study}, self.members)

    def varied(self, **keywords: Any) -> "Experiment":
        """As `replace`, but its scenario and sensors stay as they were sized. So do `configure` and sweeps."""
        if "params" not in keywords or "sized_for" not in keywords_of(self.plant_type):
            return self.replace(**keywords)
        return self.replace(sized_for=self.keywords.get("sized_for", self.keywords.get("params", {})), **keywords)

    def _with_hardware_as_keyword(self) -> dict[str, Any]:
        """Its keywords with `stored` undone, so that the realistic effects follow another machine."""
        keywords, ours = dict(self.keywords), keywords_of(self.plant_type)
        has_every_effect = all(name in keywords for name, keyword in ours.items() if keyword.realistic)
        if not has_every_effect or "hardware" in keywords or "hardware" not in ours:
            return keywords
        realistic = self._realistic
        if merged(realistic, keywords) != keywords or not realistic["sensors"]:
            return keywords
        rest = _differing(keywords, realistic)
        return keywords if rest.get("sensors") == keywords["sensors"] else rest | {"hardware": True}


def read_keywords(plant: type[Plant], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A copy that depends on no object or file of the user's. Reading it again changes nothing, and costs little."""
    check_names(plant, keywords)
    read = read_values(plant, {name: value for name, value in keywords.items() if name != "scenario"})
    return read | ({"scenario": Study.read(plant, keywords["scenario"])} if "scenario" in keywords else {})


def _differing(table: Mapping[str, Any], usual: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of nested dicts that `usual` does not have too."""
    rest: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and isinstance(usual.get(key), Mapping):
            rest |= {key: inner} if (inner := _differing(value, usual[key])) else {}
        elif key not in usual or not np.array_equal(value, usual[key]):
            rest[key] = value
    return rest


def _restore(name: PlantName, rest: bytes) -> Experiment:
    options, stored, *arguments = cloudpickle.loads(rest)
    return Experiment(Definition(name.plant, options, stored), *arguments)
