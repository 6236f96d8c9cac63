import gymnasium as gym
import numpy as np
import pytest

from csmc_baselines import sweep
from csmc_gym.base import collected_notes
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.experiment.feasibility import shortfalls
from csmc_gym.model import PLANTS
from csmc_gym.plants.vsi import VSI

STEADY = {"duration": 0.01}


def found(plant, members=None, scenario=STEADY, **keywords):
    return shortfalls(
        Experiment(PLANTS.get(plant, plant), "Duty", {"scenario": scenario, **keywords}, members).unchecked
    )


# The amplitudes are those of each machine's equivalent circuit, worked out apart from the package.
@pytest.mark.parametrize(
    ("plant", "preset", "params", "voltage"),
    [
        ("VSI", "vsi-10kva", {}, 311.3),
        ("RLE", "rle-servo-24v", {}, 12.11),
        ("PMSM", "servo-2kw", {}, 283.8),
        ("Grid", "grid-400v-10kva", {"P_in": 6500, "Q_ref": 4000}, 355.1),
        ("FourLeg", "ups-230v", {}, 327.2),
    ],
)
def test_too_little_voltage_is_told_from_where_it_begins(plant, preset, params, voltage):
    enough, short = (found(plant, preset=preset, params=params | {"V_bus": k * 3**0.5 * voltage}) for k in (1, 0.99))
    assert not enough and list(short) == ["voltage"] and "Raise V_bus" in short["voltage"].text


def test_ripple_is_told_when_it_passes_the_current():
    def at(Ts):  # ideal PWM leaves 2.513 A at 3.33 µs, beside a current of 7.07 A
        return found("VSI", preset="gan-48v", params={"Ts": Ts})

    assert not at(9e-6) and "shorten Ts" in at(10e-6)["ripple"].text
    assert not found("VSI", params={"I_ref": 0})


def test_an_event_is_named_unless_the_episode_ends_before_it():
    scenario = {"duration": 0.02, "params": {"R_load": 1}, "events": [{"t": 0.01, "I_ref": 70}]}
    assert "event that sets I_ref by 0.01 s" in found("VSI", scenario=scenario)["current"].text
    assert not found("VSI", scenario=scenario, duration=0.005)
    assert not found("VSI", scenario=STEADY | {"events": [{"t": 0, "I_ref": 5}]}, params={"I_ref": 70})


def test_members_and_mismatch_count():
    assert found("VSI", 4, params={"R_load": np.array([5, 5, 5, 20])})["voltage"].share == 0.25
    assert "voltage" in found("VSI", mismatch={"V_bus": 0.3})


def test_a_torque_out_of_reach_is_told():
    assert not found("PMSM", control="torque", params={"T_ref": -100})
    assert "T_ref = -500" in found("PMSM", control="torque", params={"T_ref": -500})["T_ref"].text


def test_a_users_plant_has_its_references_held_against_the_trip():
    class Mine(VSI):
        pass

    assert not found(Mine) and "I_ref = 70 A is above i_trip" in found(Mine, params={"I_ref": 70})["I_ref"].text


@pytest.mark.filterwarnings("ignore:After the scenario's event that sets R_load .* needs a voltage")
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_making_an_environment_gives_the_note(make):
    with collected_notes() as notes:
        make("VSI-Duty-v0", scenario="paper", params={"V_bus": 300})
    assert len(notes) == 1 and notes[0].startswith("After the scenario's event that sets R_load")


def test_a_refusal_names_the_event_that_caused_it():
    with pytest.raises(ValueError, match=r"event that sets V_bus by 0\.06 s: V_bus must lie between"):
        gym.make("Grid-Duty-v0", scenario="paper", params={"v_max": 690})


def test_random_links_can_make_a_higher_grid_voltage():
    envs = gym.make_vec("Grid-Duty-v0", 200, params={"V_grid": 391.9, "f_grid": 60})
    envs.reset(seed=0)
    assert envs.signals["V_bus"].min() > 1.05 * 391.9 * 3**0.5


@pytest.mark.filterwarnings("ignore:In one or more cases of the sweep, the operating point .* needs a voltage")
def test_a_sweep_gives_one_note_for_all_its_cases():
    grid = {"R_load": [5, 20, 30]}
    notes = sweep("VSI", "pi", grid=grid, scenario={"duration": 1e-3}, workers=1, progress=False).notes
    assert len(notes) == 1 and "one or more cases" in notes[0] and "R_load = 30" in notes[0]


@pytest.mark.filterwarnings("ignore:After the scenario's event that sets V_grid .* has nowhere to go")
def test_a_grid_outage_is_told_in_words_and_not_as_an_endless_voltage():
    outage = {"duration": 0.02, "params": {"P_in": 2000}, "events": [{"t": 0.01, "V_grid": 0}]}
    with collected_notes() as notes:
        gym.make("Grid-Duty-v0", scenario=outage)
    assert ["P_in = 2 kW has nowhere to go" in note for note in notes] == [True]
