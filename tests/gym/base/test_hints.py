import pytest

from csmc_gym.base.hints import meant
from csmc_gym.model import PLANTS


@pytest.mark.parametrize(
    ("plant", "name", "right"),
    [
        ("VSI", "R", ["R_load"]),
        ("VSI", "Rload", ["R_load"]),
        ("VSI", "R_laod", ["R_load"]),
        ("VSI", "vbus", ["V_bus"]),
        ("VSI", "l", ["L"]),
        ("FourLeg", "R", ["R_a", "R_b", "R_c", "R_dc"]),
        ("IM", "L", ["Ls", "Lr"]),
        ("IM", "speed", ["speed_ref"]),
        *(("VSI", name, []) for name in ("CH1", "C1", "V_ref", "Vref", "Cdc", "f_sw", "Tl", "I_max", "T_load", "")),
        *(("IM", name, []) for name in ("Lm", "Lls", "R_load", "psi_f", "speed_kd", "T_ref", "speed_max")),
        *(("PMSM", name, []) for name in ("Rr", "Ls", "I_ref", "Vd_ref", "psi_ref")),
    ],
)
def test_a_hint_never_leads_to_another_quantity(plant, name, right):
    assert meant(name, list(PLANTS[plant].parameters)) == right
