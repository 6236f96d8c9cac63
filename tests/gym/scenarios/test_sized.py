import gymnasium as gym
import numpy as np
import pytest

import csmc_gym
from csmc_gym.base import collected_notes
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.experiment.feasibility import shortfalls
from csmc_gym.model import PLANTS

SMALL_MOTOR = {"Ld": 719e-6, "Lq": 719e-6, "Rs": 11.7, "psi_f": 0.0211, "pole_pairs": 2, "V_bus": 42, "i_trip": 4}


def config(plant, members=None, **keywords):
    return Experiment(PLANTS[plant], "Duty", keywords, members).unchecked


def last(config, name):
    _, fixed, share = config.schedule[name][-1]
    return fixed + share * config.nominal()[name]


@pytest.mark.parametrize("plant", ["VSI", "RLE", "PMSM", "Grid", "FourLeg"])
def test_no_scenario_asks_too_much_of_the_default_machine_or_of_a_preset(plant):
    for preset in [None, *csmc_gym.presets(plant)]:
        for scenario in ["random", *PLANTS[plant].scenarios, *["rated"] * bool(preset)]:
            assert shortfalls(config(plant, preset=preset, scenario=scenario)) == {}, (preset, scenario)


@pytest.mark.parametrize("plant", ["VSI", "RLE", "PMSM", "Grid", "FourLeg"])
@pytest.mark.parametrize(("volts", "amps"), [(0.1, 0.3), (3, 20)])
def test_a_scaled_copy_of_the_default_machine_gets_the_scaled_scenario(plant, volts, amps):
    ohms = volts / amps
    sizes = {"V": volts, "Wb": volts, "A": amps, "Ω": ohms, "H": ohms, "F": 1 / ohms, "W": volts * amps}
    sizes["var"] = sizes["W"]
    parameters = PLANTS[plant].parameters
    built = [n for n, p in parameters.items() if p.kind == "component" or n == "i_trip"]
    params = {n: parameters[n].default * sizes.get(parameters[n].unit, 1) for n in built}
    default, scaled = config(plant, scenario="paper"), config(plant, scenario="paper", params=params)
    for name, value in default.nominal().items():
        if plant != "FourLeg" or name in ("V_ref", "R_a", "R_b", "R_c"):
            assert scaled.nominal()[name] == pytest.approx(value * sizes.get(parameters[name].unit, 1), rel=0.02), name
    for name in default.schedule:
        assert last(scaled, name) == pytest.approx(last(default, name) * sizes.get(parameters[name].unit, 1), rel=0.02)


@pytest.mark.parametrize("params", [{"i_trip": 1000}, {"V_bus": 500, "L": 1e-3}, {"L": 1e-3, "C": 1e-5, "r": 0.1}])
def test_an_experiment_on_the_default_machine_keeps_the_scenario_as_written(params):
    changed = config("VSI", scenario="paper", params=params)
    assert (changed.nominal()["I_ref"], last(changed, "I_ref"), last(changed, "R_load")) == (25, 15, 10)


def test_what_the_user_states_is_never_scaled():
    own = {"base": "steps", "params": {"Id_ref": -0.1}, "events": [{"t": 0.01, "Iq_ref": 0.7}]}
    fitted = config("PMSM", scenario=own, params=SMALL_MOTOR | {"speed": 251})
    assert (fitted.nominal()["Id_ref"], fitted.nominal()["speed"], last(fitted, "Iq_ref")) == (-0.1, 251, 0.7)
    assert 0.2 < fitted.nominal()["Iq_ref"] < 1 and not shortfalls(fitted)


def test_a_heavy_motor_gets_the_time_to_reach_its_speed():
    fitted = config("IM", preset="im-500hp", scenario="paper")
    assert (fitted.longest_episode() * 500e-6, fitted.start_up(4), last(fitted, "T_load")) == (4, 1.6, 0.15 * 1980)


@pytest.mark.filterwarnings("ignore:The machines that run together would each get other values of R_load")
def test_members_get_the_events_that_they_would_get_alone_or_a_note():
    def fitted(members=None, **params):
        return config("VSI", members, preset="vsi-10kva", scenario="paper", params=params)

    alone = [last(fitted(I_ref=current), "I_ref") for current in (15, 20)]
    with collected_notes() as notes:
        assert last(fitted(2, I_ref=np.array([15, 20])), "I_ref") == pytest.approx(alone) and not notes
        gym.make_vec("VSI-Duty-v0", 2, preset="vsi-10kva", scenario="paper", params={"I_ref": np.array([5, 20])})
    assert "other values of R_load" in notes[0]
