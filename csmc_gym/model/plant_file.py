"""Plants and controllers from a user's Python file. Its text is kept for runs' records and for other processes."""

import hashlib
import importlib.util
import linecache
import sys
import traceback
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import cloudpickle

from csmc_gym.base.files import PathLike
from csmc_gym.model.plant import Plant
from csmc_gym.model.registry import PLANTS, SOURCES, register_plant, unregister_plant

LARGEST_BYTES = 10**7


class PlantSource(NamedTuple):
    file_name: str
    text: str

    def plant(self, name: str) -> type[Plant]:
        """One plant of the file, leaving in place any that has its name already."""
        before = dict(PLANTS)
        plants = _loaded.get(self) or load_plant_source(*self)
        _restore_registry(PLANTS | before)
        return next(plant for plant in plants if plant.name == name)


_loaded: dict[PlantSource, list[type[Plant]]] = {}
_registrations: dict[PlantSource, list[Callable[[], None]]] = {}
_running: ContextVar[PlantSource | None] = ContextVar("running", default=None)


def on_every_load(register: Callable[[], None]) -> None:
    """For what a running file registers beside plants. It is repeated when that text is loaded again, and not run."""
    if source := _running.get():
        _registrations[source].append(register)


def load_plant_file(path: PathLike) -> list[type[Plant]]:
    """Runs a Python file that registers plants, controllers or both, and returns the plants.

    Like any script, load only one that you trust.
    """
    try:
        with Path(path).open("rb") as file:
            content = file.read(LARGEST_BYTES + 1)
        if len(content) > LARGEST_BYTES:
            raise ValueError(f"the plant file {path} has more than {LARGEST_BYTES // 10**6} MB")
        text = importlib.util.decode_source(content)
    except OSError as error:
        raise ValueError(f"cannot read the plant file {path}: {error.strerror}") from None
    except (SyntaxError, UnicodeError):
        raise ValueError(f"the plant file {path} is not Python text; save it as UTF-8") from None
    return load_plant_source(str(Path(path).absolute()), text)


def load_plant_source(file_name: str, text: str) -> list[type[Plant]]:
    """As `load_plant_file`, from a file's name and text. The same text runs only once in a process."""
    source = PlantSource(file_name, text)
    if source not in _loaded:
        before = dict(PLANTS)
        try:
            _loaded[source] = _run(source)
        except BaseException:
            _restore_registry(before)
            raise
        for plant in _loaded[source]:
            SOURCES.setdefault(plant, source)
    for register in _registrations[source]:
        register()
    return [register_plant(plant) for plant in _loaded[source]]


def _restore_registry(wanted: dict[str, type[Plant]]) -> None:
    for name, plant in list(PLANTS.items()):
        if name not in wanted:
            unregister_plant(name)
        elif wanted[name] is not plant:
            register_plant(wanted[name])


def _run(source: PlantSource) -> list[type[Plant]]:
    path, before = Path(source.file_name), dict(PLANTS)
    module = ModuleType(f"csmc_plant_file_{hashlib.sha256(repr(source).encode()).hexdigest()[:16]}")
    module.__file__ = source.file_name
    sys.modules[module.__name__] = module
    cloudpickle.register_pickle_by_value(module)  # no other process can import it
    # Messages quote the text that ran, even where the file has changed or does not exist.
    linecache.cache[source.file_name] = (len(source.text), None, source.text.splitlines(True), source.file_name)
    sys.path.append(str(path.parent))
    _registrations[source], token = [], _running.set(source)
    try:
        exec(compile(source.text, source.file_name, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(_describe(source.file_name, error)) from None
    finally:
        sys.path.remove(str(path.parent))
        _running.reset(token)
    held = [value for value in vars(module).values() if isinstance(value, type) and issubclass(value, Plant)]
    plants = [plant for name, plant in PLANTS.items() if before.get(name) is not plant]
    if plants or _registrations[source]:
        return plants
    if defined := [plant.__name__ for plant in held if plant.__module__ == module.__name__]:
        raise ValueError(f"{path.name} registers no plant; put @csmc_gym.register_plant above class {defined[-1]}")
    raise ValueError(
        f"{path.name} registers no plant and no controller; it needs a subclass of csmc_gym.Plant with "
        "@csmc_gym.register_plant, or one of csmc_baselines.Controller with @csmc_baselines.register_controller"
    )


def _describe(file_name: str, error: BaseException) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file_name]
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename == file_name:
        lines, cause = [error.lineno], error.msg
    if isinstance(error, ValueError) and f" at {Path(file_name).name}, line " in cause:
        return cause
    place = f", line {lines[-1]}" if lines and lines[-1] else ""
    kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
    return f"{Path(file_name).name}{place}: {kind}{' '.join(cause.split())}"
