"""Mistakes in a user's controller, each as one line that names the place in the user's file."""

import inspect
import re
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from csmc_baselines.controller import Controller
from csmc_gym import Parameter, Plant
from csmc_gym.base import Value, checks
from csmc_gym.compiler import Complex, on_numbers
from csmc_gym.model import ACTION_KINDS

# The names that each kind of controller must return; `Duty` has two ways.
COMMANDS: Mapping[str, list[tuple[str, ...]]] = {
    "cSMC": [("d0",)],
    "zCSA": [("direction", "d0")],
    "Duty": [("voltage",), ("legs",)],
    "Vector": [("vector",)],
}
COMMAND = ("d0", "direction", "voltage", "link", "legs", "vector")
RESERVED = (*COMMAND, "si", "first", "started")


def in_class(controller: type[Controller], what: str) -> ValueError:
    """An error at the line that registered the class."""
    file, line = controller.defined_at or ("", 0)
    return ValueError(f"{controller.__name__} at {Path(file).name}, line {line} {what}")


def in_act(controller: type[Controller], what: str) -> ValueError:
    """An error at the first line of `act`."""
    code = inspect.unwrap(controller.act).__code__
    return ValueError(f"{controller.__name__}.act at {Path(code.co_filename).name}, line {code.co_firstlineno} {what}")


@contextmanager
def blamed_on(controller: type[Controller]) -> Iterator[None]:
    """For its methods that run on plain numbers."""
    try:
        yield
    except Exception as error:
        if not controller.defined_at:
            raise
        file = controller.defined_at[0]
        own = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        if not own:
            raise in_class(controller, f"failed: {cause}") from None
        raise ValueError(f"{controller.__name__} failed at {Path(file).name}, line {own[-1]}: {cause}") from None


def check_declarations(controller: type[Controller]) -> None:
    def need(attribute: str, holds: Any, form: str) -> None:
        if not holds:
            given = f"got {getattr(controller, attribute)!r}" if hasattr(controller, attribute) else "it has none"
            raise in_class(controller, f"needs {form}; {given}")

    def names(values: Any) -> bool:
        return isinstance(values, list | tuple) and all(isinstance(value, str) for value in values)

    def table(values: Any, valid: Any) -> bool:
        return isinstance(values, Mapping) and all(map(valid, values.values()))

    name = getattr(controller, "name", None)
    is_name = isinstance(name, str) and re.fullmatch(r"[A-Za-z][\w-]*", name)
    need("name", is_name, "a name of letters, digits, _ and -, as in name = 'my-pi'")
    need("kind", controller.kind in ACTION_KINDS, f"a kind among {', '.join(ACTION_KINDS)}")
    for attribute in ("plants", "needs", "excluded"):
        need(attribute, names(getattr(controller, attribute)), f"a tuple of names as its {attribute}, as in ('VSI',)")
    is_options = table(controller.options, lambda value: isinstance(value, Parameter))
    need("options", is_options, "a dict of csmc_gym.Parameter as its options")
    need("choices", table(controller.choices, lambda v: v and names(v)), "a dict of tuples of names as its choices")
    is_memory = table(controller.memory, lambda kind: kind is float or kind is complex)
    need("memory", is_memory, "float or complex by name as its memory, as in {'integral': complex}")
    for key in (*controller.options, *controller.choices, *controller.memory):
        if not (isinstance(key, str) and key.isidentifier()) or key.startswith("_"):
            raise in_class(controller, f"cannot use the name {key!r}; use letters, digits and underscores")
    for key in controller.memory.keys() & RESERVED:
        raise in_class(controller, f"cannot call its memory {key!r}, which names a command or an entry of o")
    try:
        inspect.signature(controller.act).bind("self", "o", "m")
    except TypeError:
        raise in_class(controller, "must define act as act(self, o, m)") from None
    if controller.act is Controller.act:
        raise in_class(controller, "must define the method act(self, o, m)")


def check_options(controller: type[Controller], plant: Plant) -> None:
    for key in [key for key in (*controller.options, *controller.choices) if key in (*plant.parameters, "Vdc")]:
        what = f"has an option {key!r}, which is also a parameter of {plant.name}; give the option another name"
        raise in_class(controller, what)


def check_result(controller: type[Controller], result: Any, legs: int) -> None:
    """`result` is what `act` gave when it was traced."""
    ways = COMMANDS[controller.kind]
    wanted = " or ".join(" and ".join(map(repr, way)) for way in ways)
    if not isinstance(result, dict):
        raise in_act(controller, f"must return a dict, with {wanted} and the memory")
    valid = [*(name for way in ways for name in way), *["link"] * ("voltage" in result), *controller.memory]
    for name in [name for name in result if name not in valid]:
        if name in COMMAND:
            raise in_act(controller, f"returns {name!r}, but the kind {controller.kind!r} commands {wanted}")
        unknown = checks.unknown("name", name, valid)
        raise in_act(controller, f"returns an {unknown}. What it keeps must be declared in memory")
    if len(given := [way for way in ways if set(way) <= result.keys()]) != 1:
        raise in_act(controller, f"must return {wanted} as its command{', and not both' * bool(given)}")
    for name in [name for name in controller.memory if name not in result]:
        raise in_act(controller, f"does not return its memory {name!r}, which would stay zero")
    for name, value in result.items():
        if form := _misfit(name, value, controller.memory.get(name), legs):
            raise in_act(controller, f"must give {name!r} {form}")


def _misfit(name: str, value: Value, declared: type | None, legs: int) -> str | None:
    def reals(count: int) -> bool:
        return isinstance(value, tuple) and len(value) == count and not any(isinstance(v, compound) for v in value)

    compound = tuple, dict, Complex
    is_number = not isinstance(value, tuple | dict)
    if name == "legs":
        return None if reals(legs) else f"{legs} real numbers from -1 to 1, one a leg"
    if name == "voltage" and legs < 3:
        return "one real number, in volts" if isinstance(value, compound) else None
    if name == "voltage":
        return None if is_number or reals(3) else "a space vector, or three real phase voltages"
    if not is_number:
        return "one number"
    if isinstance(value, Complex) and name != "direction" and declared is not complex:
        cure = ", or declare that memory as complex in place of float" * (declared is float)
        return f"a real number, not a complex one; take .real, .imag or abs(){cure}"
    return None


def playable(result: Mapping[str, Value], choices: int) -> Value:
    """Whether the command is finite, and a vector's number is among so many choices."""
    commands: Iterable[Value] = (result[name] for name in COMMAND if name in result)
    fits: Value = True
    for part in (part for value in commands for part in (value if isinstance(value, tuple) else [value])):
        fits = fits & np.isfinite(part)
    if "vector" in result:
        vector = 1.0 * result["vector"]
        fits = fits & (vector == np.floor(vector)) & (vector >= 0) & (vector < choices)
    return fits


def unplayable(law: Controller, arguments: Any, inputs: Mapping[str, float], choices: int) -> ValueError:
    """The error for a sample at which `playable` fails. `act` runs again on its numbers, for NumPy to say where."""
    controller = type(law)
    causes: dict[int, str] = {}
    result: Mapping[str, Any] = {}
    file = inspect.unwrap(controller.act).__code__.co_filename

    def meet(cause: str, _: int) -> None:
        own = [line for frame, line in traceback.walk_stack(inspect.currentframe()) if frame.f_code.co_filename == file]
        causes.setdefault(own[0] if own else 0, cause)

    with suppress(Exception), np.errstate(all="call", under="ignore", call=meet):
        result = law.act(*on_numbers(arguments, inputs))
    given = [name for name in COMMAND if name in result]
    name = next((name for name in given if not np.isfinite(result[name]).all()), given[0] if given else "command")
    need = f"a whole number from 0 to {choices - 1}" if name == "vector" else "finite (it is NaN or infinite)"
    met = " and ".join(f"{cause} at line {line}" for line, cause in causes.items() if line)
    return in_act(controller, f"gave a {name!r} that is not {need}{f'; NumPy meets {met}' * bool(met)}")
