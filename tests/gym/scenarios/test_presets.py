import pytest

import csmc_agents
import csmc_baselines
import csmc_gym
from csmc_agents.training.recipe import complete
from csmc_gym.engine.kernels.bridge import DELAY
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.model import PLANTS


def nominal(plant="PMSM", **keywords):
    return Experiment(PLANTS[plant], "Duty", keywords).unchecked.nominal()


@pytest.mark.parametrize(("name", "preset"), csmc_gym.presets().items())
def test_a_preset_says_what_it_is_and_sets_its_parameters(name, preset):
    assert preset["description"] and preset["source"] and set(preset["ours"]) <= set(preset["params"])
    assert name in csmc_gym.presets(f"{preset['plant']}-Duty-v0")
    config = Experiment(PLANTS[preset["plant"]], "Duty", {"preset": name}).unchecked
    values = config.nominal()
    assert all(values[key] == value for key, value in preset["params"].items() if key != "T_ref")
    assert config.structure[DELAY] == preset["delay"] and not config.structure.pinned


def test_a_preset_ranks_above_the_defaults_and_below_the_scenario(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('preset = "servo-2kw"\nbase = "rated"\n[params]\nRs = 4\nLd = 0.03')
    values = nominal(scenario=study, params={"Ld": 0.04})
    assert (values["Lq"], values["Rs"], values["Ld"]) == (0.051, 4, 0.04)
    assert nominal(scenario=study, preset="synrm-7kw")["Lq"] == 6.2e-3


def test_rated_can_be_cut_short_or_given_other_events():
    def schedule(**study):
        return Experiment(
            PLANTS["IM"], "Duty", {"preset": "im-2kw", "scenario": {"base": "rated", **study}}
        ).unchecked.schedule

    assert schedule(duration=0.2)["T_load"][-1].tolist() == [1, 14.6, 0]
    assert list(schedule(events=[{"t": 1, "speed_ref": 5}])) == ["speed_ref"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"preset": "servo"}, "did you mean 'servo-2kw'"),
        ({"preset": "im-2kw"}, "for the plant IM"),
        ({"preset": ["servo-2kw"]}, "unknown preset"),
        ({"scenario": "rated"}, "needs a preset"),
    ],
)
def test_a_wrong_preset_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        nominal(**keywords)


def test_changing_the_listing_changes_no_preset():
    csmc_gym.presets("PMSM")["servo-2kw"]["params"]["Rs"] = 99
    assert nominal(preset="servo-2kw")["Rs"] == 3.6


def test_compare_shows_a_preset_at_its_operating_point():
    result = csmc_baselines.compare("RLE", "pi", preset="rle-servo-24v")
    assert result.window == (0.025, 0.05)
    assert result["pi"]["rmse"] == pytest.approx(0.2739, rel=0.05)  # the ripple of ideal PWM, from its spectrum


def test_recipes_agents_sweeps_and_exports_take_a_preset(tmp_path):
    name = "rle-servo-24v"
    assert complete({"id": "RLE-Duty-v0", "env": {"preset": name}}).env == {"preset": name}
    assert csmc_agents.train("RLE-Duty-v0", algo="fast-ppo", steps=1, preset=name).keywords == {"preset": name}
    table = csmc_baselines.sweep("RLE", "pi", grid={"preset": [name]}, scenario="rated", workers=1, progress=False)
    assert table["preset"][0] == name and table["rmse"][0] == pytest.approx(0.2739, rel=0.05)
    header, _ = csmc_agents.export("pi", tmp_path, plant="RLE", preset=name, scenario="rated")
    assert "L = 200 uH" in header.read_text() and "CSMC_DELAY 1.0f" in header.read_text()


@pytest.mark.extended
@pytest.mark.parametrize(("name", "preset"), csmc_gym.presets().items())
def test_random_episodes_of_a_preset_never_trip_its_pwm_baselines(name, preset):
    pairs = {"IM": ["foc", "deadbeat"], "Grid": ["pi", "energy-smc"], "FourLeg": ["pr", "feedback-smc"]}
    plant = preset["plant"]
    result = csmc_baselines.evaluate(plant, pairs.get(plant, ["pi", "deadbeat"]), preset=name, episodes=300)
    assert [means["trips"] for means in result.values()] == [0, 0] and not result.notes
