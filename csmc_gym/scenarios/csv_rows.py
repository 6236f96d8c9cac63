"""The rows and headings of a CSV file, whichever separator it has. Lines are split off only as they are needed."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from csmc_gym.base.units import normalised

MAX_TITLE_LINES, LONGEST_LINE = 1000, 1_000_000
TIME_NAMES = ("t", "time", "zeit", "temps", "tiempo", "tempo")
# "t (ms)", "t [ms]", "t / ms" and "t in ms".
HEADING = re.compile(r"(.*?)(?:\((.*)\)|\[(.*)\]|/(.*)|(?:^| )in (.*))?", re.IGNORECASE | re.DOTALL)
# Not #DIV/0!, #N/A or ####, which a spreadsheet writes in place of a number.
COMMENT = re.compile(r"^[^\S\n]*#(?![#A-ZА-Я¡]).*", re.MULTILINE)
STARTS_AS_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d(?!/)")
DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
NEITHER_DIGIT_NOR_LINE_END = bytes(set(range(256)) - set(b"0123456789\n"))

Rows = Iterator[tuple[int, list[str]]]


class Heading(NamedTuple):
    name: str
    unit: str

    @classmethod
    def parse(cls, cell: str) -> "Heading":
        name, *units = HEADING.fullmatch(cell.strip(" \t\"'")).groups("")  # type: ignore[union-attr]
        return cls(name.strip(), "".join(units))


class LineError(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(f"line {line}: {cause}")


class Body(NamedTuple):
    """What follows the first `line` lines of a file's text. A space as `delimiter` stands for any run of blanks."""

    text: str
    line: int
    delimiter: str

    def blocks(self) -> Iterator[str]:
        """The text without its comments, in pieces of whole lines."""
        start = sum(len(line) + 1 for line in islice(lines_of(_blocks(self.text)), self.line))
        return (COMMENT.sub("", block) if "#" in block else block for block in _blocks(self.text, start))

    def row_count(self) -> int:
        """How many lines hold a digit, found without splitting any."""
        blocks = (f"\n{block}".encode() for block in self.blocks())
        return sum(block.translate(DIGITS_AS_ZERO, NEITHER_DIGIT_NOR_LINE_END).count(b"\n0") for block in blocks)

    def rows(self) -> Rows:
        """Each row that is not blank, with the number of its line."""
        lines = lines_of(self.blocks())
        reader = csv.reader(
            (" ".join(line.split()) for line in lines) if self.delimiter == " " else lines,
            delimiter=self.delimiter,
            skipinitialspace=True,
        )
        before, number = self.line, self.line + 1
        try:
            for row in reader:
                if before + reader.line_num > number:
                    raise LineError(number, "a quotation mark is not closed")
                if "".join(row).strip():
                    yield number, row
                number += 1
        except csv.Error as error:
            raise LineError(number, error) from None


def _blocks(text: str, start: int = 0) -> Iterator[str]:
    while len(text) - start > LONGEST_LINE:
        if (end := text.rfind("\n", start, start + LONGEST_LINE + 1)) < 0:
            raise LineError(text.count("\n", 0, start) + 1, f"it has more than {LONGEST_LINE:,} characters")
        yield text[start:end]
        start = end + 1
    yield text[start:]


def lines_of(blocks: Iterable[str]) -> Iterator[str]:
    return (line for block in blocks for line in block.split("\n"))


def first_lines(text: str) -> list[str]:
    """Those in which a header may stand."""
    return [line[:10_000] for line in islice(lines_of(_blocks(text)), MAX_TITLE_LINES)]


def header_cells(line: str, delimiter: str) -> list[str]:
    line = normalised(line.join("<>"))[1:-1].lstrip("#% ")  # the brackets keep a leading tab
    if delimiter == " ":
        return re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?', line)
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def bare_unit(cell: str) -> str:
    """A cell of a row of units, without its brackets."""
    return re.sub(r"^[(\[](.*)[)\]]$|^-$", r"\1", cell.strip())
