import pytest

from csmc_gym.model.row_kinds import Kind, Row


def test_a_row_knows_its_kind():
    row = Kind.QUEUE(0, 2, "width")
    assert (row, row.kind, row.rest) == ("queue/0/2/width", Kind.QUEUE, "0/2/width")
    assert (Kind.PROGRESS("step"), Row("step").kind, Row("step").rest) == ("step", Kind.PROGRESS, "step")
    with pytest.raises(ValueError, match="modle"):
        assert Row("modle/Ts").kind
