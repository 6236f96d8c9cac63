"""Sweeps whose cases are different machines."""

import gymnasium as gym
import pytest

from csmc_baselines import evaluate, sweep


def swept(grid, target="VSI", **keywords):
    return sweep(target, "deadbeat", grid=grid, workers=1, progress=False, **keywords)


def evaluated(**keywords):
    return evaluate("VSI", "deadbeat", episodes=1, **keywords)["deadbeat"]["rmse"]


@pytest.mark.filterwarnings("ignore:The realistic set takes 15% of this short period")
def test_each_preset_gets_sensors_of_its_own_size():
    presets, keywords = (
        ["gan-48v", "vsi-10kva"],
        {"hardware": True, "duration": 0.01, "dead_time": 1e-8, "min_pulse": 0},
    )
    result = swept({"preset": presets}, **keywords)
    assert list(result["rmse"]) == [evaluated(preset=preset, **keywords) for preset in presets]
    assert "sized for each case" in result.conditions["hardware"] and result.conditions["dead_time"] == 1e-8


def test_a_swept_study_keeps_its_own_effects(tmp_path):
    (study := tmp_path / "a.toml").write_text('base = "paper"\n[effects]\ndead_time = 1e-6\n')
    result = swept({"scenario": ["paper", str(study)]}, hardware=True, duration=4e-3)
    keywords = {"scenario": "paper", "hardware": True, "duration": 4e-3}
    assert list(result["rmse"]) == [evaluated(**keywords), evaluated(dead_time=1e-6, **keywords)]


def test_every_cell_plays_the_same_scenario():
    """With two ratings changed, an environment would size the scenario, and with one it would not."""
    result = swept({"V_bus": [599, 600, 601]}, scenario="paper", params={"i_trip": 100})
    assert result["rmse"].max() < 1.01 * result["rmse"].min()
    assert result.conditions["params"]["V_bus"] == "swept" and result.conditions["params"]["R_load"] == 5


def test_a_swept_study_goes_over_an_environment_and_under_the_keywords(tmp_path):
    (study := tmp_path / "a.toml").write_text('base = "random"\n[params]\nL = 1e-3\nC = 1e-5\n')
    env = gym.make("VSI-Duty-v0", params={"L": 5e-3})
    result = swept({"scenario": [study]}, env, params={"C": 3e-5})
    assert result["rmse"][0] == evaluated(params={"L": 1e-3, "C": 3e-5})


def test_hardware_can_be_swept():
    assert list(swept({"hardware": [False, True]})["rmse"]) == [evaluated(), evaluated(hardware=True)]
