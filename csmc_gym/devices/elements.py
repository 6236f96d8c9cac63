"""Reading the XML of a thermal description: its elements, and the tables that they hold. Errors name the element."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

import numpy as np
from numpy.typing import NDArray

from csmc_gym.compiler.table import Table

DEEPEST, MOST_ELEMENTS, CHUNK = 24, 100_000, 2**16


class _Builder(TreeBuilder):
    """Drops namespaces, and stops at what could exhaust the memory."""

    depth = count = 0

    def doctype(self, *_: Any) -> None:
        raise ValueError("it has a DOCTYPE, which a thermal description does not need")

    def start(self, tag: str, attributes: Any) -> Element:
        self.depth, self.count, name = self.depth + 1, self.count + 1, tag.rpartition("}")[2]
        if self.depth > DEEPEST:
            raise ValueError(f"<{name:.40}> is nested more than {DEEPEST} deep")
        if self.count > MOST_ELEMENTS:
            raise ValueError(f"it has more than {MOST_ELEMENTS:,} elements")
        return super().start(name, attributes)

    def end(self, tag: str) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])


def parse_xml(text: str) -> Element:
    parser, text = XMLParser(target=_Builder()), text.lstrip()
    try:
        # In pieces, since the parser finishes a piece before it passes on a refusal.
        for start in range(0, len(text), CHUNK):
            parser.feed(text[start : start + CHUNK])
        return parser.close()
    except ParseError as error:
        raise ValueError(f"it is not well-formed XML ({error})") from None


@contextmanager
def within(place: str) -> Iterator[None]:
    """Puts the place in front of an error's text."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def only(parent: Element, tag: str) -> Element:
    if len(found := parent.findall(tag)) != 1:
        raise ValueError(f"<{parent.tag}> needs one <{tag}>, and has {len(found)}")
    return found[0]


def text_of(parent: Element, tag: str) -> str:
    return (only(parent, tag).text or "").strip()


def numbers(what: str, text: str | None) -> NDArray[np.float64]:
    try:
        values = np.array((text or "").split(), np.float64)
    except ValueError as error:
        raise ValueError(f"{what} must hold numbers ({error!s:.80})") from None
    if not (values.size and np.isfinite(values).all()):
        raise ValueError(f"{what} must hold finite numbers")
    return values


def number(what: str, text: str | None) -> float:
    if (values := numbers(what, text)).size != 1:
        raise ValueError(f"{what} must hold one number")
    return float(values[0])


def table(axes: Sequence[Element], body: Element) -> Table:
    """The first axis runs along the innermost text of `body`, and the last along its children."""
    points = [numbers(f"<{axis.tag}>", axis.text) for axis in axes]

    def rows(element: Element, k: int) -> Any:
        values = [rows(child, k - 1) for child in element] if k else numbers(f"<{element.tag}>", element.text)
        if len(values) != len(points[k]):
            raise ValueError(f"<{element.tag}> has {len(values)} entries, and <{axes[k].tag}> has {len(points[k])}")
        return values

    values = np.array(rows(body, len(axes) - 1)).T * number(f"the scale of <{body.tag}>", body.get("scale", "1"))
    for k, axis in enumerate(axes):
        # Some files give a point twice, with the same values.
        same = [np.array_equal(values.take(j, k), values.take(j + 1, k)) for j in range(len(points[k]) - 1)]
        kept = np.append(True, (np.diff(points[k]) != 0) | ~np.array(same, np.bool_))
        points[k], values = points[k][kept], values.compress(kept, k)
        if np.any(np.diff(points[k]) <= 0):
            raise ValueError(f"<{axis.tag}> does not rise")
    return Table(points, values)
