import pytest

from csmc_gym.compiler import analysis, c_printer, llvm, tangents
from csmc_gym.compiler.operations import FOLD, STRUCTURAL, Op


@pytest.mark.parametrize(
    "table",
    [FOLD, analysis.DEGREES, tangents.RULES, llvm.RULES, c_printer.RULES],
    ids=["fold", "degree", "tangent", "llvm", "c"],
)
def test_every_operation_has_a_rule(table):
    assert set(table) - STRUCTURAL == set(Op) - STRUCTURAL
