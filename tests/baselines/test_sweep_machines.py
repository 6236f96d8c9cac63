"""Sweeps whose cases are different machines."""

import gymnasium as gym
import pytest

from csmc_baselines.lineup import resolve_target
from csmc_baselines.sweeps.description import FOLLOWING, describe_sweep
from csmc_baselines.sweeps.plan import Plan
from csmc_gym.envs import realistic_hardware
from csmc_gym.plants.vsi import VSI


def planned(grid, **keywords):
    return Plan("VSI", "zcsa", grid, None, None, 1, 0, (None, None), keywords)


@pytest.mark.filterwarnings("ignore:The realistic set takes 15% of this short period")
def test_each_preset_gets_sensors_of_its_own_size():
    presets = ["gan-48v", "vsi-10kva"]
    plan = planned({"preset": presets}, hardware=True, scenario="rated", dead_time=1e-8)
    for preset, batch in zip(presets, plan.batches, strict=True):
        keywords = plan.task(*batch).keywords
        assert keywords["sensors"] == realistic_hardware(VSI, {"preset": preset})["sensors"]
        assert keywords["dead_time"] == 1e-8
    conditions = describe_sweep(plan, None)
    assert FOLLOWING in conditions["hardware"] and conditions["dead_time"] == 1e-8


def test_a_swept_study_keeps_its_own_effects(tmp_path):
    (study := tmp_path / "a.toml").write_text('base = "paper"\n[effects]\ndead_time = 1e-6\n')
    plan = planned({"scenario": ["paper", str(study)]}, hardware=True)
    assert [plan.task(*batch).config().structure.dead_time for batch in plan.batches] == [0.5e-6, 1e-6]


def test_the_report_gives_no_single_value_for_what_follows_the_machine():
    conditions = describe_sweep(planned({"V_bus": [300, 900]}, scenario="paper", params={"i_trip": 30}), None)
    assert conditions["params"]["R_load"] == conditions["events"] == FOLLOWING
    assert conditions["params"]["V_bus"] == "swept" and conditions["params"]["L"] == 2e-3


@pytest.mark.parametrize(
    ("given", "used"), [({"R_sink": 1}, {"T_ambient": 70, "R_sink": 1}), ({"T_junction": 125}, {"T_junction": 125})]
)
def test_cooling_is_merged_with_that_of_an_environment_as_with_a_studys(given, used):
    env = gym.make("VSI-Duty-v0", device="C3M0021120K", cooling={"T_ambient": 70, "R_sink": 0.2})
    assert resolve_target(env, {"cooling": given})[1]["cooling"] == used
