"""A controller compiled for one environment, behind SB3's `predict`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_baselines.controller import Controller
from csmc_gym import Parameter, Values
from csmc_gym.base import Value, checks, muted_notes, note, unit
from csmc_gym.compiler import Complex, Node, graph
from csmc_gym.engine import Config, Elementwise, program_for, rows
from csmc_gym.envs import config_of
from csmc_gym.model import Action, Kind, modulators, parameter_values

COMMAND = ("d0", "direction", "legs", "vector")


def observation_values(names: Sequence[str]) -> dict[str, Value]:
    values: dict[str, Value] = {name: Kind.OBSERVATION.read(name) for name in names}
    for stem in dict.fromkeys(name.rpartition("_")[0] for name in names):
        if f"{stem}_re" in values and f"{stem}_im" in values:
            values[stem] = Complex(values[f"{stem}_re"], values[f"{stem}_im"])
        elif f"{stem}_a" in values and f"{stem}_b" in values:
            values[stem] = tuple(values[f"{stem}_{leg}"] for leg in rows.LEG_NAMES if f"{stem}_{leg}" in values)
    return values


def expressible(controller: type[Controller], action: Action, observation_names: Sequence[str]) -> bool:
    """Whether `action` can give exactly the pulses that the controller means."""
    centred = action.pulse_order == "centred"
    if controller.kind == action.kind:
        return True
    if controller.kind == "Vector":
        return action.kind == "Duty" or (action.kind == "zCSA" and not (centred and controller.zero_vectors))
    if controller.kind == "Duty" or (controller.kind == "cSMC" and "direction_re" not in observation_names):
        return False
    return action.kind == "zCSA" or (action.kind == "Duty" and centred)


def express(command: Mapping[str, Value], kind: str, action: Action, o: Values) -> list[Value]:
    if kind == "Duty":
        return list(command["legs"])
    if kind == "Vector":
        vector = command["vector"]
        if action.kind != "zCSA":
            return [vector] if action.kind == "Vector" else modulators.vector_legs(vector, action.legs)
        # With d0 = 1, sector 1 gives vector 0 and sector 2 gives vector 7.
        direction = modulators.active_vector(np.where(vector == 0, 1.5, np.where(vector == 7, 2.5, vector)))
        d0 = np.where(vector % 7 == 0, 1.0, 0.0)
    elif action.kind == "cSMC":
        return [2 * command["d0"] - 1]
    else:
        direction, d0 = command["direction"] if kind == "zCSA" else o.direction, command["d0"]
    if action.kind == "Duty":
        return [pulse.mean for pulse in modulators.zcsa(direction, d0, "centred")]
    return [unit(direction).real, unit(direction).imag, 2 * d0 - 1]


class Law(NamedTuple):
    """A controller as a graph. It reads the observation, its own memory, and the rows that `constants` fills."""

    outputs: Mapping[str, Node]  # the action and the next memory, by row
    constants: Mapping[str, Any]
    options: Mapping[str, Parameter]


class Baseline:
    """A reference controller as a policy. `make` builds one.

    Attributes:
        name: Its name, with the options that were given.
        env_id: The id that it was made for.
        chosen_observations: The keyword `observations` that it was made for.
    """

    def __init__(self, controller: type[Controller], config: Config, options: Mapping[str, Any]) -> None:
        self._arguments = controller, config, dict(options)
        checks.table(f"the options of {controller.name}", options, [*controller.options, *controller.choices])
        given = ",".join(f"{name}={value}" for name, value in options.items() if np.ndim(value) == 0)
        self.name, self.env_id = f"{controller.name}:{given}".rstrip(":"), config.id
        structure = config.structure
        program, self.chosen_observations = program_for(structure), structure.observations or "default"
        self._action, self._names = structure.action, program.observation_names
        chosen = {n: checks.choice(n, options.get(n, valid[0]), valid) for n, valid in controller.choices.items()}
        known = rows.of_kind(config.plant, ("component", "setting"))
        constants = {name: value for name, value in config.nominal().items() if name in known}
        law = controller(config.plant, structure.delay, chosen)
        derived = {n: v for n, v in law.defaults(parameter_values("parameter", constants)).items() if n not in options}
        constants |= {name: _option(controller, name, options) for name in controller.options} | derived

        with graph.tracing():
            memory = rows.read(Kind.MEMORY, controller.memory)
            started = Kind.MEMORY.read("started")
            o = Values("observation", observation_values(tuple(program.entries)) | memory | {"first": started == 0})
            m = parameter_values("model parameter", {name: Kind.MODEL.read(name) for name in constants})
            result = rows.named(law.act, o, m)
            action = express(result, controller.kind, self._action, o)
            memory |= {name: value for name, value in result.items() if name not in COMMAND}
            memory = {n: Complex(v.real, v.imag) if controller.memory[n] is complex else v for n, v in memory.items()}
            kept = rows.flatten({**memory, "started": 1.0}, Kind.MEMORY) if memory else {}
            outputs = rows.flatten({Kind.ACTION(k): value for k, value in enumerate(action)}) | kept
        read = graph.inputs_of(outputs.values())
        if missing := [name for name in program.entries if Kind.OBSERVATION(name) in read and name not in self._names]:
            raise ValueError(f"{self.name} reads {', '.join(missing)}; add them to the environment's observations")
        self._note = ""
        if blind := [name for name in known if Kind.MODEL(name) in read and f"params/{name}" in structure.ranged]:
            self._note = (
                f"{self.name} cannot see the {' and '.join(blind)} that each episode draws, and assumes the middle of "
                "the range; to tell it each value, use an array in params, or a sweep's draw."
            )
            note(self._note)
        constants = {Kind.MODEL(name): value for name, value in constants.items() if Kind.MODEL(name) in read}
        self._seen = np.array([k for k, name in enumerate(self._names) if Kind.OBSERVATION(name) in read], np.intp)
        self._law = Elementwise(outputs, [*(Kind.OBSERVATION(self._names[k]) for k in self._seen), *kept, *constants])
        self._memory_size = len(kept)
        self._traced = Law(outputs, constants, controller.options)
        try:
            self._constants = np.stack(np.broadcast_arrays(*constants.values()), -1) if constants else np.zeros(0)
        except ValueError:
            raise ValueError(f"the arrays given to {controller.name} must have one value a member") from None

    def __repr__(self) -> str:
        return f"<Baseline {self.name} for {self.env_id}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Baseline, self._arguments

    def check_env(self, env: Any) -> None:
        """Raises ValueError if `env` is not of the id that this policy was made for."""
        if (other := config_of(env).id) != self.env_id:
            raise ValueError(f"{self.name} was made for {self.env_id}, not {other}; make it again for that environment")
        if (config_of(env).structure.observations or "default") != self.chosen_observations:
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
        return differing + ["delay"] * (then.structure.delay != now.structure.delay) or ["option of the plant"]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], Any]:
        """The action for one observation or a batch, and the memory to pass back as `state`."""
        observation = np.asarray(observation)
        if observation.ndim not in (1, 2) or observation.shape[-1] != len(self._names):
            raise ValueError(
                f"{self.name} needs observations of {len(self._names)} entries, got shape {observation.shape}"
            )
        batch = observation.reshape(-1, len(self._names))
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
        actions = results[:, 0].astype(np.int64) if self._action.choices else results[:, :size].astype(np.float32)
        return actions if observation.ndim == 2 else actions[0], (results[:, size:],) if self._memory_size else None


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
