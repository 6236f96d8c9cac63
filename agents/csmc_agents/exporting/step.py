"""The whole control step as one graph, put together from the traces that the simulator itself runs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csmc_agents.agent import Agent
from csmc_baselines.making.baseline import Baseline, law_of
from csmc_gym.base import Value, checks, format_quantity, space_vector
from csmc_gym.compiler import Complex, Node, Real, graph, inputs_of, lift, substituted, variable
from csmc_gym.engine import DELAY, Config, Structure, balancing, bridge, extra_entries, rows, sample
from csmc_gym.model import Kind, Row, parameter_values

Nodes = dict[str, Node]


class Input(NamedTuple):
    name: str
    unit: str
    meaning: str


@dataclass(frozen=True)
class Step:
    """Its nodes read `inputs`, `start`'s rows of state, and the action's rows if an agent's network gives it.

    Attributes:
        config: The converter that it is for.
        policy: What chooses the action.
        inputs: What the firmware supplies, by row.
        start: The first value of each row of state.
        memory: What the plant's observers and sliding law compute.
        observation: By name.
        action: As in the environment.
        duties: The share of the period for which each leg is high; with three levels, each leg's two pairs.
        inverted: With three levels, 1 for each leg whose pulse is lower in the centre than at the ends.
        state: The next value of each row of state.
    """

    config: Config
    policy: Agent | Baseline
    inputs: Mapping[str, Input]
    start: Mapping[str, float]
    memory: Nodes
    observation: Nodes
    action: list[Node]
    duties: list[Node]
    inverted: list[Node]
    state: Nodes


def trace_step(config: Config, policy: Agent | Baseline, runtime: Sequence[str] = ()) -> Step:
    """`runtime` names the components and options that the firmware supplies in each step."""
    if isinstance(policy, Agent):
        policy.check_env(config)
    structure, variables = config.structure, _runtime_inputs(config, policy, runtime)
    with graph.tracing():
        measurements, inputs = _inputs(structure)
        updated, entries = sample.offered(structure, measurements)
        read = policy.inputs if isinstance(policy, Agent) else _observed(policy)
        chosen = {name: entry for name, entry in entries.items() if entry.default or name in read}
        # Every float lies within the bound of an entry in SI units.
        seen = sample.clipped(chosen) | {n: e.value for n, e in chosen.items() if e.bound == extra_entries.UNBOUNDED}
        observation = rows.flatten(seen)
        action, remembered = _policy(config, policy, observation)
        direction = updated.get("direction", lift(1 + 0j))
        step = variable("step")
        pulses = structure.action.pulses(action, direction, balancing.known(structure, updated))
        command = bridge.shape(structure, pulses, step + structure[DELAY] // 1)
        commands = [command, *bridge.read_queue(structure)]
        state = updated | bridge.write_queue(structure, commands)
        state |= {Kind.APPLIED(leg): mean for leg, mean in enumerate(bridge.mean_levels(structure, commands))}
        # Only the first step and the parity matter, and a float could not count for ever.
        state["step"] = np.where(step >= 2, 1.0, step + 1)
        if structure.action.levels == 3:
            duties = [np.clip(pulse.mean + lower, 0.0, 1.0) for pulse in command for lower in (0, 1)]
            inverted = [pulse.inner < pulse.outer for pulse in command]
        else:
            duties, inverted = [np.clip((1 + pulse.mean) / 2, 0.0, 1.0) for pulse in command], []

        known = _known(config, policy) | config.fixed_keywords()
        constants = {row: graph.constant(value) for row, value in known.items() if row not in variables}
        parts: list[Mapping[Any, Value]] = [updated, seen, state]
        parts += [dict(enumerate(values)) for values in (action, duties, inverted)]
        memory, observation, following, acted, high, turned = (
            substituted(rows.flatten({str(key): value for key, value in part.items()}), constants) for part in parts
        )
        following |= substituted(remembered, constants)
        start = _start(config) | dict.fromkeys(remembered, 0.0)
    live = _read([*acted.values(), *high.values(), *turned.values(), *_fed(policy, observation)], following)
    # The inputs depend on the plant alone, so that one controller can take another's place in the firmware.
    offered = live | _read(observation.values(), following)
    if unread := [field.name for row, field in variables.items() if row not in live]:
        raise ValueError(f"{policy.name} does not depend on {' or '.join(unread)}, so it cannot be an input")
    inputs |= variables
    if missing := offered - {*inputs, *start} - {Kind.ACTION(k) for k in range(len(action))}:
        raise ValueError(f"{config.id} cannot be exported: its controller reads {', '.join(sorted(missing))}")
    return Step(
        config=config,
        policy=policy,
        inputs={row: field for row, field in inputs.items() if row in offered},
        start={row: value for row, value in start.items() if row in live},
        memory=memory,
        observation=observation,
        action=list(acted.values()),
        duties=list(high.values()),
        inverted=list(turned.values()),
        state={row: following[row] for row in start if row in live and row in following},
    )


def _observed(policy: Baseline) -> list[str]:
    read = map(Row, inputs_of(law_of(policy).outputs.values()))
    return [row.rest for row in read if row.kind is Kind.OBSERVATION]


def _known(config: Config, policy: Agent | Baseline) -> dict[str, float]:
    """The nominal parameters and a baseline's options, by row."""
    nominal: dict[str, float] = {Kind.MODEL(name): value for name, value in config.nominal().items()}
    return nominal if isinstance(policy, Agent) else nominal | dict(law_of(policy).constants)


def _runtime_inputs(config: Config, policy: Agent | Baseline, names: Sequence[str]) -> dict[str, Input]:
    valid = {name: config.plant.parameters[name] for name in rows.of_kind(config.plant, ["component"])}
    valid |= {} if isinstance(policy, Agent) else law_of(policy).options
    known = _known(config, policy)
    inputs: dict[str, Input] = {}
    for name in names:
        if name in rows.of_kind(config.plant, ["reference"]):
            raise ValueError(f"{name} is a reference of {config.plant.name}, so it is an input already")
        chosen = valid[checks.choice("component or option in runtime", name, valid)]
        usual = format_quantity(known.get(Kind.MODEL(name), chosen.default), chosen.unit)
        inputs[Kind.MODEL(name)] = Input(name, chosen.unit, f"{chosen.description or name}; nominally {usual}")
    return inputs


def _inputs(structure: Structure) -> tuple[dict[str, Value], dict[str, Input]]:
    """The measurements in terms of what sensors give, and those and the references by row."""
    plant, measurements = structure.plant, {}
    inputs: dict[str, Input] = {}
    for name, value in sample.measured(structure).items():
        unit, vector = plant.units.get(name, ""), isinstance(value, Complex)
        if vector and name not in plant.units:  # an angle, which has no sensor a phase
            parts = {f"{name}_re": f"real part of {name}", f"{name}_im": f"imaginary part of {name}"}
        elif vector or isinstance(value, tuple):
            parts = {f"{name}_{leg}": f"measured, phase {leg}" for leg in rows.LEG_NAMES[: len(rows.channels(value))]}
        else:
            parts = {name: "measured"}
        fields: dict[str, Input] = {
            Kind.MEASURED(name, k): Input(part, unit, parts[part]) for k, part in enumerate(parts)
        }
        read = tuple(map(variable, fields))
        if vector:
            measurements[name] = space_vector(*read) if len(read) == 3 else Complex(*read)
        else:
            measurements[name] = read if isinstance(value, tuple) else read[0]
        inputs |= fields
    for name in rows.of_kind(plant, ["reference"]):
        parameter = plant.parameters[name]
        inputs[Kind.PLANT(name)] = Input(name, parameter.unit, f"reference: {parameter.description or name}")
        inputs[Kind.SLOPE(name)] = Input(f"{name}_slope", f"{parameter.unit or 1}/s", f"0 unless {name} is ramping")
    return measurements, inputs


def _policy(config: Config, policy: Agent | Baseline, observation: Nodes) -> tuple[list[Value], Nodes]:
    """The action, and the next values of what the policy remembers."""
    names = [Kind.ACTION(k) for k in range(config.structure.action.size)]
    if isinstance(policy, Agent):
        return [variable(name) for name in names], {}
    outputs = law_of(policy).outputs
    values: Nodes = {Kind.OBSERVATION(name): node for name, node in observation.items()}
    memory = {row: Kind.POLICY(Row(row).rest) for row in outputs if row not in names}
    law = substituted(outputs, values | {row: variable(own).node for row, own in memory.items()})
    return [Real(law[name]) for name in names], {own: law[row] for row, own in memory.items()}


def _start(config: Config) -> dict[str, float]:
    """The state at rest: the plant's initial memory, and the legs at their first level."""
    structure, plant = config.structure, config.plant
    p = parameter_values("parameter", {name: lift(value) for name, value in config.nominal().items()})
    initial = rows.named(plant.initial, p, types={**plant.states, **plant.memory})
    values = {"step": 0.0, "direction": 1 + 0j}
    values |= {Kind.MEMORY(name): initial.get(name, kind(0)) for name, kind in plant.memory.items()}
    values |= {Kind.APPLIED(leg): structure.action.rest for leg in range(plant.legs)}
    values |= bridge.write_queue(structure, [structure.action.held([structure.action.rest] * plant.legs)] * 2)
    return {row: float(node.value) for row, node in rows.flatten(values).items()}


def _fed(policy: Agent | Baseline, observation: Nodes) -> list[Node]:
    return [observation[name] for name in policy.inputs] if isinstance(policy, Agent) else []


def _read(outputs: Iterable[Node], state: Nodes) -> set[str]:
    """The rows that `outputs` depend on, now or through the state."""
    found: set[str] = set()
    while rest := inputs_of(outputs) - found:
        found |= rest
        outputs = [state[row] for row in rest if row in state]
    return found
