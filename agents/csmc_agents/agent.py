"""A trained agent as plain arrays, which runs without torch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_agents import agent_files
from csmc_gym.base import PathLike, checks, digest
from csmc_gym.compiler import Dense
from csmc_gym.engine import CompiledNetwork, Config, extra_entries, program_for
from csmc_gym.envs import AnyEnv, config_of
from csmc_gym.experiment import Experiment

ACTIVATIONS = ("relu", "tanh")
OUTPUTS = ("clip", "tanh", "argmax")
NORMALISATION = ("mean", "deviation", "clip")


class Layer(NamedTuple):
    """y = weight @ x + bias, in float32."""

    weight: NDArray[np.float32]
    bias: NDArray[np.float32]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Agent:
    """A feed-forward network with SB3's `predict`. Get one from `csmc_agents.load` or `csmc_agents.train`.

    Attributes:
        name: Its label in tables.
        env_id: The id that it runs on, under any scenario, parameters, delay and effects.
        observation_names: The entries of that id's observation.
        inputs: The entries that the network reads, in the order of the first layer's columns.
        layers: Each layer's `weight` (outputs by inputs) and `bias`.
        normalisation: Empty, or a `mean` and a `deviation` for each input and a `clip`, as in SB3's `VecNormalize`.
        activation: "relu" or "tanh", after each layer but the last.
        output: What follows the last layer: "clip" to [-1, 1], "tanh", or "argmax" for a vector number.
        keywords: The keywords of `gym.make` that it was trained with, a study file as its content. A CSV profile
            and a reward function are left out.
        parameters: The nominal parameters that it was trained with, in SI units.
        training: How it was made: the recipe, the validation score, any plant file and the packages' versions.
    """

    name: str
    env_id: str
    observation_names: tuple[str, ...]
    inputs: tuple[str, ...]
    layers: tuple[Layer, ...]
    normalisation: Mapping[str, Any] = field(default_factory=dict)
    activation: str = "relu"
    output: str = "clip"
    keywords: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    training: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("name", "env_id"):
            if not isinstance(getattr(self, name), str):
                raise ValueError(f"an agent's {name} must be text, got {getattr(self, name)!r}")
        for name in ("observation_names", "inputs"):
            names = getattr(self, name)
            if not (isinstance(names, list | tuple) and names and all(isinstance(each, str) for each in names)):
                raise ValueError(f"an agent's {name} must be a list of names, got {names!r}")
            object.__setattr__(self, name, tuple(names))
        for name in ("keywords", "parameters", "training"):
            object.__setattr__(self, name, checks.table(f"an agent's {name}", getattr(self, name)))
        for name in self.inputs:
            checks.choice("input", name, self.observation_names)
        checks.choice("activation", self.activation, ACTIVATIONS)
        checks.choice("output", self.output, OUTPUTS)
        object.__setattr__(self, "layers", _checked_layers(self.layers, len(self.inputs)))
        object.__setattr__(self, "normalisation", _checked_normalisation(self.normalisation, len(self.inputs)))

    def __repr__(self) -> str:
        sizes = [len(self.inputs), *(len(layer.bias) for layer in self.layers)]
        return f"<Agent {self.name!r} for {self.env_id}: {'-'.join(map(str, sizes))}, {self.activation}>"

    @property
    def chosen_observations(self) -> tuple[str, ...] | str:
        """The keyword `observations` of an environment that it can run on."""
        study = self.keywords.get("scenario")
        stated = {**((study.get("options") or {}) if isinstance(study, Mapping) else {}), **self.keywords}
        return "default" if stated.get("observations") is None else self.observation_names

    def check_deployable(self) -> None:
        """Raises ValueError if the network reads what no real controller can know."""
        if privileged := [name for name in self.inputs if extra_entries.in_group(name, extra_entries.PRIVILEGED)]:
            raise ValueError(
                f"{self.name} reads {', '.join(privileged)}, which no real controller knows, so it can be neither "
                "exported nor shipped; train one whose inputs leave out the privileged entries"
            )

    @property
    def multiply_adds(self) -> int:
        """The cost of one action."""
        return sum(layer.weight.size for layer in self.layers)

    @cached_property
    def _network(self) -> Dense:
        columns = tuple(self.observation_names.index(name) for name in self.inputs)
        sizes = tuple(len(layer.bias) for layer in self.layers)
        return Dense(len(self.observation_names), columns, sizes, self.activation, self.output == "tanh")

    @cached_property
    def _network_of_inputs(self) -> Dense:
        return replace(self._network, width=len(self.inputs), columns=tuple(range(len(self.inputs))))

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], None]:
        """The action for one observation or for a batch of them. An agent has no memory and is never random."""
        seen, size = np.asarray(observation), len(self.observation_names)
        if seen.ndim not in (1, 2) or seen.shape[-1] != size or seen.dtype.kind not in "fiu":
            raise ValueError(
                f"{self.name} takes the observations of {self.env_id}, real numbers of shape ({size},) or "
                f"(n, {size}); got shape {seen.shape} of {seen.dtype}"
            )
        network, table = self._network, np.ascontiguousarray(seen.reshape(-1, size), np.float32)
        if not (np.isfinite(table).all() or np.isfinite(table[:, network.columns]).all()):
            raise ValueError(f"{self.name} got an observation that is not finite")
        if self.normalisation:
            mean, deviation, clip = (self.normalisation[name] for name in NORMALISATION)
            table = np.ascontiguousarray(
                np.clip((table[:, network.columns] - mean) / deviation, -clip, clip), np.float32
            )
            network = self._network_of_inputs
        outputs = network.forward(self._weights(), table)
        actions = outputs.argmax(axis=0) if self.output == "argmax" else np.ascontiguousarray(outputs.clip(-1, 1).T)
        return (actions if seen.ndim == 2 else actions[0, ...]), None

    def _weights(self) -> NDArray[np.float32]:
        # They are joined at each use, so that a change to `layers` in place is never missed.
        return np.concatenate([array.ravel() for layer in self.layers for array in layer])

    def compiled(self) -> CompiledNetwork:
        """`predict` in the form that the engine runs by itself."""
        form = CompiledNetwork(self.inputs, self._network_of_inputs, self._weights())
        if not self.normalisation:
            return form
        mean, deviation, clip = (self.normalisation[name] for name in NORMALISATION)
        return form._replace(normalisation=np.array([mean, deviation], np.float64), limit=clip)

    def check_env(self, env: AnyEnv | Experiment | Config) -> None:
        """Raises ValueError unless the agent can run on `env`, a single environment or a vector."""
        config = config_of(env)
        if config.id != self.env_id:
            raise ValueError(f"{self.name} was trained on {self.env_id}, and cannot run on {config.id}")
        names = program_for(config.structure).observation_names
        if tuple(names) != self.observation_names:
            differing = ", ".join(sorted(set(names) ^ set(self.observation_names))) or "their order"
            raise ValueError(
                f"{self.name} was trained on other observations than this {config.id} gives (they differ in "
                f"{differing}); use the plant and options that it was trained with and "
                "observations=agent.chosen_observations, or train it again"
            )
        action, outputs = config.structure.action, len(self.layers[-1].bias)
        if outputs != (action.choices or action.size) or (self.output == "argmax") != bool(action.choices):
            raise ValueError(f"the {outputs} outputs of {self.name} do not fit the actions {action.space()}")

    def digest(self) -> str:
        """Of its weights, which are exact, whereas its actions depend on the processor in their last digit."""
        return digest(["", [self.layers, self.normalisation]])

    def save(self, path: PathLike) -> None:
        """Writes the agent to an .npz file, which `csmc_agents.load` reads."""
        agent_files.write(path, {name: getattr(self, name) for name in DESCRIBED}, self.layers)


# What an agent's file holds as JSON, beside the layers.
DESCRIBED = [each.name for each in fields(Agent) if each.name != "layers"]


def _checked_layers(given: Any, width: int) -> tuple[Layer, ...]:
    layers = []
    for number, arrays in enumerate(given):
        if any(np.asarray(array).dtype.kind not in "fiu" for array in arrays):
            raise ValueError(f"layer {number} must hold real numbers")
        weight, bias = (np.array(array, np.float32, order="C") for array in arrays)
        if bias.ndim != 1 or not bias.size or weight.shape != (len(bias), width):
            raise ValueError(
                f"layer {number} needs a weight of shape (n, {width}) and a bias of shape (n,), "
                f"got {weight.shape} and {bias.shape}"
            )
        if not (np.isfinite(weight).all() and np.isfinite(bias).all()):
            raise ValueError(f"layer {number} holds a value that is not finite")
        layers.append(Layer(weight, bias))
        width = len(bias)
    if not layers:
        raise ValueError("an agent needs at least one layer")
    return tuple(layers)


def _checked_normalisation(given: object, width: int) -> dict[str, Any]:
    if not (table := checks.table("an agent's normalisation", given, NORMALISATION)):
        return {}
    result: dict[str, Any] = {"clip": checks.number("the normalisation's clip", table.get("clip"), 0, 1e30)}
    for name, low in (("mean", -1e30), ("deviation", 1e-30)):
        if np.shape(values := table.get(name, ())) != (width,):
            raise ValueError(f"the normalisation's {name} needs {width} numbers, one for each input")
        result[name] = [checks.number(f"the normalisation's {name}", value, low, 1e30) for value in values]
    return result
