"""Users' text as C99 comments."""

import re

from csmc_gym.base import ASCII


def comment(text: str) -> str:
    """Any text as one line of ASCII that cannot end a comment, begin one or form a trigraph."""
    plain = " ".join(text.translate(ASCII).split()).encode("unicode_escape").decode("ascii")
    return re.sub(r"(\*(?=/)|/(?=\*)|\?(?=\?))", r"\1 ", plain)
