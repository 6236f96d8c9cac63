import gymnasium as gym
import pytest

import csmc_baselines
from csmc_gym import register_plant, simulate
from csmc_gym.model.registry import unregister_plant
from csmc_gym.plants.vsi import VSI


@pytest.fixture(scope="module", autouse=True)
def own_plant():
    register_plant(type("Mine", (VSI,), {"__module__": __name__}))
    yield
    unregister_plant("Mine")


# 25 A in the load need 313 V or 500 V, and the bridge makes 346 V.
@pytest.mark.filterwarnings("ignore:With pi, the bridge is at its voltage limit")
@pytest.mark.filterwarnings("ignore:Some episodes end with a need for more voltage")
@pytest.mark.parametrize(("load", "short"), [(12.5, False), (20, True)])
def test_a_users_plant_that_runs_out_of_voltage_gets_a_note(load, short):
    keywords = {"scenario": {"duration": 0.01}, "params": {"R_load": load}}
    env = gym.make("Mine-Duty-v0", **keywords)
    trace = simulate(env, csmc_baselines.make("pi", env), seed=0)
    for notes in (trace.info["notes"], csmc_baselines.evaluate("Mine", "pi", episodes=2, **keywords).notes):
        assert any("raise V_bus" in text for text in notes) == short
