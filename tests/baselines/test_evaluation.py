import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import csmc_gym
from csmc_baselines import evaluate, make
from csmc_baselines.comparing.evaluation import bootstrap_intervals, nominal_and_mismatched
from csmc_baselines.making.registry import controllers_for
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.model.registry import PLANTS

BUILT_IN = [name for name, plant in PLANTS.items() if plant.__module__.startswith("csmc_gym.plants")]
# The current that sbi's ripple adds is enough to trip it, in some episodes only.
TIGHT = {"params": {"i_trip": 30, "I_ref": 27}, "episodes": 40}


@pytest.fixture(scope="module")
def result():
    return evaluate("VSI", ["d0-rule", "zcsa", "zcsa"], episodes=40)


def test_an_episode_is_the_one_that_its_seed_gives_a_single_environment(result):
    assert result.seeds == range(2**32, 2**32 + 40)
    env = gym.make("VSI-cSMC-v0")
    value, seed = result.worst["zcsa"]["rmse"]
    assert value == result.episodes["zcsa"]["rmse"].max()
    traced = csmc_gym.simulate(env, make("zcsa", env), seed).metrics(start=1e-3)
    for metric in ("rmse", "max_error", "switching_frequency"):
        assert result.episodes["zcsa"][metric][result.seeds.index(seed)] == pytest.approx(traced[metric], rel=0.01)


def test_policies_meet_the_same_episodes(result):
    assert result["zcsa"] == result["zcsa (2)"]
    assert result.win_rate("zcsa", "zcsa (2)") == 0
    assert result.win_rate("d0-rule", "zcsa") == result.win_rate("d0-rule", "zcsa", "reward") == 1
    assert result["zcsa"]["rmse"] == result.episodes["zcsa"]["rmse"].mean()
    assert result.worst["zcsa"]["reward"][0] == result.episodes["zcsa"]["reward"].min()


def test_intervals_agree_with_student():
    sample = np.random.default_rng(1).normal(3, 2, 400)
    expected = stats.t.interval(0.95, 399, sample.mean(), stats.sem(sample))
    assert bootstrap_intervals(sample[None])[0] == pytest.approx(expected, abs=0.02)


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=8))
def test_intervals_lie_within_the_sample(values):
    low, high = bootstrap_intervals(np.array([values]))[0]
    assert min(values) - 1e-6 <= low <= high <= max(values) + 1e-6


@pytest.mark.filterwarnings("ignore:Every random episode has the I_ref that you set")
def test_a_trip_never_flatters():
    result = evaluate("VSI", ["sbi", "zcsa"], start=0, **TIGHT)
    episodes = result.episodes["sbi"]
    tripped = episodes["tripped"]
    assert 0 < result["sbi"]["trips"] == tripped.sum() < 40
    assert np.all(np.isinf(episodes["rmse"]) == tripped) and result["sbi"]["rmse"] == np.inf
    assert np.isnan(result["sbi"]["switching_frequency"]) and np.isnan(result.intervals["sbi"]["rmse"][0])
    assert result.win_rate("sbi", "zcsa", "switching_frequency") == np.mean(~tripped)

    episode = int(tripped.argmax())
    env = gym.make(result.ids["sbi"], params=TIGHT["params"])
    policy, (observation, _), total, ended = make("sbi", env), env.reset(seed=result.seeds[episode]), 0.0, False
    while not ended:
        observation, reward, ended, _, _ = env.step(policy.predict(observation)[0])
        total += reward
    assert episodes["reward"][episode] == pytest.approx(total / 1000)


@pytest.mark.filterwarnings("ignore:Every random episode has the I_ref that you set")
@pytest.mark.filterwarnings("ignore:The operating point .* needs a current")
def test_a_trip_does_not_shorten_a_penalty():
    early = {"params": {"i_trip": 20, "I_ref": 27}, "episodes": 2, "reward": lambda r: -1.0}
    assert evaluate("VSI", "sbi", start=0, **early)["sbi"]["reward"] == pytest.approx(-1)
    assert evaluate("VSI", "sbi", start=0.01, **early)["sbi"]["reward"] == -np.inf


def test_an_environment_brings_its_keywords_and_a_function_is_a_policy():
    env = gym.make("VSI-cSMC-v0", mismatch={"L": 0.7}, duration=0.004)
    ours = evaluate(env, {"mine": lambda observation: np.array([-0.5])}, episodes=5)
    theirs = evaluate("VSI", "zcsa:d0=0.25", episodes=5, mismatch={"L": 0.7}, duration=0.004)
    assert ours["mine"] == theirs["zcsa:d0=0.25"]


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_plant_reports_its_statistics_and_accepts_the_default_mismatch(name):
    plant, (_, mismatch) = PLANTS[name], nominal_and_mismatched(Experiment(PLANTS[name]))
    baseline = next(iter(controllers_for(plant)))
    means = evaluate(name, baseline, episodes=4, mismatch=mismatch)[baseline]
    assert mismatch and all(np.isfinite(means[metric]) for metric in ("rmse", "max_error", *plant.statistics))


def test_a_scenarios_own_mismatch_is_set_against_none():
    study = {"base": "random", "mismatch": {"L": 0.7, "C": [0.9, 1.1]}}
    assert nominal_and_mismatched(Experiment(PLANTS["VSI"], None, {"scenario": study})) == (
        {"C": 1, "L": 1},
        {"C": (0.9, 1.1), "L": 0.7},
    )


def test_a_report_keeps_labels_as_text(tmp_path):
    evaluate("VSI", {"<b>$x^$": "zcsa"}, episodes=1).save_report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page and "image/png" in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"episodes": 0}, "episodes must be"),
        ({"seed": -1}, "seed must be"),
        ({"start": 0.03}, "episodes last 0.02 s"),
        ({"start": 0.01, "stop": 0.01}, "no whole period"),
        ({"mismach": {}}, "did you mean 'mismatch'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        evaluate("VSI", "zcsa", **arguments)
