"""A controller compiled for one environment, behind SB3's `predict`."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from csmc_baselines.controller import Controller
from csmc_baselines.making import mistakes
from csmc_baselines.making.commands import express, legs_for_voltage
from csmc_gym import Parameter, Values
from csmc_gym.base import Value, checks, is_ours, muted_notes, note
from csmc_gym.compiler import Complex, Node, Real, call, graph, lift
from csmc_gym.engine import (
    DELAY,
    KEYWORDS,
    OBSERVATIONS,
    CompiledLaw,
    Config,
    Elementwise,
    Structure,
    extra_entries,
    program_for,
    rows,
)
from csmc_gym.envs import AnyEnv, config_of
from csmc_gym.experiment import Experiment
from csmc_gym.model import Kind, parameter_values
from csmc_gym.policies import as_batch, with_entries

# A user's memory stops growing here, so that unstable gains end in a trip and not in an overflow.
LARGEST_MEMORY = 1e100


def observation_values(names: Sequence[str], prefix: str = "") -> dict[str, Value]:
    values: dict[str, Value] = {name: Kind.OBSERVATION.read(prefix + name) for name in names}
    for stem in dict.fromkeys(name.rpartition("_")[0] for name in names):
        if f"{stem}_re" in values and f"{stem}_im" in values:
            values[stem] = Complex(values[f"{stem}_re"], values[f"{stem}_im"])
        elif f"{stem}_a" in values and f"{stem}_b" in values:
            values[stem] = tuple(values[f"{stem}_{leg}"] for leg in rows.LEG_NAMES if f"{stem}_{leg}" in values)
    return values


def observed(structure: Structure) -> dict[str, Value]:
    """What `o` holds beside the memory. The true parameters are in it only if the observation has them."""
    program, prefix = program_for(structure), f"{extra_entries.SI}_"
    extra = [name for name, entry in program.entries.items() if not entry.default]
    unbounded = {name for name in extra if program.entries[name].bound == extra_entries.UNBOUNDED}
    names = [name for name in program.entries if name not in unbounded or name in program.observation_names]
    si = observation_values([name.removeprefix(prefix) for name in extra if name.startswith(prefix)], prefix)
    parts = {f"{name}_{part}" for name in si for part in ("re", "im", *rows.LEG_NAMES)}
    joined = Values("entry of o.si", {name: si[name] for name in sorted(si.keys() - parts, key=str.lower)})
    return {extra_entries.SI: joined} | observation_values(names)


class Law(NamedTuple):
    """A controller as a graph. It reads the observation, its own memory, and the rows that `constants` fills."""

    outputs: Mapping[str, Node]  # the action and the next memory, by row
    constants: Mapping[str, Any]
    options: Mapping[str, Parameter]
    playable: Node | None = None  # for a user's controller: 1 where its command is valid, and 0 where it is not


def _traced(law: Controller, structure: Structure, constants: Iterable[str]) -> tuple[Law, tuple[Values, Values]]:
    """Its graph, as yet without constants, and the arguments of `act`."""
    controller, legs = type(law), structure.plant.legs
    memory, started = rows.read(Kind.MEMORY, controller.memory), Kind.MEMORY.read("started")
    o = Values("observation or memory", observed(structure) | memory | {"first": started == 0})
    m = parameter_values("model parameter or option", {name: Kind.MODEL.read(name) for name in constants})
    result, playable = call(law.act, o, m), None
    if controller.defined_at:
        if legs == 1 and isinstance(result, dict) and isinstance(result.get("legs"), Real):
            result["legs"] = (result["legs"],)
        mistakes.check_result(controller, result, legs)
        playable = lift(1.0 * mistakes.playable(result, structure.action.levels**legs)).node
    if controller.kind == "Duty" and "voltage" in result:
        result["legs"] = legs_for_voltage(law, result, structure, o, m)
    action = express(result, controller.kind, structure, o, m)
    memory |= {name: value for name, value in result.items() if name in controller.memory}
    memory = {n: Complex(v.real, v.imag) if controller.memory[n] is complex else v for n, v in memory.items()}
    outputs = rows.flatten({Kind.ACTION(k): value for k, value in enumerate(action)})
    if memory or Kind.MEMORY("started") in graph.inputs_of(outputs.values()):
        outputs |= rows.flatten({**memory, "started": 1.0}, Kind.MEMORY)
    return Law(outputs, {}, controller.options, playable), (o, m)


@lru_cache(maxsize=64)
def _traced_built_in(
    controller: Any, program: Any, chosen: tuple[tuple[str, str], ...], constants: tuple[str, ...]
) -> tuple[Law, tuple[Values, Values]]:
    """Traces one of the package's controllers once for each program, since that takes as long as 100 episodes."""
    structure = program.structure
    with graph.tracing():
        return _traced(controller(structure.plant, structure[DELAY], dict(chosen)), structure, constants)


@lru_cache(maxsize=64)
def _compiled(outputs: tuple[tuple[str, Node], ...], columns: tuple[str, ...]) -> Elementwise:
    return Elementwise(dict(outputs), columns)


class Baseline:
    """A reference controller, or a user's own, as a policy. `make` builds one.

    Attributes:
        name: Its name, with the options that were given.
        env_id: The id that it was made for.
        chosen_observations: The keyword `observations` that it was made for.
        observes: The entries of the observations that `predict` takes: those, and any more that it reads from `o.si`.
    """

    def __init__(self, controller: type[Controller], config: Config, options: Mapping[str, Any]) -> None:
        self._arguments = controller, config, dict(options)
        checks.table(f"the options of {controller.name}", options, [*controller.options, *controller.choices])
        given = ",".join(f"{name}={value}" for name, value in options.items() if np.ndim(value) == 0)
        self.name, self.env_id = f"{controller.name}:{given}".rstrip(":"), config.id
        structure = config.structure
        program, self.chosen_observations = program_for(structure), structure[OBSERVATIONS] or "default"
        self._action = structure.action
        chosen = {n: checks.choice(n, options.get(n, valid[0]), valid) for n, valid in controller.choices.items()}
        known = rows.of_kind(config.plant, ("component", "setting"))
        constants = {name: value for name, value in config.nominal().items() if name in known}
        if controller.defined_at:
            mistakes.check_options(controller, config.plant)
        with mistakes.blamed_on(controller):
            self._controller = controller(config.plant, structure[DELAY], chosen)
            defaults = dict(self._controller.defaults(parameter_values("parameter", constants)))
        constants |= {name: _option(controller, name, options) for name in controller.options}
        constants |= {name: value for name, value in defaults.items() if name not in options}

        if not (is_ours(self._controller.act) and is_ours(type(config.plant))):
            with graph.tracing():
                law, self._given = _traced(self._controller, structure, constants)
        else:
            kind: Any = controller  # mypy does not see that a class is hashable
            law, self._given = _traced_built_in(kind, program, tuple(chosen.items()), tuple(constants))
        outputs = {**law.outputs, **({"playable": law.playable} if law.playable else {})}
        read = graph.inputs_of(outputs.values())
        entries = [name for name in program.entries if Kind.OBSERVATION(name) in read]
        if missing := [n for n in entries if program.entries[n].default and n not in program.observation_names]:
            raise ValueError(f"{self.name} reads {', '.join(missing)}; add them to the environment's observations")
        self.observes, kept = with_entries(config, entries), list(law.outputs)[self._action.size :]
        self._note = ""
        if blind := [name for name in known if Kind.MODEL(name) in read and f"params/{name}" in structure.ranged]:
            self._note = (
                f"{self.name} cannot see the {' and '.join(blind)} that each episode draws, and assumes the middle of "
                "the range; to tell it each value, use an array in params, or a sweep's draw."
            )
            note(self._note)
        constants = {Kind.MODEL(name): value for name, value in constants.items() if Kind.MODEL(name) in read}
        self._seen = np.array([k for k, name in enumerate(self.observes) if Kind.OBSERVATION(name) in read], np.intp)
        columns = (*(Kind.OBSERVATION(self.observes[k]) for k in self._seen), *kept, *constants)
        self._law = _compiled(tuple(outputs.items()), columns)
        self._memory_size = len(kept)
        self._traced = law._replace(constants=constants)
        try:
            self._constants = np.stack(np.broadcast_arrays(*constants.values()), -1) if constants else np.zeros(0)
        except ValueError:
            raise ValueError(f"the arrays given to {controller.name} must have one value a member") from None

    def __repr__(self) -> str:
        return f"<Baseline {self.name} for {self.env_id}>"

    def __reduce__(self) -> tuple[Any, ...]:
        controller, *rest = self._arguments
        if controller.defined_at:  # plain pickle cannot store a class from a file or a notebook
            return _restore, (cloudpickle.dumps(controller), *rest)
        return Baseline, self._arguments

    def check_env(self, env: AnyEnv | Experiment | Config) -> None:
        """Raises ValueError if `env` is not of the id that this policy was made for."""
        if (other := config_of(env).id) != self.env_id:
            raise ValueError(f"{self.name} was made for {self.env_id}, not {other}; make it again for that environment")
        if (config_of(env).structure[OBSERVATIONS] or "default") not in (self.chosen_observations, self.observes):
            raise ValueError(f"{self.name} was made for other observations; make it again for this environment")
        if self._note:  # again, so that the result of this run keeps it
            note(self._note)
        if differing := self._made_for_other(config_of(env)):
            # A converter that the controller does not know is a fair test, if the user means it.
            note(
                f"{self.name} was made for another {', '.join(differing)} than this environment has, and runs as it "
                "was made; to tell it the new values, make it again or pass its name."
            )

    def _made_for_other(self, now: Config) -> list[str]:
        """What differs in `now`, if a baseline made for it would act differently."""
        controller, then, options = self._arguments
        if now is then:
            return []
        with muted_notes(), suppress(ValueError):
            if law_text(Baseline(controller, now, options)) == law_text(self):
                return []
        known, old, new = rows.of_kind(then.plant, ("component", "setting")), then.nominal(), now.nominal()
        differing = [name for name in known if not np.array_equal(old[name], new.get(name, np.nan))]
        return differing + ["delay"] * (then.structure[DELAY] != now.structure[DELAY]) or ["option of the plant"]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], Any]:
        """The action for one observation or a batch, and the memory to pass back as `state`."""
        batch = as_batch(self, observation := np.asarray(observation))
        if self._constants.ndim == 2 and len(self._constants) != len(batch):
            raise ValueError(
                f"{self.name} has values for {len(self._constants)} members, got {len(batch)} observations"
            )
        table = np.empty((len(batch), len(self._law.columns)))
        first, stop = len(self._seen), len(self._seen) + self._memory_size
        table[:, :first], table[:, stop:] = batch[:, self._seen], self._constants
        if self._memory_size:
            if state is not None and np.shape(state) != (1, len(batch), self._memory_size):
                raise ValueError(f"state must be what predict last returned for these {len(batch)} observations")
            table[:, first:stop] = 0.0 if state is None else state[0]
            if episode_start is not None:
                table[np.asarray(episode_start, np.bool_).reshape(-1), first:stop] = 0.0
        results, size = self._law.table(table), self._action.size
        if self._traced.playable:
            if not results[:, -1].all():
                inputs = dict(zip(self._law.columns, table[results[:, -1].argmin()], strict=True))
                raise mistakes.unplayable(self._controller, self._given, inputs, self._action.levels**self._action.legs)
            results = results[:, :-1]
            if (large := abs(results) > LARGEST_MEMORY).any():
                np.copysign(LARGEST_MEMORY, results, out=results, where=large & np.isfinite(results))
        actions = results[:, 0].astype(np.int64) if self._action.choices else results[:, :size].astype(np.float32)
        return actions if observation.ndim == 2 else actions[0], (results[:, size:],) if self._memory_size else None

    def compiled(self) -> CompiledLaw:
        """`predict` in the form that the engine runs by itself."""
        limit = LARGEST_MEMORY if self._traced.playable else None
        return CompiledLaw([self.observes[k] for k in self._seen], self._law, self._constants, limit)


def _restore(controller: bytes, config: Config, options: Mapping[str, Any]) -> Baseline:
    return Baseline(cloudpickle.loads(controller), config, options)


def law_of(baseline: Baseline) -> Law:
    return baseline._traced


def law_text(baseline: Baseline) -> tuple[str, list[str], list[Any]]:
    """All that decides its actions: its code, the inputs of that code, and its constants."""
    return baseline._law.ir, baseline._law.columns, baseline._constants.tolist()


def _option(controller: type[Controller], name: str, options: Mapping[str, Any]) -> Any:
    option = controller.options[name]
    value = options.get(name, option.default)
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.size:
        for end in (value.min(), value.max()):
            checks.number(name, end, option.low, option.high, option.unit)
        return value.astype(np.float64)
    return checks.number(name, value, option.low, option.high, option.unit)


def origin_of(baseline: Baseline) -> tuple[type[Controller], Experiment]:
    """Its class, and the converter that it was made for, as far as a controller knows it."""
    controller, config, options = baseline._arguments
    if varying := [name for name, value in options.items() if np.ndim(value)]:
        raise ValueError(f"{baseline.name} has a {varying[0]} for each member of a vector; make it with one value")
    structure, known = config.structure, rows.of_kind(config.plant, ("component", "setting"))
    keywords = {name: config[each] for name, each in KEYWORDS.items() if each.exported and each.check}
    params = {name: value for name, value in config.nominal().items() if name in known}
    return controller, Experiment(structure.definition, None, keywords | dict(structure.options) | {"params": params})
