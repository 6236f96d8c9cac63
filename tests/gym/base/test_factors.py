import pytest

from csmc_gym.base import checks
from csmc_gym.base.factors import factors, tolerance


@pytest.mark.parametrize(
    ("written", "right"),
    [
        (["+10 %"], [1.1]),
        (["−10%"], [0.9]),
        (["+ 150 %"], [2.5]),
        (["70 %", "110 %", 1.2, "0.9"], [0.7, 1.1, 1.2, 0.9]),
        (["-20 %", "0 %", "20 %"], [0.8, 1, 1.2]),
        (["25 %", "100 %"], [0.25, 1]),
        *((tolerance(text), [0.9, 1.1]) for text in ("±10 %", "+-10%", "+/- 10 %")),
    ],
)
def test_a_signed_percentage_is_a_change(written, right):
    assert factors("L", written) == right


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (["-10 %", "110 %"], "a change or a share"),
        (["+0.1"], "in per cent"),
        (["±10 %"], "is a range"),
        (["-100 %"], "from 1e-06"),
        (["90", "110 %"], "give each its own"),
    ],
)
def test_doubtful_factors_are_refused(written, message):
    with pytest.raises(ValueError, match=message):
        factors("L", written)


def test_one_unit_for_a_whole_list_is_refused():
    for values, unit in ((["1", "2", "5mH"], "H"), ([1, "5k"], "Ω"), (["1000", "3000 rpm"], "rad/s")):
        with pytest.raises(ValueError, match="give each its own"):
            checks.numbers("x", values, unit=unit)
    for values, unit in ((["1e-3", "2mH"], "H"), (["100", "1k"], "Ω"), (["0", "1us"], "s"), (["3", "12 ohm"], "Ω")):
        assert checks.numbers("x", values, unit=unit)[0] == float(values[0])


def test_a_small_bare_percentage_is_a_share_with_a_note():
    with pytest.warns(UserWarning, match=r"not as a change; write '\+20 %'"):
        assert factors("L", ["20 %"]) == [0.2]
