"""Users' names as C99 identifiers."""

import re
from collections.abc import Iterable

KEYWORDS = (
    "auto break case char const continue default do double else enum extern float for goto if inline int long register "
    "restrict return short signed sizeof static struct switch typedef union unsigned void volatile while "
    # The header is for C++ too, and TI's compiler has words of its own.
    "and asm bool catch class delete explicit export false friend namespace new not operator or private protected "
    "public template this throw true try using virtual xor cregister far interrupt near"
)


class Names:
    """Gives each name an identifier of its own."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*KEYWORDS.split(), *taken}

    def new(self, wanted: str) -> str:
        name = re.sub(r"[^\0-\x7f]", lambda match: f"u{ord(match[0]):04x}", wanted)
        name = re.sub(r"\W", "_", name).lstrip("_")
        name = name if name[:1].isalpha() else f"x{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name
