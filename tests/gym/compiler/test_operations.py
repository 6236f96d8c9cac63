import pytest

from csmc_gym.compiler import analysis, c_printer, llvm
from csmc_gym.compiler.operations import FOLD, STRUCTURAL, Op


@pytest.mark.parametrize(
    "table", [FOLD, analysis.DEGREES, llvm.RULES, c_printer.RULES], ids=["fold", "degree", "llvm", "c"]
)
def test_every_operation_has_a_rule(table):
    assert set(table) - STRUCTURAL == set(Op) - STRUCTURAL
