"""A user's C as a policy: the sensors' readings go in, and its compare values drive the legs."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csmc_gym.base import checks, format_quantity, note
from csmc_gym.compiler import Names, inputs_of
from csmc_gym.engine.kernels import rows
from csmc_gym.engine.kernels.bridge import DELAY
from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.extra_entries import PRIVILEGED, SENSOR, SI, in_group
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.engine.kernels.sample import OBSERVATIONS
from csmc_gym.envs.members import AnyEnv, config_of
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.model.plant import plant_options
from csmc_gym.model.registry import env_id
from csmc_gym.model.row_kinds import RANDOM, Kind, Row
from csmc_gym.policies.firmware.library import library_for
from csmc_gym.policies.firmware.source import CFile
from csmc_gym.policies.observing import as_batch, with_entries

# The clock of the PWM counter, which is 16 bits wide. Its highest value marks a compare value that was never written.
CLOCK, LONGEST_PERIOD = 200e6, 65534
# Every sample of every episode copies its memory twice.
SLOW_BYTES, MOST_BYTES = 2**15, 2**30


class Firmware:
    """C with the exported header's interface, behind SB3's `predict`. `csmc_baselines.make` builds one.

    Attributes:
        name: The file, with the options that were given.
        env_id: The id that it was made for.
        chosen_observations: The keyword `observations` that it was made for.
        observes: The entries of the observations that `predict` takes.
        pwm_period: What the counter counts up to.
    """

    def __init__(self, file: CFile, config: Config, options: Mapping[str, Any] | None = None) -> None:
        self._arguments = file, config, options
        self._file, self._library = file, library_for(file.path, file.unit)
        options = {**file.options, **(options or {})}
        given = ",".join(f"{name}={value}" for name, value in options.items() if np.ndim(value) == 0)
        self.name, self.env_id = f"{file.path}:{given}".rstrip(":"), config.id
        self._check_bridge(config)
        self.chosen_observations = config.structure[OBSERVATIONS] or "default"

        plant, nominal = config.plant, config.nominal()
        entries = _entries(config)
        known = {Names().new(name): name for name in rows.of_kind(plant, ("component", "setting"))}
        free = [field for field in file.fields if field not in entries]
        checks.table(f"the options of {file.path}", options, [*free, "pwm_period"])
        if "V_bus" in known and "V_bus" not in options:  # firmware measures it
            entries["V_bus"] = f"{PRIVILEGED}_V_bus"
        self._told = {field: known[field] for field in free if field in known.keys() - entries.keys() - options.keys()}
        self._constants = {}
        for k, field in enumerate(file.fields):
            if field in options:
                self._constants[k] = _option(field, options[field], file.fields[field].partition(",")[0])
            elif field not in entries:
                self._constants[k] = nominal[known[field]] if field in known else self._nominal(field, config)
        read = {k: entries[field] for k, field in enumerate(file.fields) if k not in self._constants}
        self.observes = with_entries(config, read.values())
        # A constant's column is overwritten, so any entry will do for it.
        self._picks = np.array([self.observes.index(read[k]) if k in read else 0 for k in range(len(file.fields))], int)

        counts = CLOCK * (self._library.Ts or np.mean(nominal["Ts"])) / (1 if plant.half_pulses else 2)
        period = checks.number("pwm_period", options.get("pwm_period", min(round(counts), LONGEST_PERIOD) or 1))
        self.pwm_period = checks.integer("pwm_period", period if period % 1 else int(period), 1, LONGEST_PERIOD + 1)

    def __repr__(self) -> str:
        return f"<Firmware {self.name} for {self.env_id}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Firmware, self._arguments

    def digest(self) -> str:
        """Of all that decides what it does."""
        constants = [np.asarray(value).tolist() for value in self._constants.values()]
        return hashlib.sha256(repr((self._file.digest(), constants, self.pwm_period)).encode()).hexdigest()[:16]

    def _check_bridge(self, config: Config) -> None:
        plant, file = config.plant, self._file
        if file.plant and file.plant not in [getattr(base, "name", None) for base in type(plant).__mro__]:
            raise ValueError(
                f"the header of {file.path} is for the plant {file.plant}, not for {plant.name}; run it on "
                f"{file.plant}, or export it again with --plant {plant.name}"
            )
        if config.structure.action.levels == 3:
            if self._library.legs != 2 * plant.legs:
                raise ValueError(
                    f"the header of {file.path} is for another plant: it has {self._library.legs} compare values, and "
                    f"the three levels of {plant.name} take two for each of its {plant.legs} legs"
                )
        elif self._library.legs != plant.legs:
            raise ValueError(
                f"the header of {file.path} is for another plant: it has {self._library.legs} legs, and {plant.name} "
                f"has {plant.legs}"
            )
        if config.structure.kind != "Duty":
            cure = f"use {env_id(type(plant), 'Duty')}" if "Duty" in plant.actions else "add 'Duty' to its actions"
            raise ValueError(f"{file.path} gives compare values, which {config.id} cannot play; {cure}")

    def _nominal(self, field: str, config: Config) -> float:
        value = 0.0 if field == "unused" else self._file.nominal(field)
        if value is None:
            measured = ", ".join(name for name in _entries(config) if not name.endswith("_slope"))
            options = " or ".join(plant_options(type(config.plant)))
            other = f"another plant, or another {options}" if options else "another plant"
            raise ValueError(
                f"the header of {self._file.path} has the input {field}, which {config.plant.name} does not supply, so "
                f"it may be for {other}. {config.plant.name} has {measured}. If {field} is a setting, give its "
                f"value, as in {self._file.path}:{field}=1"
            )
        return value

    def check_env(self, env: AnyEnv | Experiment | Config) -> None:
        """Raises ValueError if `env` is of another id, and notes where it differs from what the C was made for."""
        config, library = config_of(env), self._library
        if config.id != self.env_id:
            raise ValueError(f"{self.name} was made for {self.env_id}, not {config.id}; make it again for that one")
        if differing := self._differences(config):
            note(
                f"{self.name} was made for {', '.join(differing)}, and runs here with other values. Give the "
                "environment the same ones, unless the difference is what you are testing."
            )
        if _starts_warm(config):
            note(
                f"Random episodes of {config.plant.name} begin with the plant running and the estimates of Python "
                f"policies settled, but {self.name} begins from {self._file.prefix}_init. For a fair comparison, give "
                "a later start, or a scenario that begins at rest."
            )
        if not library.copies_statics:
            note(
                f"On this system, all episodes of {self.name} share its static and global variables. If it changes "
                f"any, these figures are wrong; keep them in {self._file.prefix}_state."
            )
        if library.fresh.size > SLOW_BYTES:
            note(
                f"{self.name} has {library.fresh.size:,} bytes of variables, which are copied in every step of every "
                "episode. It runs faster if its tables are const and it keeps no log."
            )

    def _differences(self, config: Config) -> list[str]:
        parameters, now, then = config.plant.parameters, config.nominal(), self._arguments[1].nominal()
        stated = {name: then[name] for name in self._told.values()}
        for name in [name for name in self._file.made_for if name in parameters and name not in self._file.fields]:
            try:
                stated[name] = checks.number(name, self._file.made_for[name], unit=parameters[name].unit)
            except ValueError:  # the comment was edited
                continue
        stated |= {"Ts": self._library.Ts} if self._library.Ts else {}
        found = [
            f"{name} = {format_quantity(float(f'{np.mean(value):.6g}'), parameters[name].unit)}"
            for name, value in stated.items()
            if not np.allclose(value, now[name], rtol=1e-6, atol=0)
        ]
        if (delay := self._library.delay) is not None and abs(delay - config.structure[DELAY]) > 1e-6:
            found.append(f"a delay of {delay:g}")
        return found

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[np.float32], Any]:
        """The legs' means for one observation or a batch, and the C's memory to pass back as `state`."""
        batch = as_batch(self, observation := np.asarray(observation))
        inputs, shape = (
            batch.take(self._picks, 1).astype(np.float32, copy=False),
            (len(batch), self._library.fresh.size),
        )
        for k, value in self._constants.items():
            if np.ndim(value) and len(value) != len(batch):
                raise ValueError(f"{self.name} has values for {len(value)} members, got {len(batch)} observations")
            inputs[:, k] = value
        starts = np.full(len(batch), state is None)
        if episode_start is not None:
            starts |= np.asarray(episode_start, np.bool_).reshape(-1)
        if state is None and shape[0] * shape[1] > MOST_BYTES:
            raise ValueError(f"{self.name} has {shape[1]:,} bytes of variables, too many for {shape[0]:,} episodes")
        memory = np.empty(shape, np.uint8) if state is None else np.ascontiguousarray(state[0])
        if memory.shape != shape or memory.dtype != np.uint8:
            raise ValueError(f"state must be what predict last returned for these {len(batch)} observations")
        compare, memory = self._library.step(np.ascontiguousarray(inputs), self.pwm_period, starts, memory)
        if compare.size and compare.max() > self.pwm_period:
            note(
                f"{self.name} left a compare value unwritten or above pwm_period, which is {self.pwm_period:,} here, "
                "so that leg stayed low. If the C has a period of its own, give it as the option pwm_period."
            )
        if self._arguments[1].structure.action.levels == 3:  # a leg's level is the mean of its two pairs
            compare = np.minimum(compare, self.pwm_period).reshape(len(batch), -1, 2).mean(axis=2)
        actions = np.clip(1 - compare * (2 / self.pwm_period), -1, 1).astype(np.float32)
        return actions if observation.ndim == 2 else actions[0], (memory,)


def _entries(config: Config) -> dict[str, str]:
    """The entry of the observation behind each input that a header can have."""
    offered = [name for name, entry in program_for(config.structure).entries.items() if not entry.default]
    return {Names().new(name.partition("_")[2]): name for g in (SENSOR, SI) for name in offered if in_group(name, g)}


def _starts_warm(config: Config) -> bool:
    """Whether an episode draws the first values of the plant's controller memory."""
    starting = program_for(config.structure).kernels["start"].stores
    memory = [node for row, node in starting.items() if Row(row).kind is Kind.MEMORY]
    drawn = [row for row in map(Row, inputs_of(memory)) if row.kind in RANDOM]
    return any(not row.rest.startswith("given/") for row in drawn)


def _option(name: str, value: object, unit: str) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.size and np.isfinite(value).all():
        return value.astype(np.float64)
    return checks.number(name, value, unit=unit)
