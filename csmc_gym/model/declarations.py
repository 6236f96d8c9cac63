"""Checks on what a plant's class declares, made when it is registered. Its methods' bodies are checked when traced."""

import difflib
import inspect
import re
from collections.abc import Mapping
from numbers import Integral, Real

from csmc_gym.base import checks
from csmc_gym.base.notes import note
from csmc_gym.compiler.tracing import fault
from csmc_gym.model.actions import ACTION_KINDS
from csmc_gym.model.metrics import STATISTICS, edge_metrics
from csmc_gym.model.plant import Parameter, Plant, overrides
from csmc_gym.model.three_levels import level_count

# The engine gives these to a plant's methods or to traces.
RESERVED = {"t", "ramp", "u", "direction", "pending", "applied", "first", "Vdc"}
# Results hold these beside a plant's statistics, and one of the two would be lost.
RESULT_COLUMNS = (
    *(each.name for each in edge_metrics()),
    *("reward", "tripped", "trips", "policy", "id", "sample", "seed", "failure", "format_version"),
)

# Plants from before these were ours may have such names, or similar ones, for something else.
LATER = {"levels", "link_voltage"}
# The names, in lower case and without underscores, and where such a setting belongs.
HOMES = (
    ("deadtime minpulse sensors pulseorder switchingweight", "give it as a keyword of gym.make, or in a scenario"),
    ("duration mismatch params events profile effects options", "give it in a scenario"),
    ("preset device cooling precision observations maxepisodesteps", "give it as a keyword of gym.make"),
    ("blankingtime tdead noise sensornoise", "hardware effects are keywords of gym.make"),
    ("ts dt fs fsw fpwm samplingtime sampletime samplingperiod switchingfrequency", "the period is the parameter Ts"),
    ("vdc udc vbus", "the DC link is the parameter V_bus"),
    ("phases nphases numphases", "the size of the bridge is `legs`"),
    ("actionspace modulator modulation", "its actions follow from `actions` and the id"),
    ("observationspace", "its observation is what `observe` returns"),
)


def check_declarations(plant_type: type[Plant]) -> None:
    name = plant_type.name
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
        raise ValueError(f"a plant's name must be letters, digits and underscores, got {name!r}")
    try:
        plant = plant_type()
    except TypeError as error:
        raise ValueError(f"every argument of {name}.__init__ needs a default: {error}") from None
    _check_spelling(plant_type)
    _check_methods(plant)
    _check_variables(plant)
    _check_bridge(plant)
    _check_presentation(plant)
    _note_ignored_settings(plant)


def _check_spelling(plant_type: type[Plant]) -> None:
    """A misspelt optional method or attribute would be ignored without a word."""
    own = {key for base in plant_type.__mro__ if base not in Plant.__mro__ for key in vars(base) if key[0] != "_"}
    known = {key for key in vars(Plant) if key[0] != "_"}
    if "reward" in own:
        raise ValueError(f"{plant_type.name}.reward would never be called; pass a function as reward= to gym.make")
    for key in sorted(own - known):
        for meant in difflib.get_close_matches(key, known - own - LATER, n=1, cutoff=0.85):
            raise ValueError(
                f"{plant_type.name} has {key!r}; did you mean {meant!r}? If it is a helper of yours, name it _{key}"
            )


def _check_methods(plant: Plant) -> None:
    for key, base in inspect.getmembers(Plant, inspect.isfunction):
        if key in LATER:
            continue
        method, wanted = getattr(plant, key), list(inspect.signature(base).parameters)[1:]
        form = f"{key}(self, {', '.join(wanted)})"
        if key in ("derivative", "error", "observe") and not overrides(plant, base):
            raise ValueError(f"plant {plant.name} must define the method {form}")
        if not callable(method):
            raise ValueError(f"{plant.name}.{key} must be a method, {form}; got {method!r}")
        try:
            given = list(inspect.signature(method).bind(*wanted).arguments)
        except (TypeError, ValueError):
            raise fault(method, f"has the wrong arguments; it must be {form}") from None
        if given != wanted and sorted(given) == sorted(wanted):
            raise fault(method, f"has its arguments in the wrong order; it must be {form}")


def _check_variables(plant: Plant) -> None:
    name = plant.name
    if not isinstance(plant.parameters, Mapping) or not all(
        isinstance(p, Parameter) for p in plant.parameters.values()
    ):
        raise ValueError(f"{name}.parameters must be a dict of csmc_gym.Parameter by name")
    for required in ("Ts", "i_trip"):
        if required not in plant.parameters or plant.parameters[required].kind != "setting":
            raise ValueError(f"{name}.parameters needs {required!r}, a Parameter with kind='setting'")
    variables = [
        *checks.table(f"{name}.states", plant.states).items(),
        *checks.table(f"{name}.memory", plant.memory).items(),
    ]
    if not plant.states or any(kind not in (float, complex) for _, kind in variables):
        raise ValueError(f"{name}.states and memory must give float or complex by name, as in {{'i': complex}}")
    if shared := plant.states.keys() & plant.memory.keys():
        raise ValueError(f"{name} has {', '.join(sorted(shared))} in both states and memory")
    for key in (*plant.parameters, *plant.states, *plant.memory):
        if not (isinstance(key, str) and key.isidentifier()) or key.startswith("_") or key in RESERVED:
            raise ValueError(
                f"{name} cannot use the name {key!r}: it must be an identifier other than {sorted(RESERVED)}"
            )


def _check_bridge(plant: Plant) -> None:
    name = plant.name
    if not isinstance(plant.legs, Integral) or plant.legs not in (1, 2, 3, 4):
        raise ValueError(f"{name}.legs must be 1, 2, 3 or 4, got {plant.legs!r}")
    if not overrides(plant, Plant.leg_currents) and (plant.legs != 3 or plant.states.get("i") is not complex):
        raise ValueError(
            f"{name} must say what current flows out of each leg: define leg_currents(self, x, p), or, with three "
            "legs, name the complex state that does 'i'"
        )
    if isinstance(plant.actions, str) or not plant.actions:
        raise ValueError(f"{name}.actions must be a tuple of action kinds, as in ('Duty',); got {plant.actions!r}")
    checks.integer(f"{name}.random_periods", plant.random_periods, 1, 100_000_000)
    checks.integer(f"{name}.version", plant.version, 0, 1_000_000)
    for kind in plant.actions:
        checks.choice(f"action kind of {name}", kind, ACTION_KINDS if plant.legs == 3 else ("Duty", "Vector"))
    if plant.half_pulses and level_count(plant) == 3:
        raise ValueError(f"{name} has half_pulses, which a bridge with levels = 3 cannot play; leave one of them out")
    if plant.half_pulses and {"cSMC", "zCSA"} & set(plant.actions):
        raise ValueError(f"{name} has half_pulses, which zCSA cannot play; set actions = ('Duty', 'Vector')")


def _check_presentation(plant: Plant) -> None:
    name = plant.name
    for metric, pair in checks.table(f"{name}.statistics", plant.statistics).items():
        if isinstance(pair, str) or len(pair) != 2:
            raise ValueError(f"{name}.statistics[{metric!r}] must be a pair such as ('i', 'rms'), got {pair!r}")
        if not isinstance(metric, str) or metric in RESULT_COLUMNS:
            raise ValueError(f"{name} cannot call a statistic {metric!r}: it must be text other than {RESULT_COLUMNS}")
        checks.choice(f"statistic of {metric}", pair[1], STATISTICS)
    if any(isinstance(panel, str) for panel in plant.panels):
        raise ValueError(f"{name}.panels must hold a tuple of signals a panel, as in [('i', 'ref'), ('v',)]")
    if isinstance(plant.waveform, str) or len(plant.waveform) != 2:
        raise ValueError(f"{name}.waveform must be a signal and its reference, as in ('i', 'ref') or ('i', None)")
    for key, scenario in checks.table(f"{name}.scenarios", plant.scenarios).items():
        if key == "random" or not isinstance(scenario, Mapping):
            raise ValueError(
                f"{name}.scenarios must hold dicts by names other than 'random', as in {{'step': {{'duration': 0.1}}}}"
            )


def _note_ignored_settings(plant: Plant) -> None:
    """An attribute that `Plant` itself has is a real setting, and gets no note."""
    levels = inspect.getattr_static(plant, "levels")
    if isinstance(levels, Real) and levels != level_count(plant) and "levels" not in plant.parameters:
        note(
            f"The engine ignores the attribute {plant.name}.levels: its bridge has {level_count(plant)} levels, since "
            "only 2 or 3 in the class itself sets them. If it is only for your own methods, name it _levels."
        )
    names = {*vars(plant), *(key for base in type(plant).__mro__ for key in vars(base))} - {
        *dir(Plant),
        "sliding_model",
    }
    for key in sorted(key for key in names if not key.startswith("_")):
        value = inspect.getattr_static(plant, key)
        if not (callable(value) or inspect.ismethoddescriptor(value)) and (home := _home(plant, key, value)):
            note(
                f"The engine ignores the attribute {plant.name}.{key}: {home}. "
                f"If it is only for your own methods, name it _{key}."
            )


def _home(plant: Plant, key: str, value: object) -> str | None:
    plain = key.replace("_", "").lower()
    if key in plant.parameters:
        same = isinstance(value, Real) and value == plant.parameters[key].default
        return None if same else f"the parameter {key} takes its value from `parameters`, or from `params`"
    real = plain.removeprefix("num").removeprefix("n")
    if isinstance(getattr(Plant, real, None), Real):
        return None if isinstance(value, Real) and value == getattr(plant, real) else f"the setting is named `{real}`"
    return next((home for names, home in HOMES if plain in names.split()), None)
