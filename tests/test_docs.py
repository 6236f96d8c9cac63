"""The manual's code runs, and its commands exist."""

import importlib
import re
import runpy
import shlex
import warnings
from pathlib import Path

import pytest
import typer

from csmc_cli.app import build
from csmc_gym.model.registry import PLANTS, unregister_plant

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
}
# The start of each note that a page's code earns.
NOTES = {
    "docs/export.md": ["vsi-d0 was trained with V_bus = 600 V", "vsi-d0 was trained with the paper's pulse order"],
    "docs/policies.md": ["Smoothed keeps memory of its own"],
    "docs/traces.md": ["From 50 ms the scenario sets I_ref itself"],
}


def blocks(text, language):
    return [code for kind, code in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text) if kind == language]


def commands(text):
    lines = [line for block in blocks(text, "") for line in block.splitlines()]
    lines = [line.partition(" > ")[0] for line in lines if line.startswith(("csmc-gym ", "scripts/run"))]
    return [shlex.split(line, comments=True)[1:] for line in lines]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = set(PLANTS)
    yield
    for name in set(PLANTS) - before:
        unregister_plant(name)


@pytest.mark.extended
@pytest.mark.parametrize("page", sorted(page for page, text in PAGES.items() if blocks(text, "python")))
def test_a_pages_python_runs_from_top_to_bottom(page, capsys):
    for start in NOTES.get(page, ()):
        warnings.filterwarnings("ignore", start)
    exec(compile("\n".join(blocks(PAGES[page], "python")), page, "exec"), {"__name__": "page"})
    assert not re.search(r"\b(nan|inf)\b", capsys.readouterr().out)


@pytest.mark.parametrize("page", sorted(page for page, text in PAGES.items() if commands(text)))
def test_a_pages_commands_parse(page):
    known = typer.main.get_command(build()).commands
    for name, *arguments in filter(None, commands(PAGES[page])):
        assert known[name].make_context(name, arguments).params


@pytest.mark.parametrize("page", ["README.md", "docs/first-hour-converter.md"])
@pytest.mark.extended
def test_a_walkthrough_runs(page, cli):
    for study in blocks(PAGES[page], "toml"):
        Path("mine.toml").write_text(study, "utf-8")
    Path("my_pi.py").write_text("\n".join(blocks(PAGES[page], "python")), "utf-8")
    shorter = {"train": ["--steps", 16384], "evaluate": ["--episodes", 8], "sweep": ["--workers", 1]}
    shorter["tune"] = ["--episodes", 1, "--duration", "5ms"]
    for arguments in filter(None, commands(PAGES[page])):
        result = cli(*arguments, *shorter.get(arguments[0], []))
        assert result.status == 0, result.err
    assert list(Path().rglob("*.png"))


@pytest.mark.parametrize("package", ["csmc_gym", "csmc_gym.motor", "csmc_baselines", "csmc_agents"])
def test_every_public_name_has_the_docstring_that_puts_it_in_the_reference(package):
    module = importlib.import_module(package)
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def table_rows(page):
    """The cells of each row of a page's tables, without their markup."""
    lines = [line for line in PAGES[page].splitlines() if line.startswith("|")]
    return [[cell.strip(" *`") for cell in line.strip("|").split("|")] for line in lines]


def row(page, first):
    return next(cells for cells in table_rows(page) if cells[0] == first)


def test_the_readmes_errors_are_those_of_the_pages_that_own_them():
    headings, figures = (
        row("README.md", first) for first in ("The inverter, on the paper's test", "RMS current error (A)")
    )
    owned = {cells[0]: cells[2] for cells in table_rows("docs/adaptive-d0.md") if cells[1:2] in (["cSMC"], ["Duty"])}
    assert figures[1:] == [owned[re.search(r"([\w-]+)`?\)?$", heading)[1]] for heading in headings[1:]]
    for pattern, page in (
        (r"rule in ([\d.]+ %)", "docs/adaptive-d0.md"),
        (r"has ([\d.]+ of the tuned)", "docs/hardware.md"),
    ):
        assert re.search(pattern, PAGES["README.md"])[1] in PAGES[page]


def test_the_readmes_speeds_are_those_of_the_benchmark():
    def speed(name):
        return row("docs/performance.md", name)[1]

    one = f"{speed('IM-Vector-v0')}; {speed('IM-Duty-v0')} with PWM"
    peers = [speed(name) for name in row("README.md", "")[2:4]]
    assert row("README.md", "Steps a second, one motor")[1:4] == [one, *peers]
    batch = row("README.md", "In a batch of 1,024 PMSMs")
    assert (batch[1], batch[4]) == (speed("PMSM-Duty-v0 × 1,024"), speed(f"{row('README.md', '')[4]} × 1,024"))


def test_the_readme_links_every_page():
    assert [page for page in PAGES if f"({page}" not in PAGES["README.md"]] == ["README.md", "docs/index.md"]


def test_the_generated_tables_are_up_to_date():
    refreshed = runpy.run_path(str(ROOT / "scripts" / "manual_tables.py"))["refreshed"]
    assert [page for page, text in PAGES.items() if refreshed(text) != text] == [], "run scripts/manual_tables.py"


def test_the_declarations_that_the_architecture_quotes_are_real():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "csmc_gym").rglob("*.py"))
    quoted = [line for block in blocks(PAGES["docs/architecture.md"], "text")[1:] for line in block.splitlines()]
    assert len(quoted) >= 3 and [line for line in quoted if line not in source] == []
