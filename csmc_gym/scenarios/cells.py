"""Numbers in the cells of a table, with the decimal and thousands marks of any locale."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal

from csmc_gym.base.units import LONE_PREFIXES, normalised, parse_quantity

NUMBER = re.compile(r"([-+]?[.,]?\d(?:[\d.,'’]| (?=\d{3}))*)(.*)")
# With one mark and three digits after it, a number such as 1,500 reads both ways.
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
OTHER_MARK = {".": ",", ",": "."}


def doubtful_marks(rows: str, delimiter: str) -> dict[str, str]:
    """What a mark stands for in a number that reads either way: a decimal point, or nothing. Absent if unknown."""
    quoted = " ".join(re.findall(r'"([^"\n]*)"', rows)) if delimiter == "," else rows
    shown = [mark for mark, text in ((".", rows), (",", quoted)) if _shows_decimal(mark, text, quoted)]
    if len(shown) == 1:
        return {shown[0]: ".", OTHER_MARK[shown[0]]: ""}
    return {} if shown else {"," if delimiter == ";" else ".": "."}


def _shows_decimal(mark: str, text: str, cells: str) -> bool:
    """Whether `mark` stands somewhere that a thousands mark cannot: as in 2.5, .500, 0.500, 1500.500 or 1,500.500."""
    alone = rf"[{mark}](?=\d)(?:(?!\d{{3}}(?![\deE]))|(?<!\d.)|(?<=0.)(?<!\d0.)|(?<=\d{{4}}.))"
    return bool(re.search(alone, text) or re.search(rf"[{mark}](?<=[{OTHER_MARK[mark]}]\d{{3}}.)\d", cells))


def cell_reader(name: str, unit: str, size: Decimal, marks: Mapping[str, str]) -> Callable[[str], float]:
    """A function from a cell to its value in `unit`. A bare number counts in units of `size`."""
    scaled, point, comma = size != 1, marks.get(".") == ".", marks.get(",") == "."

    def read(cell: str) -> float:
        if point or "." not in cell:  # the usual case, quickly
            try:
                plain = cell.replace(",", ".") if comma else cell
                return float(Decimal(plain) * size) if scaled else float(plain)
            except (ValueError, ArithmeticError):
                pass
        text = normalised(cell)
        if not text:
            raise ValueError(f"the cell of {name} is empty")
        if not (match := NUMBER.fullmatch(text)):
            raise ValueError(f"{name} must be a number, got {text[:40]!r}")
        text = _with_point(name, match[1], marks) + match[2]
        if re.fullmatch(r"([eE][-+]?\d{1,3})?", match[2]):
            return float(Decimal(text) * size)
        if scaled and re.sub(r"[eE]?[-+\d]", "", match[2]).strip() in LONE_PREFIXES:
            raise ValueError(f"{name} is {text[:40]!r}, a prefix under a heading that has one; write the whole unit")
        return parse_quantity(name, text, unit)

    return read


def _with_point(name: str, digits: str, marks: Mapping[str, str]) -> str:
    """`digits` with a decimal point and no thousands marks."""
    if EITHER_WAY.fullmatch(digits):
        whole, mark, part = digits[:-4], digits[-4], digits[-3:]
        if mark not in marks:
            raise ValueError(
                f"{name} is {digits!r}, which may mean {whole}.{part} or {whole}{part}; save the file without "
                "thousands marks, or with more or fewer than three decimals"
            )
        return whole + marks[mark] + part
    for point, groups in ((".", ", '’"), (",", ". '’")):
        if re.fullmatch(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)([{point}]\d*)?", digits):
            return re.sub(f"[{groups}]", "", digits).replace(",", ".")
    raise ValueError(f"{name} must be a number, got {digits[:40]!r}")
