"""Which valid names an unknown one may stand for.

Symbols that differ in one letter are different quantities (V_ref and I_ref, Lm and Ls), so likeness alone is no guide.
"""

import re
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher

MOST = 4
# A word of up to this many letters is a symbol, in which no letter can be spared.
SYMBOL = 2


def meant(name: str, valid: Sequence[str]) -> list[str]:
    """The likely names, by the first rule that finds any."""
    rules: tuple[Callable[[str, str], bool], ...] = (_lacks_a_word, _is_short_for, _is_respelt, _is_mistyped)
    for rule in rules if 0 < len(name) <= 100 else ():
        if found := [option for option in valid if rule(name, option)]:
            return [max(found, key=lambda option: _likeness(name, option))] if rule is _is_mistyped else found[:MOST]
    return []


def _lacks_a_word(name: str, option: str) -> bool:
    """So that speed leads to speed_ref, and not to the gain speed_kp."""
    return len(name) > SYMBOL and option.startswith(f"{name}_") and len(option) - len(name) - 1 > SYMBOL


def _is_short_for(name: str, option: str) -> bool:
    """R for R_load or Rs, which outranks the r that it equals in another case."""
    return bool(re.fullmatch(rf"{re.escape(name)}([-_.].+|[^\W_])", option))


def _is_respelt(name: str, option: str) -> bool:
    """The same but for case and separators, a letter struck twice, or the d of a derivative."""
    ours, theirs = ("".join(_words(each)).replace("0", "o") for each in (name, option))
    return ours == theirs or (len(theirs) == 1 and ours in (2 * theirs, f"d{theirs}"))


def _is_mistyped(name: str, option: str) -> bool:
    ours, theirs = _words(name), _words(option)
    if len(ours) == 1 and len(theirs) == 2 and len(name) > SYMBOL and ours[0].startswith(theirs[0]):
        rest = ours[0].removeprefix(theirs[0])
        return theirs[1].startswith(rest) or _same_word(rest, theirs[1])
    return len(ours) == len(theirs) and all(map(_same_word, ours, theirs))


def _same_word(ours: str, theirs: str) -> bool:
    if min(len(ours), len(theirs)) <= SYMBOL or re.findall(r"\d", ours) != re.findall(r"\d", theirs):
        return ours == theirs
    return ours[0] == theirs[0] and _likeness(ours, theirs) > 0.65


def _words(name: str) -> list[str]:
    return re.split(r"[-_.\s]+", name.strip().casefold())


def _likeness(ours: str, theirs: str) -> float:
    return SequenceMatcher(None, ours.casefold(), theirs.casefold()).ratio()
