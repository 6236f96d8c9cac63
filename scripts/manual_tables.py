"""Writes the manual's reference tables from the declarations: python scripts/manual_tables.py"""

import re
from collections.abc import Callable
from pathlib import Path

from csmc_gym.engine import KEYWORDS, Keyword

DOCS = Path(__file__).parents[1] / "docs"
MARKED = re.compile(r"(<!-- table: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
PLACES = {None: "", "": "at the top", "effects": "`[effects]`", "options": "`[options]`"}


def keywords() -> list[list[str]]:
    def default(keyword: Keyword[object]) -> str:
        return keyword.usual or ("" if keyword.default in (None, ()) else f"`{keyword.default!r}`".replace("'", '"'))

    order = {table: place for place, table in enumerate(["", None, "effects", "options"])}
    listed = sorted(KEYWORDS.values(), key=lambda keyword: (order[keyword.table], keyword.name))
    rows = [[f"`{each.name}`", default(each), PLACES[each.table], each.meaning] for each in listed]
    return [["Keyword", "Default", "In a study", "Meaning"], *rows]


TABLES: dict[str, Callable[[], list[list[str]]]] = {"keywords": keywords}


def markdown(rows: list[list[str]]) -> str:
    heading, *body = (f"| {' | '.join(cells)} |\n" for cells in rows)
    return "".join([heading, "|---" * len(rows[0]) + "|\n", *body])


def refreshed(page: str) -> str:
    return MARKED.sub(lambda found: f"{found[1]}\n{markdown(TABLES[found[2]]())}\n{found[3]}", page)


if __name__ == "__main__":
    for path in DOCS.rglob("*.md"):
        if (text := refreshed(old := path.read_text("utf-8"))) != old:
            path.write_text(text, "utf-8")
