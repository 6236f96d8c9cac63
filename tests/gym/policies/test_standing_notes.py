"""Notes on how an environment is set up."""

import gymnasium as gym
import pytest

import csmc_gym
from csmc_gym.base import collected_notes


@pytest.mark.filterwarnings("ignore:The operating point .* needs a voltage")
@pytest.mark.parametrize(("made", "configured"), [(100, 600), (600, 100)])
def test_a_trace_has_the_notes_of_what_was_configured(made, configured):
    env = gym.make("VSI-cSMC-v0", scenario={"duration": 1e-4}, params={"V_bus": made})
    env.unwrapped.configure(params={"V_bus": configured})
    notes = csmc_gym.simulate(env, lambda observation: [0.0], seed=0).info["notes"]
    assert any("Raise V_bus" in text for text in notes) == (configured == 100)


@pytest.mark.filterwarnings("ignore:The realistic set takes 15% of this short period")
@pytest.mark.parametrize(
    ("keywords", "told"),
    [
        ({}, False),
        ({"preset": "gan-48v"}, True),
        ({"preset": "gan-48v", "dead_time": 2e-8}, True),
        ({"preset": "gan-48v", "dead_time": 2e-8, "scenario": {"base": "random", "effects": {"min_pulse": 0}}}, False),
    ],
)
def test_the_realistic_set_says_when_it_is_too_slow(keywords, told):
    with collected_notes() as notes:
        gym.make("VSI-Duty-v0", hardware=True, **keywords)
    assert any("15% of this short period" in text for text in notes) == told
