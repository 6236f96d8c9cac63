"""Every public name, member, parameter and flag is still accepted. More may be added."""

import dataclasses
import inspect
import re

import gymnasium as gym
import pytest

import csmc_agents
import csmc_baselines
import csmc_gym

MODULES = [csmc_gym, csmc_gym.motor, csmc_baselines, csmc_agents]
COMMANDS = ["list", "run", "compare", "reproduce", "tune", "train", "evaluate", "export", "sweep", "template"]
OF_ENVIRONMENTS = [
    "observation_names",
    "available_observations",
    "signals",
    "parameters",
    "configure",
    "get_state",
    "set_state",
]


def parameters_of(function):
    """For each, the ways in which it can be passed, and its default."""
    described = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            described["*" if parameter.kind == parameter.VAR_POSITIONAL else "**"] = ["any"]
            continue
        facts = described[parameter.name] = []
        if parameter.kind != parameter.KEYWORD_ONLY:
            facts.append(f"at {position}")
        if parameter.kind != parameter.POSITIONAL_ONLY:
            facts.append("by name")
        if parameter.default is not parameter.empty:
            facts.append(f"default {parameter.default!r}")
    return described


def required(parameters):
    return {name for name, facts in parameters.items() if not facts[-1].startswith(("default", "any"))}


def members_of(name, thing, members):
    """By dotted name, the parameters of each method. An attribute has none."""
    described = {}
    for member in members:
        value = getattr(thing, member, None)
        is_method = callable(value) and inspect.isroutine(value)
        described[f"{name}.{member}"] = parameters_of(value) if is_method else {}
    return described


def class_described(name, kind):
    members = set(dir(kind))
    for base in kind.__mro__:
        members |= set(inspect.get_annotations(base))
    protocols = {"__call__", "__getitem__", "__iter__", "__len__", "__contains__"}
    described = members_of(name, kind, sorted(each for each in members if each[0] != "_" or each in protocols))
    # A result with private fields is only ever made by the package.
    private = dataclasses.is_dataclass(kind) and any(field.name[0] == "_" for field in dataclasses.fields(kind))
    return {name: {} if private else parameters_of(kind)} | described


def check_accepted(pins, file, described):
    pins.check(file, described)
    for name, before in pins.recorded(file, lambda: described).items():
        if before:
            assert required(described[name]) <= required(before), f"{name} has a new parameter without a default"


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_a_packages_names_accept_what_they_did(pins, module):
    described = {}
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.isclass(thing):
            described |= class_described(name, thing)
        else:
            described |= members_of(module.__name__, module, [name])
    check_accepted(pins, f"signatures/{module.__name__}.json", described)


def test_environments_and_baselines_accept_what_they_did(pins):
    env, envs = gym.make("VSI-Duty-v0").unwrapped, gym.make_vec("VSI-Duty-v0", 2).unwrapped
    baseline, described = csmc_baselines.make("pi", env), {}
    env.reset(seed=0)
    envs.reset(seed=0)
    for name, thing, members in [
        ("env", env, [*OF_ENVIRONMENTS, "reset", "step", "render"]),
        ("vector", envs, [*OF_ENVIRONMENTS, "reset", "step", "render"]),
        ("baseline", baseline, ["name", "env_id", "chosen_observations", "observes", "predict", "check_env"]),
    ]:
        described |= members_of(name, thing, [member for member in members if hasattr(thing, member)])
    check_accepted(pins, "signatures/objects.json", described)


def test_the_commands_accept_the_flags_that_they_did(pins, cli):
    described = {}
    for command in ["", *COMMANDS]:
        text = cli(*command.split(), "--help").out
        flags = re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)( \S)?", text)
        described[f"csmc-gym {command}".strip()] = {flag: "value" if value else "switch" for flag, value in flags}
    pins.check("signatures/flags.json", described)
