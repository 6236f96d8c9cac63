"""How a function uses names, read from its bytecode. It tells a policy's memory from a log that it only writes."""

import dis
import re
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType

LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD")
STORES = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
# What follows the load of a name in `log.append(x)`, `log["key"].append(x)`, `count += 1` or `count[0] += 1`.
# A form that is not recognised counts as reading, which is the safe side.
ONLY_ADDING = re.compile(r"\.(add|append|extend) |(const item )+\.(append|extend) |(const copy copy item )?const \+= ")
WORDS = {"LOAD_CONST": "const", "LOAD_SMALL_INT": "const", "BINARY_SUBSCR": "item", "COPY": "copy"}


@dataclass
class NameUse:
    """Globals, attributes and variables of closures are not told apart."""

    read: set[str] = field(default_factory=set)
    added_to: set[str] = field(default_factory=set)
    assigned: set[str] = field(default_factory=set)
    assigns_items: bool = False

    def include(self, other: "NameUse") -> None:
        self.read |= other.read
        self.added_to |= other.added_to
        self.assigned |= other.assigned
        self.assigns_items |= other.assigns_items


@lru_cache(maxsize=1024)
def name_use(code: CodeType, defaults: frozenset[str] = frozenset()) -> NameUse:
    """`defaults` are the arguments with a default value, which lasts from call to call."""
    use = NameUse()
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    words = [f"{_word(each)} " for each in instructions]
    for k, each in enumerate(instructions):
        if each.opname in LOADS or (each.opname.startswith("LOAD_FAST") and each.argval in defaults):
            (use.added_to if ONLY_ADDING.match("".join(words[k + 1 : k + 9])) else use.read).add(each.argval)
        elif "LOAD_FAST" in each.opname and isinstance(each.argval, tuple):  # two in one, from Python 3.13 on
            use.read |= defaults & set(each.argval)
        elif each.opname in STORES and not (each.opname == "STORE_DEREF" and each.argval in code.co_cellvars):
            use.assigned.add(each.argval)
        elif each.opname in ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR"):
            use.assigns_items |= not _fills_a_local(code, instructions[:k])
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            use.include(name_use(constant))
        elif isinstance(constant, str):  # as in getattr(self, "z", 0)
            use.read.add(constant)
    return use


def _fills_a_local(code: CodeType, before: list[dis.Instruction]) -> bool:
    """Whether an assignment is like `action[0] = ...` or `action[k] = ...`, to a variable of this call."""
    *_, container, index = (
        each for each in before if each.opname not in ("LOAD_CONST", "LOAD_SMALL_INT", "BUILD_SLICE")
    )
    if before[-1].opname != "LOAD_FAST":
        container = index
    return container.opname == "LOAD_FAST" and container.argval in code.co_varnames[code.co_argcount :]


def _word(instruction: dis.Instruction) -> str:
    if instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
        return f".{instruction.argval}"
    if instruction.opname == "BINARY_OP":
        return "item" if instruction.argrepr == "[]" else instruction.argrepr
    return WORDS.get(instruction.opname, "other")
