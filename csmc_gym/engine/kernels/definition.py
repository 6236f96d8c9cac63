"""Freezes a plant when an experiment is made, so that later edits to its class do not affect it."""

import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from csmc_gym.base.ownership import is_ours
from csmc_gym.compiler.transcript import Transcribed
from csmc_gym.model.plant import Plant, declares_link

PLAIN_METHODS = ("check", "full_scale", "metrics")
TRACED_METHODS = [name for name, part in vars(Plant).items() if inspect.isfunction(part) and name not in PLAIN_METHODS]
ATTRIBUTES = list(inspect.get_annotations(Plant))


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
        names = [name for name in TRACED_METHODS if name != "link_voltage" or declares_link(self.plant)]
        methods = {name: getattr(self.plant, name) for name in names}
        built_in = not transcripts and all(map(is_ours, methods.values()))
        self._methods = {} if built_in else {n: Transcribed(f, transcripts.get(n)) for n, f in methods.items()}
        vars(self.plant).update(self._attributes | self._methods)
        self.link: Any = None  # what `link_of` has found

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
