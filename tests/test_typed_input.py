"""What a user types, and a channel of an oscilloscope, mean the same on every path into the package."""

import json

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
from csmc_agents.training.recipe import complete, read_recipe
from csmc_baselines.sweeps import layout
from csmc_baselines.sweeps.axes import drawn_axis, grid_axis
from csmc_cli.options import Flags
from csmc_gym.engine.kernels.sample import SENSORS
from csmc_gym.envs import config_of
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.experiment.keywords import Setting
from csmc_gym.experiment.study import Study
from csmc_gym.model import parse_target
from csmc_gym.plants.vsi import VSI
from csmc_gym.scenarios import profile_source

SCOPE = "Zeit;Kanal A;Kanal B\n(ms);(V);(V)\n\n-1,0;9,0;0,5\n0,0;9,0;1,0\n2,0;9,0;1,5\n"
TABLE = 'profile = { file = "scope.csv", columns = { I_ref = "Kanal B" }, scale = { I_ref = 10 } }\n'
KNOTS = [[0, 10, 0], [0.002, 15, 0]]


@pytest.fixture
def study(tmp_path):
    (tmp_path / "scope.csv").write_text(SCOPE)
    (tmp_path / "study.toml").write_text(f'plant = "vsi-csmc-v0"\n{TABLE}')
    return tmp_path / "study.toml"


def test_a_study_and_a_recipe_find_the_file_beside_them(study):
    assert config_of(gym.make("VSI-cSMC-v0", scenario=study)).schedule["I_ref"].tolist() == KNOTS
    for env in ('[env]\nscenario = "study.toml"', f"[env.scenario]\n{TABLE}"):
        (path := study.with_name("recipe.toml")).write_text(f'id = "VSI-CSMC-V0"\n{env}')
        recipe = complete(read_recipe(path))
        assert recipe.id == "VSI-cSMC-v0"
        assert Experiment(VSI, "cSMC", json.loads(json.dumps(recipe.env))).unchecked.schedule["I_ref"].tolist() == KNOTS


def test_a_sweep_carries_the_file_and_is_known_by_its_columns_and_scale(study):
    carried = Study.read(VSI, study)
    study.write_text(study.read_text().replace("= 10", "= 20"))
    assert Study.read(VSI, study).by_content() != carried.by_content()
    assert str(study.parent) not in str(carried.by_content())
    study.with_name("scope.csv").unlink()
    assert Experiment(VSI, "cSMC", {"scenario": carried}).unchecked.schedule["I_ref"].tolist() == KNOTS


def test_a_sweep_checks_sizes_before_it_spends_memory(study, monkeypatch):
    monkeypatch.setattr(layout, "grid_axis", None)
    for grid in ({"L": "1m:2m:9000000", "C": "1u:2u:9000000"}, {"R_load": range(1, 10**30)}):
        with pytest.raises(ValueError, match="10,000,000"):
            csmc_baselines.sweep("vsi", "zcsa", grid=grid)
    monkeypatch.setattr(profile_source, "MAX_MEGABYTES", 0)
    with pytest.raises(ValueError, match="the limit is 0 MB"):
        Study.read(VSI, study)


def test_percentages_are_changes_in_keywords_flags_and_events():
    flags = Flags(
        {"mismatch": ["L=+10%", "C=±20%", "r=-10%:30%"]}, ["C=20u", "sensors.i.gain_error=±1%"], None
    ).keywords(VSI)
    events = [{"t": "1m", "V_bus": {"factor": "-10 %"}}]
    config = Experiment(VSI, "Duty", flags | {"scenario": {"duration": "2m", "events": events}}).unchecked
    factors = {row.partition("mismatch/")[2]: value for row, value in config.given.items() if "mismatch/" in row}
    assert factors == {"L": 1.1, "C": 0.8, "C/high": 1.2, "r": 0.9, "r/high": 1.3}
    assert config.schedule["V_bus"][-1].tolist() == [1e-3, 0, 0.9]
    assert config.nominal()["C"] == 20e-6
    assert dict(config.structure[SENSORS])["i"].gain_error == 0.01
    with pytest.raises(ValueError, match="give each its own"):
        _ = Experiment(VSI, "Duty", Flags({}, ["R_load=1:5k"], None).keywords(VSI)).unchecked


def test_percentages_are_changes_in_sweeps():
    mismatch = Setting(("mismatch", "L"), "")
    for text in ("-20%,0%,+20%", "-20%:20%:3", "80%:120%:3"):
        assert grid_axis("L", mismatch, text).values.tolist() == [0.8, 1, 1.2]
    for text, same in (("±10 %", (0.9, 1.1)), ("normal:+10%:5%", ("normal", 1.1, 0.05))):
        np.testing.assert_equal(*(drawn_axis("L", mismatch, each, 5, 0).values for each in (text, same)))
    with pytest.raises(ValueError, match="give each its own"):
        grid_axis("L", Setting(("params", "L"), "H"), "1,2,5mH")


def test_plants_and_ids_may_be_in_any_case():
    assert parse_target("vsi") == (VSI, None)
    assert parse_target("vsi-CSMC-V0") == (VSI, "cSMC")
    assert csmc_baselines.evaluate("vsi", [("vsi-duty-v0", "pi")], episodes=1).ids == {"pi": "VSI-Duty-v0"}
