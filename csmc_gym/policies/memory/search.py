"""What a policy keeps between calls, in attributes, closures, globals or defaults, and how to put it back.

The user's own objects run, not copies, so that a log which a policy fills is there afterwards.
"""

import ctypes
import hashlib
import inspect
import io
import operator
import random
import sys
import sysconfig
import threading
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from numbers import Number
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import gymnasium as gym
import numpy as np

from csmc_gym.base.ownership import OUR_PACKAGES, package_of
from csmc_gym.base.plain import digest
from csmc_gym.policies.memory.name_use import NameUse, name_use

# Their policies keep all memory in `state`, and their other objects are none of a policy's.
KNOWN_PACKAGES = (*OUR_PACKAGES, "stable_baselines3", "sb3_contrib", "gymnasium")
TOOLS = ("numpy", "numba", "matplotlib", "pandas", "tqdm", "rich", "pytest", "_pytest")
# The objects of these modules of the standard library hold nothing that a policy reads back.
INERT = ("builtins", "logging", "_thread", "typing", "types", "enum", "re", "tempfile", "_struct", "contextlib")
LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
ENTRY_POINTS = ("predict", "forward", "reset", "step", "observation", "action")
CONSTRUCTORS = ("__init__", "__post_init__", "__new__", "__repr__", "__str__", "__eq__", "__getstate__")
MAX_OBJECTS = 100_000
# A quick look at the memory takes in this many parts, of at most this many entries each.
QUICK_PARTS, QUICK_SIZE = 200, 2000
ATOMS = (Number, str, bytes, type(None), np.generic)
ABSENT: Any = object()


def keeps_state_itself(value: object) -> bool:
    """Whether it is known to keep no memory but what its `predict` returns as `state`."""
    return package_of(type(value)) in KNOWN_PACKAGES


def _is_users(module: str | None) -> bool:
    package = str(module).partition(".")[0]
    if package in KNOWN_PACKAGES or package in sys.builtin_module_names:
        return False
    path = getattr(sys.modules.get(str(module)), "__file__", None) or ""
    return package == "__main__" or not (path.startswith(LIBRARY_FOLDERS) or "site-packages" in path)


class Part:
    """One thing that can change, and its content when it was found. `place` is the same whenever it is found."""

    def __init__(
        self,
        read: Callable[[], Any],
        write: Callable[[Any], Any],
        same: Callable[[Any, Any], bool],
        place: object = None,
    ) -> None:
        self._read, self._write, self._same, self.place = read, write, same, place
        self.saved = read()

    def changed(self) -> bool:
        return not self._same(self._read(), self.saved)

    def restore(self) -> None:
        if self.changed():
            self._write(self.saved)


def _same_items(now: Any, then: Any) -> bool:
    return len(now) == len(then) and all(map(operator.is_, now, then))


def _same_entries(now: Any, then: Any) -> bool:
    return list(now) == list(then) and _same_items(now.values(), then.values())


def _refill(container: Any, content: Any) -> None:
    container.clear()
    if isinstance(container, dict):
        for key, value in content.items():
            container[key] = value
    else:
        (container.update if isinstance(container, set) else container.extend)(content)


def _container_part(value: Any) -> Part | None:
    if isinstance(value, dict):
        return Part(lambda: dict(value), partial(_refill, value), _same_entries)
    if isinstance(value, list | deque):
        return Part(lambda: list(value), partial(_refill, value), _same_items)
    if isinstance(value, set | bytearray):
        return Part(value.copy, partial(_refill, value), operator.eq)
    if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
        plain = value.device.type == "cpu" and not value.is_sparse and "bfloat" not in str(value.dtype)
        value = value.detach().resolve_conj().numpy() if plain else None
    if isinstance(value, np.ndarray) and value.flags.writeable and not isinstance(value, np.memmap):
        return Part(value.flatten, partial(setattr, value, "flat"), lambda now, then: now.tobytes() == then.tobytes())
    return None


def _generator_part(value: Any) -> Part:
    if isinstance(value, random.Random):
        return Part(value.getstate, value.setstate, operator.is_)
    if isinstance(value, np.random.RandomState):
        return Part(value.get_state, value.set_state, operator.is_)
    return Part(lambda: value.bit_generator.state, partial(setattr, value.bit_generator, "state"), operator.is_)


def _attribute(owner: Any, name: str) -> Any:
    try:
        return vars(owner).get(name, ABSENT) if isinstance(owner, type) else getattr(owner, name, ABSENT)
    except ValueError:  # an empty cell
        return ABSENT


class _Search:
    """One walk from a policy through all that it can reach. `use` grows with the code that is met."""

    def __init__(self, roots: Iterable[Any], use: NameUse, with_logs: bool) -> None:
        self.use, self._with_logs = use, with_logs
        self.parts: list[Part] = []
        self.generators: list[Part] = []
        self.iterators: list[Any] = []
        self.opaque: list[Any] = []
        self.instances: list[Any] = []
        self.functions: list[FunctionType] = []
        self.environments: list[Any] = []
        self.has_containers = False
        self._waiting = deque(roots)
        seen: dict[int, Any] = {}
        while self._waiting and len(seen) < MAX_OBJECTS:
            if not isinstance(value := self._waiting.popleft(), ATOMS) and id(value) not in seen:
                seen[id(value)] = value
                self._visit(value)

    def _is_log(self, name: str, value: object) -> bool:
        if self._with_logs or name in self.use.read:
            return False
        if name in self.use.added_to:
            return isinstance(value, list | set | deque | dict | Number)
        return name in self.use.assigned

    def _visit(self, value: object) -> None:
        if part := _container_part(value):
            part.place = id(value)
            self.parts.append(part)
            self.has_containers = True
        if isinstance(value, dict | list | tuple | set | deque):
            self._waiting += value.values() if isinstance(value, dict) else value
        if isinstance(value, np.random.Generator | np.random.RandomState) or type(value) is random.Random:
            self.generators.append(_generator_part(value))
        elif isinstance(value, FunctionType):
            self._function(value)
        elif isinstance(value, MethodType | BuiltinMethodType):
            self._waiting += (value.__self__, getattr(value, "__func__", None))
        elif isinstance(value, partial):
            self._waiting += (value.func, *value.args, *value.keywords.values())
        elif isinstance(value, property | staticmethod | classmethod):
            self._waiting += (value.fget, value.fset) if isinstance(value, property) else (value.__func__,)
        elif isinstance(value, ModuleType):
            if _is_users(value.__name__):
                self._namespace(vars(value), self._mentioned(self.use))
        elif isinstance(value, type):
            self._class(value)
        elif isinstance(value, gym.Env | gym.vector.VectorEnv):
            self.environments.append(value)
        elif not (keeps_state_itself(value) or isinstance(value, io.IOBase)):
            self._instance(value)

    @staticmethod
    def _mentioned(use: NameUse) -> set[str]:
        return use.read | use.added_to | use.assigned

    def _function(self, function: FunctionType) -> None:
        code, cells = function.__code__, function.__closure__ or ()
        if not _is_users(function.__globals__.get("__name__")):
            # A library's decorator may hold the user's function.
            self._waiting += (_attribute(cell, "cell_contents") for cell in cells)
            return
        self.functions.append(function)
        positional = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(positional, reversed(function.__defaults__ or ()), strict=False))
        defaults |= function.__kwdefaults__ or {}
        self.use.include(own := name_use(code, frozenset(defaults)))
        self._waiting += (value for name, value in defaults.items() if not self._is_log(name, value))
        self._namespace(function.__globals__, self._mentioned(own))
        self._namespace(vars(function))
        for name, cell in zip(code.co_freevars, cells, strict=True):
            self._named(cell, name)

    def _class(self, kind: type) -> None:
        for base in (base for base in kind.__mro__ if _is_users(base.__module__)):
            for name, value in list(vars(base).items()):
                if name.startswith("__") and name.endswith("__"):
                    self._waiting += (value,) * (inspect.isfunction(value) and name not in CONSTRUCTORS)
                elif name in self._mentioned(self.use):
                    self._named(base, name)

    def _instance(self, value: object) -> None:
        kind, package = type(value), package_of(type(value))
        users = _is_users(kind.__module__) or kind in (SimpleNamespace, Namespace)
        if isinstance(value, memoryview | threading.local | ctypes.Array | ctypes.Structure):
            self.opaque.append(value)
            return
        if not users and (package in sys.stdlib_module_names or package in TOOLS):
            self.iterators += [value] * isinstance(value, Iterator)
            is_value = kind.__hash__ not in (None, object.__hash__) and kind.__eq__ is not object.__eq__
            if not (package in (*TOOLS, *INERT) or is_value or callable(value) or _container_part(value)):
                self.opaque.append(value)
            self._waiting += (getattr(value, "__dict__", {}).get(name) for name in ("__wrapped__", "pyfunc", "func"))
            return
        self.instances.append(value)
        self._waiting.append(kind)
        if any(package_of(base) == "stable_baselines3" for base in kind.__mro__):
            self._namespace(vars(value), self.use.assigned)  # its buffers are large, and no memory
        elif isinstance(getattr(value, "__dict__", None), dict):
            self._namespace(vars(value), logs=users)
        for base in kind.__mro__ if users else ():
            for name, slot in vars(base).items():
                if isinstance(slot, MemberDescriptorType) and not name.startswith("__"):
                    self._named(value, name)

    def _named(self, owner: Any, name: str) -> None:
        attribute = "cell_contents" if isinstance(owner, CellType) else name
        read = partial(_attribute, owner, attribute)

        def write(saved: Any) -> None:
            delattr(owner, attribute) if saved is ABSENT else setattr(owner, attribute, saved)

        if not self._is_log(name, read()):
            self.parts.append(Part(read, write, operator.is_, (id(owner), name)))
            self._waiting.append(read())

    def _namespace(self, entries: dict[str, Any], only: set[str] | None = None, logs: bool = True) -> None:
        """`logs` is whether all code that reads these entries has been seen, so that a log can be told."""
        chosen = None if only is None else sorted(only)

        def read() -> dict[str, Any]:
            names = entries if chosen is None else (name for name in chosen if name in entries)
            return {name: entries[name] for name in names if not (logs and self._is_log(name, entries[name]))}

        def write(saved: Mapping[str, Any]) -> None:
            for name in read().keys() - saved.keys():
                del entries[name]
            entries.update(saved)

        self.parts.append(Part(read, write, _same_entries, (id(entries), *(chosen or ()))))
        self._waiting += self.parts[-1].saved.values()


class Memory:
    """All that the objects in `roots` can change and read again, as it is now.

    What they only assign, count up or append to is a log, and is left out unless `with_logs` is set.

    Attributes:
        iterators: Those that the objects hold. An iterator cannot be put back.
        opaque: The other objects that they read, and whose content can be neither seen nor put back.
        instances: The objects that were looked into.
        functions: The user's functions that the objects can reach.
        watched: The environments whose true signals or parameters their code may read.
        may_change: Whether their code assigns to anything that it could read at a later call.
    """

    def __init__(self, *roots: Any, with_logs: bool = False) -> None:
        use, known = NameUse(read=set(ENTRY_POINTS)), -1
        # The names that the code reads decide which methods count, and those read further names.
        while known != (known := len(use.read) + len(use.added_to) + len(use.assigned)):
            search = _Search(roots, use, with_logs)
        self._parts, self._generators = search.parts, search.generators
        self._quick = [part for part in self._parts if operator.length_hint(part.saved) <= QUICK_SIZE][:QUICK_PARTS]
        self.iterators, self.functions = search.iterators, search.functions
        self.opaque, self.instances = search.opaque, search.instances
        held = [getattr(env, "unwrapped", env) for env in search.environments]
        self.watched = [env for env in held if hasattr(env, "_batch") and use.read & {"signals", "parameters"}]
        self.may_change = bool(use.assigned & use.read) or (use.assigns_items and search.has_containers)

    @property
    def is_random(self) -> bool:
        return bool(self._generators)

    def changed(self, quick: bool = False) -> bool:
        return any(part.changed() for part in (self._quick if quick else self._parts))

    def parts(self) -> dict[Any, Part]:
        """By their places."""
        return {part.place: part for part in self._parts}

    def digest(self) -> str:
        """Of the code and the values that were found. It may change with no effect, as a process's id does."""
        contents = [part.saved for part in (*self._parts, *self._generators)]
        return digest([_described(each) for each in (*contents, *(f.__code__ for f in self.functions))])

    def restore(self, generators: bool = False) -> None:
        """Random generators run on unless asked for, so that each episode of a random policy has its own draws."""
        for part in self._parts + self._generators * generators:
            part.restore()


def _described(value: object) -> Any:
    if isinstance(value, CodeType):
        return value.co_code.hex(), value.co_names, _described(value.co_consts)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, dict | list | tuple):  # what can change inside it is listed on its own
        items = value.values() if isinstance(value, dict) else value
        return [_described(item) for item in items if not isinstance(item, dict | list | np.ndarray)]
    return repr(value) if isinstance(value, Number | str) else None
