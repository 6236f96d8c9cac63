"""A user's C file, read once: what its header declares, and its text with everything that it includes."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from csmc_gym.base import checks
from csmc_gym.policies.firmware.toolchain import run_compiler

NAMED = re.compile(r"(.*\.c)(?::([^/\\]*=.*))?", re.DOTALL)
COMMENT = r"/\*.*?\*/|//[^\n]*"
LINE_MARKER = r'(?m)^# \d+ ".*\n'
# Thread-local variables would lie outside the memory that each episode gets a copy of.
PREPROCESS = ("-E", "-x", "c", "-D__thread=", "-D_Thread_local=")
# It reaches the fields by name, so their order, types and padding are the compiler's business.
ADAPTER = """\
#line 1 "the interface of {p}_step"
#pragma GCC diagnostic error "-Wincompatible-pointer-types"
#pragma GCC diagnostic error "-Wint-conversion"
static struct {{ {state} state; {outputs} out; }} csmc_loop;
const int csmc_loop_legs = sizeof csmc_loop.out.compare / sizeof csmc_loop.out.compare[0];
{timing}
void *csmc_loop_state(unsigned long *size) {{ *size = sizeof csmc_loop; return &csmc_loop; }}
void csmc_loop_init(void)
{{
    for (int leg = 0; leg < csmc_loop_legs; leg++) csmc_loop.out.compare[leg] = 65535;
    {p}_init(&csmc_loop.state);
}}
void csmc_loop_step(const float *csmc_loop_in, unsigned short csmc_loop_period, double *csmc_loop_compare)
{{
    {inputs} in = {{{fields}}};
    {p}_step(&csmc_loop.state, &in, csmc_loop_period, &csmc_loop.out);
    for (int leg = 0; leg < csmc_loop_legs; leg++) csmc_loop_compare[leg] = csmc_loop.out.compare[leg];
}}
"""
TIMING = """\
#if defined({P}_{what})
const double csmc_loop_{what} = {P}_{what};
#elif defined(CSMC_{what})
const double csmc_loop_{what} = CSMC_{what};
#else
const double csmc_loop_{what} = -1;
#endif
"""


def names_c_file(policy: Any) -> bool:
    """Whether it is a path that ends in .c, perhaps with options: "firmware.c:kp=20"."""
    return isinstance(policy, str | os.PathLike) and NAMED.fullmatch(os.fspath(policy)) is not None


@dataclass(frozen=True, repr=False)
class CFile:
    """It is plain data, so a worker needs a compiler and no file.

    Attributes:
        path: As the user wrote it.
        options: Those that were written with it.
        prefix: What its names begin with.
        unit: The preprocessed text, with the functions through which the runner calls it.
        fields: The comment beside each input, by name.
        plant: The plant that an exported header names.
        made_for: The values that an exported header lists, as text.
    """

    path: str
    options: Mapping[str, str]
    prefix: str
    unit: str
    fields: Mapping[str, str]
    plant: str | None
    made_for: Mapping[str, str]

    @classmethod
    def read(cls, spec: Any) -> "CFile":
        match = NAMED.fullmatch(os.fspath(spec))
        assert match
        name, path = match[1], Path(match[1]).absolute()
        if not path.is_file():
            raise ValueError(f"cannot read the C file {name}: there is no such file")
        commented = re.sub(LINE_MARKER, "", run_compiler(name, *PREPROCESS, "-C", path))
        try:
            p, types, fields = _interface(name, commented)
        except ValueError:
            run_compiler(name, "-fsyntax-only", "-x", "c", path)  # it names the line, if the C itself is at fault
            raise
        adapter = ADAPTER.format(
            p=p,
            timing="".join(TIMING.format(P=p.upper(), what=what) for what in ("TS", "DELAY")),
            fields=", ".join(f".{field} = csmc_loop_in[{k}]" for k, field in enumerate(fields)),
            **types,
        )
        unit = run_compiler(name, *PREPROCESS, "-include", path, "-", given=adapter)
        title = re.search(r"The control step of .* for (\w+)-\w+-v\d+\.\s+\* Written by csmc-gym(?s:.*?)\*/", commented)
        made_for = dict(re.findall(r"(?m)^ \* - (\w+) = (.*\S)", title[0])) if title else {}
        pairs = [item.partition("=") for item in match[2].split(",")] if match[2] else []
        return cls(
            name, {key.strip(): value.strip() for key, _, value in pairs}, p, unit, fields, title and title[1], made_for
        )

    @property
    def name(self) -> str:
        return f"{self.path}:{','.join(f'{key}={value}' for key, value in self.options.items())}".rstrip(":")

    def __repr__(self) -> str:
        return f"<CFile {self.name}>"

    def digest(self) -> str:
        """Of all that decides what it does, wherever the file lies."""
        code = re.sub(LINE_MARKER, "", self.unit).split()
        return hashlib.sha256(ascii((code, self.options, [*map(self.nominal, self.fields)])).encode()).hexdigest()[:16]

    def nominal(self, field: str) -> float | None:
        """The value that a field's comment gives, as in "V/A, proportional gain; nominally 30 V/A"."""
        if not (stated := re.search(r"nominally (.+?)(?:[,;] |$)", self.fields[field])):
            return None
        what, unit = f"the nominal value of {field} in {self.path}", self.fields[field].partition(",")[0]
        try:
            return checks.number(what, stated[1], unit=unit)
        except ValueError:  # a comment need not begin with the unit
            return checks.number(what, stated[1], unit=stated[1].partition(" ")[2]) if _is_plain(stated[1]) else None


def _is_plain(quantity: str) -> bool:
    """Whether its unit, if it has one, cannot hold a prefix."""
    return re.fullmatch(r"[-+.\deE]+( [A-Za-z](/[A-Za-z])?)?", quantity) is not None


def _interface(name: str, commented: str) -> tuple[str, dict[str, str], dict[str, str]]:
    """The prefix, the three types and the inputs."""
    code = re.sub(COMMENT, " ", commented, flags=re.DOTALL)
    defined = [p for p in re.findall(r"\b(\w+)_step\s*\([^;{}()]*\)\s*\{", code) if re.search(rf"\b{p}_inputs\b", code)]
    if not defined:
        raise ValueError(
            f"{name} lacks the exported interface: it must define void csmc_step(csmc_state *state, const csmc_inputs "
            "*in, uint16_t pwm_period, csmc_outputs *out) and csmc_init, with any prefix in place of csmc"
        )
    # The last one can call the others, as when a file includes an exported step and adds to it.
    p = stem if (stem := Path(name).stem.replace("-", "_")) in defined else defined[-1]
    if not re.search(rf"\b{p}_init\s*\([^;{{}}()]*\)\s*\{{", code):
        raise ValueError(f"{name} defines {p}_step, and must also define void {p}_init({p}_state *state)")
    types = {part: f"{p}_{part}" for part in ("state", "inputs", "outputs")}
    types = {part: t if re.search(rf"(?<!struct )\b{t}\s*;", code) else f"struct {t}" for part, t in types.items()}
    return p, types, _fields(name, f"{p}_inputs", commented)


def _fields(name: str, type_name: str, commented: str) -> dict[str, str]:
    # Braces and semicolons in comments must not count, so each comment stands aside as its number.
    comments = re.findall(COMMENT, commented, re.DOTALL)
    numbers = iter(range(len(comments)))
    code = re.sub(COMMENT, lambda _: f"@{next(numbers)}@", commented, flags=re.DOTALL)
    while alias := re.search(rf"typedef\s+(?:struct\s+)?(?!{type_name}\b)(\w+)\s+{type_name}\s*;", code):
        type_name, code = alias[1], code.replace(alias[0], "")
    body = re.search(rf"\{{([^{{}}]*)\}}[^;{{}}]*\b{type_name}\s*;|struct\s+{type_name}\s*\{{([^{{}}]*)\}}", code)
    if not body:
        raise ValueError(f"in {name}, {type_name} must be a struct of floats, as in an exported header")
    fields: dict[str, str] = {}
    for declaration, number in re.findall(r"([^;]*);[ \t]*(?:@(\d+)@)?", body[1] or body[2] or ""):
        declaration = " ".join(re.sub(r"@\d+@", " ", declaration).split())
        plain = re.fullmatch(r"((?:\w+ )+?)(\w+(?: ?, ?\w+)*)", declaration)
        if not plain or re.search(r"\b(u?int\w*|unsigned|short|long|char|_?[Bb]ool)\b", plain[1]):
            raise ValueError(f"in {name}, each input must be one float in SI units, and {declaration!r} is not")
        comment = " ".join(comments[int(number)].strip("/*").split()) if number else ""
        fields |= dict.fromkeys(plain[2].replace(",", " ").split(), comment)
    return fields
