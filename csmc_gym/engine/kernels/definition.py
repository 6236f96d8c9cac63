"""Freezes a plant and a reward when an environment is made, so that later edits to them do not affect it."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

from csmc_gym.compiler.cheap_functions import is_own
from csmc_gym.compiler.transcript import Transcribed
from csmc_gym.model.plant import Plant

PLAIN_METHODS = ("check", "full_scale", "metrics")
TRACED_METHODS = [name for name, part in vars(Plant).items() if inspect.isfunction(part) and name not in PLAIN_METHODS]
ATTRIBUTES = list(inspect.get_annotations(Plant))

_kept: ContextVar[tuple["Definition | None", Transcribed | None]] = ContextVar("kept", default=(None, None))


class Definition:
    """A plant with its own copy of its class's attributes. If it is a user's, its methods are traced only once.

    Args:
        plant_type: The class.
        options: The arguments of its `__init__`.
        stored: What `stored()` gave, for a copy.
    """

    def __init__(self, plant_type: type[Plant], options: Mapping[str, Any], stored: Any = None) -> None:
        self.plant, self.options = plant_type(**options), dict(options)
        attributes = stored[0] if stored else {name: getattr(self.plant, name) for name in ATTRIBUTES}
        transcripts: Mapping[str, Any] = stored[1] if stored else {}
        self._attributes = {name: dict(v) if isinstance(v, Mapping) else v for name, v in attributes.items()}
        methods = {name: getattr(self.plant, name) for name in TRACED_METHODS}
        built_in = not transcripts and all(map(is_own, methods.values()))
        self._methods = {} if built_in else {n: Transcribed(f, transcripts.get(n)) for n, f in methods.items()}
        vars(self.plant).update(self._attributes | self._methods)

    def stored(self) -> Any:
        """Returns the attributes and traces that a copy needs, since the class may have changed when it is made."""
        transcripts = {name: method.transcripts for name, method in self._methods.items()}
        return (self._attributes, transcripts) if transcripts else None

    @cached_property
    def key(self) -> str:
        """A text that is equal for two definitions if nothing but their methods' traces can differ."""
        return repr((self._attributes, list(self._methods)))

    def agrees_with(self, other: "Definition") -> bool:
        """Whether the methods of a definition with the same key trace to what they do in `other`."""
        return all(method.agrees_with(other._methods[name]) for name, method in self._methods.items())


def is_users(plant: Plant) -> bool:
    """Whether a user wrote any of the plant's traced methods. The engine checks such a plant more closely."""
    return isinstance(plant.derivative, Transcribed)


@contextmanager
def keeping(definition: Definition, reward: Transcribed | None) -> Iterator[None]:
    """Inside the block, environments of that plant get this definition, and this reward in place of their own."""
    token = _kept.set((definition, reward))
    try:
        yield
    finally:
        _kept.reset(token)


def kept_type(plant_type: type[Plant]) -> type[Plant]:
    """Inside `keeping`, returns the kept plant's class if it has the same name. Otherwise returns `plant_type`."""
    kept = _kept.get()[0]
    return type(kept.plant) if kept and kept.plant.name == plant_type.name else plant_type


def define_plant(plant_type: type[Plant], options: Mapping[str, Any]) -> Definition:
    kept = _kept.get()[0]
    if kept and type(kept.plant) is plant_type and kept.options == options:
        return kept
    return Definition(plant_type, options)


def define_reward(reward: Callable[..., Any] | None) -> Transcribed | None:
    return None if reward is None else _kept.get()[1] or Transcribed(reward)
