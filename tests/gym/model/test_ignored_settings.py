import pytest

from csmc_gym.base import Note, collected_notes
from csmc_gym.model import PLANTS
from csmc_gym.model.declarations import check_declarations
from csmc_gym.plants.vsi import VSI


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_levels", 3), ("dead_time", 1e-6), ("Ts", 1e-4), ("L", 1e-3), ("sensors", {}), ("f_sw", 2e4), ("DELAY", 0)],
)
def test_an_attribute_that_looks_like_a_setting_gets_a_note(name, value):
    for members in ({name: value}, {"__init__": lambda self: setattr(self, name, value)}):
        with pytest.warns(Note, match=rf"ignores the attribute VSI\.{name}: "):
            check_declarations(type("Mine", (VSI,), members))


def test_helpers_and_real_settings_get_none():
    members = {"_dead_time": 1e-6, "gain": 2, "delay": 0, "Ts": 20e-6, "phases": staticmethod(abs)}
    with collected_notes() as notes:
        for plant in (*PLANTS.values(), type("Mine", (VSI,), members)):
            check_declarations(plant)
    assert not notes
