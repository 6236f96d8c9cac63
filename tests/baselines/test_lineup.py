import gymnasium as gym
import pytest
from stable_baselines3 import PPO

from csmc_baselines import compare


def test_an_environment_brings_its_tables_and_later_keywords_join_them():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make("VSI-cSMC-v0", params={"L": 4e-3}, duration=1e-3))
    parameters = compare(env, "zcsa", params={"C": 1e-5}).traces["zcsa"].info["parameters"]
    assert (parameters["L"], parameters["C"]) == (4e-3, 1e-5)


def test_a_time_limit_is_kept_unless_it_counts_the_steps_of_another_wrapper():
    trace = compare(gym.make("VSI-cSMC-v0", max_episode_steps=100), "zcsa").traces["zcsa"]
    assert trace.t[-1] == pytest.approx(100 * 20e-6)
    skipping = gym.wrappers.MaxAndSkipObservation(gym.make("VSI-cSMC-v0"), 2)
    with pytest.raises(ValueError, match="TimeLimit"):
        compare(gym.wrappers.TimeLimit(skipping, 100), lambda _: [0.0])


def test_a_study_file_can_be_the_target(tmp_path):
    (tmp_path / "study.toml").write_text('plant = "RLE"\nduration = 1e-3\n')
    assert compare(tmp_path / "study.toml", "pi").traces["pi"].t[-1] == pytest.approx(1e-3)


def test_an_sb3_model_runs_on_the_id_that_it_holds():
    model = PPO("MlpPolicy", gym.make("VSI-Duty-v0"))
    with pytest.warns(UserWarning, match="Nothing ran on VSI-zCSA-v0"):
        assert compare("VSI-zCSA-v0", model, duration=1e-4).traces["PPO"].info["id"] == "VSI-Duty-v0"
    with pytest.raises(ValueError, match="not for RLE"):
        compare("RLE", model)
