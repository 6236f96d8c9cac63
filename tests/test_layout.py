"""The rules of the layout that import-linter cannot state, and the module paths of earlier releases."""

import ast
import importlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import csmc_gym
from csmc_gym import aliases

ROOT = Path(__file__).parents[1]
UPPER = ["baselines/csmc_baselines", "agents/csmc_agents", "scripts/csmc_cli"]
# In these folders each module is one machine's equations, and is itself the export.
EQUATIONS = ("csmc_gym.plants", "csmc_gym.motor")
OF_LIBRARIES = {"_asdict", "_fields", "_replace", "_exit", "_validate_args"}


def nodes(folder, kinds):
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / folder).rglob("*.py"))
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kinds)]


@pytest.mark.parametrize("folder", UPPER)
def test_upper_packages_import_only_what_a_folder_exports(folder):
    wanted = {(node.module, alias.name) for node in nodes(folder, ast.ImportFrom) for alias in node.names}
    wanted = {(module, name) for module, name in wanted if module.startswith("csmc_gym")}
    assert wanted
    for module, name in wanted:
        if not module.startswith(EQUATIONS):
            assert hasattr(importlib.import_module(module), "__path__"), f"{module} is not a folder"
            assert name in importlib.import_module(module).__all__, f"{module} does not export {name}"


@pytest.mark.parametrize("folder", UPPER)
def test_no_package_uses_a_private_member_of_another(folder):
    attributes = nodes(folder, ast.Attribute)
    own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    own |= {node.name for node in nodes(folder, ast.FunctionDef)}
    own |= {node.id for node in nodes(folder, ast.Name) if isinstance(node.ctx, ast.Store)}
    used = {node.attr for node in attributes if ast.unparse(node.value) not in ("self", "super()")}
    private = {name for name in used if name.startswith("_") and not name.endswith("__")}
    assert private - own - OF_LIBRARIES == set()
    assert not [
        alias.name for node in nodes(folder, ast.ImportFrom) for alias in node.names if alias.name.startswith("_")
    ]


def test_csmc_gym_has_at_most_three_loose_modules():
    assert len(list((ROOT / "csmc_gym").glob("*.py"))) <= 3


@pytest.mark.parametrize("module", aliases.MOVED)
def test_an_old_module_path_leads_somewhere(module):
    """The pickles among the stored samples hold which names must be there."""
    assert importlib.import_module(module).__all__


@pytest.mark.parametrize("line", (ROOT / "tests" / "data" / "formats" / "defined-in.txt").read_text().splitlines())
def test_a_public_name_imports_from_where_a_release_defined_it(line):
    module, name = line.split()
    assert callable(getattr(importlib.import_module(module), name))


def test_an_alias_gives_the_same_objects_however_it_is_reached():
    from csmc_gym.model.registry import PLANTS

    starred = {}
    exec("from csmc_gym.registry import *", starred)
    assert starred["PLANTS"] is csmc_gym.registry.PLANTS is PLANTS
    with pytest.raises(ImportError, match="nothing"):
        exec("from csmc_gym.registry import nothing")
    assert not hasattr(csmc_gym, "nothing")


def test_aliases_load_nothing_until_they_are_used():
    program = "import sys, csmc_gym, csmc_agents.algorithms; assert 'torch' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_manuals_picture_shows_the_layers_of_the_contracts():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    packages, folders, _ = (contract["layers"] for contract in contracts if "layers" in contract)
    drawn = re.findall(r"(?m)^│[ ▼]{1,3}(\w+)  ", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    assert drawn == [*packages[:-1], *folders]
