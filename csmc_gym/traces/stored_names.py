"""The names under which a file holds signals. A signal keeps its own, unless the format or another signal forbids."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import count
from typing import Any

INFO = "csmc_gym_info"
MATLAB_KEYWORDS = (
    "break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "function", "global", "if",
    "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try", "while",
)  # fmt: skip
# The first two are arguments of np.savez.
RESERVED = {".npz": ("file", "allow_pickle", INFO), ".mat": (*MATLAB_KEYWORDS, INFO), ".csv": (INFO,)}
LONGEST = {".npz": 255, ".mat": 63, ".csv": 255}


def free_name(name: str, is_taken: Callable[[str], bool], longest: int = 10**9) -> str:
    """`name`, or else the first of name_2, name_3 and so on that is free."""
    endings = ("" if number == 1 else f"_{number}" for number in count(1))
    return next(free for end in endings if not is_taken(free := name[: longest - len(end)] + end))


def column_names(name: str, stem: str, layout: Any) -> list[str]:
    """The CSV columns of the signal `name`, if it is stored as `stem`."""
    if layout == "complex":
        return [f"{stem}_re", f"{stem}_im"]
    width = layout[0] if layout else 0
    return [f"{stem}_{part}" for part in (range(width) if name == "action" or width > 4 else "abcn"[:width])] or [stem]


def stored_names(layouts: Mapping[str, Any], suffix: str) -> dict[str, str]:
    """For each signal, the name of its variable, or the stem of its columns."""
    taken, stems = set(RESERVED[suffix]), {}

    def occupied(name: str, stem: str) -> Collection[str]:
        return column_names(name, stem, layouts[name]) if suffix == ".csv" else [stem]

    def by_right(names: Iterable[str]) -> list[str]:
        # As in `trace["u_c"]`, a signal of that name comes before a phase of `u`.
        return sorted(names, key=lambda name: (_allowed(name, suffix) != name, name not in occupied(name, name)))

    for name in by_right(layouts):

        def is_taken(stem: str, name: str = name) -> bool:
            return not taken.isdisjoint(occupied(name, stem))

        stems[name] = free_name(_allowed(name, suffix), is_taken, LONGEST[suffix])
        taken.update(occupied(name, stems[name]))
    return {name: stems[name] for name in layouts}


def _allowed(name: str, suffix: str) -> str:
    if suffix != ".mat":
        return re.sub(r"\W", "_", name)[: LONGEST[suffix]] or "x"
    name = re.sub(r"[^A-Za-z0-9_]", lambda match: _in_ascii(match[0]), name)
    return (name if name[:1].isalpha() else f"x{name}")[: LONGEST[suffix]]


def _in_ascii(character: str) -> str:
    """ω is omega and Δ is Delta; anything else goes by its code."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(character, ""))
    if not found:
        return f"U{ord(character):04X}"
    return found[2].lower() if found[1] == "SMALL" else found[2].title()
