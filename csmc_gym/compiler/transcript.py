"""A user's function, traced once. Later calls replay that trace, whatever has changed since in what it reads."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import update_wrapper
from itertools import count
from typing import Any, NamedTuple

from csmc_gym.compiler import graph
from csmc_gym.compiler.graph import Node
from csmc_gym.compiler.nesting import joined, split
from csmc_gym.compiler.operations import Entries, Op
from csmc_gym.compiler.tracing import TraceError, call
from csmc_gym.compiler.values import real, variable, wrapped

ARGUMENT = "#"


class Transcript(NamedTuple):
    """A graph as plain data, which compares by value and pickles at any depth."""

    steps: tuple[
        tuple[Op, tuple[int, ...], bool, str | bool | Entries], ...
    ]  # operation, arguments, `exact`, name or value
    form: Hashable
    results: tuple[int, ...]


class Transcribed:
    """A function that `tracing.call` replays. Called directly, it is the function itself.

    Attributes:
        transcripts: Its trace, by the form of its arguments.
    """

    def __init__(self, function: Callable[..., Any], transcripts: dict[Hashable, Transcript] | None = None) -> None:
        self.__name__ = type(function).__name__  # unless it has a name of its own
        update_wrapper(self, function, updated=())
        self.function, self.transcripts = function, transcripts or {}

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.function(*args, **keywords)

    def replay_trace(self, *args: Any) -> Any:
        form, given = split(args)
        transcript = self._transcript(form)
        nodes: list[Node] = []
        for op, earlier, exact, detail in transcript.steps:
            with graph.arithmetic(exact=exact):
                if op is Op.CONST:
                    nodes.append(graph.constant(float(detail) if isinstance(detail, str) else detail))
                elif op is not Op.INPUT:
                    nodes.append(graph.apply(op, *(nodes[k] for k in earlier)))
                elif str(detail).startswith(ARGUMENT):
                    nodes.append(real(wrapped(given[int(str(detail).removeprefix(ARGUMENT))])).node)
                else:
                    nodes.append(graph.named_input(str(detail)))
        return joined(transcript.form, (wrapped(nodes[k]) for k in transcript.results))

    def prepare(self, *args: Any) -> None:
        """Traces it now, if it can be, for a later call with such arguments."""
        with suppress(TraceError):
            self._transcript(split(args)[0])

    def agrees_with(self, other: "Transcribed") -> bool:
        """Whether it has every trace that `other` has. One that it lacks is made now."""
        try:
            return all(self._transcript(form) == transcript for form, transcript in list(other.transcripts.items()))
        except TraceError:
            return False

    def _transcript(self, form: Hashable) -> Transcript:
        if form not in self.transcripts:
            with graph.tracing(), graph.arithmetic(exact=True):
                args = joined(form, (variable(f"{ARGUMENT}{k}") for k in count()))
                result_form, results = split(call(self.function, *args))
            places = {node: k for k, node in enumerate(graph.needed(results))}
            steps = [(node.op, tuple(places[arg] for arg in node.args), node.exact, _detail(node)) for node in places]
            self.transcripts[form] = Transcript(tuple(steps), result_form, tuple(places[node] for node in results))
        return self.transcripts[form]


def _detail(node: Node) -> str | bool | Entries:
    if node.op is not Op.CONST:
        return node.name
    return node.value if isinstance(node.value, bool | Entries) else repr(node.value)
