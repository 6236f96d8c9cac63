"""The example of a buck converter, with its controllers and its agent."""

import runpy
from pathlib import Path

import gymnasium as gym
import pytest

import csmc_baselines
from csmc_gym import simulate
from csmc_gym.model.registry import unregister_plant

EXAMPLE = Path(__file__).parents[2] / "examples" / "buck.py"


@pytest.fixture(autouse=True)
def forget():
    yield
    unregister_plant("Buck")


def test_both_controllers_hold_the_voltage_with_the_duty_of_each_mode():
    runpy.run_path(str(EXAMPLE))
    for policy in ("buck-pi", "buck-smc"):
        for R in (4, 25):
            env = gym.make("Buck-Duty-v0", scenario={"duration": 4e-3}, params={"R": R})
            end = simulate(env, csmc_baselines.make(policy, env), seed=0).window(3.5e-3)
            duty = 0.25 * min((2 * 47e-6 / (R * 10e-6) / 0.75) ** 0.5, 1)
            assert end.metrics()["max_error"] < 0.04
            assert (1 + end["action"].mean()) / 2 == pytest.approx(duty, rel=0.005)
            assert (end["i"].min() == 0) == (R > 12.5)


@pytest.mark.extended
def test_the_script_trains_an_agent_that_beats_the_tuned_controllers():
    result = runpy.run_path(str(EXAMPLE), run_name="__main__")["result"]
    *tuned, agent = (result[label] for label in result)
    assert all(agent["rmse"] < each["rmse"] < 0.05 for each in tuned)
    assert not agent["trips"]
