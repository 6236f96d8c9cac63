"""Options, curricula and snapshots through the SB3 adapter, against a DummyVecEnv of single environments."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

import csmc_agents

ID, SHORT = "VSI-cSMC-v0", {"duration": 20 * 20e-6}


def story(envs):
    def steps(count):
        for _ in range(count):
            observations, rewards, _, infos = envs.step(np.zeros((3, 1), np.float32))
            told.append((observations, rewards, [info.get("end_reason") for info in infos], [*envs.reset_infos]))

    envs.seed(0)
    envs.set_options([{}, {"params": {"R_load": 7}}, {}])
    told = [envs.reset(), [*envs.reset_infos]]
    steps(5)
    envs.env_method("configure", mismatch={"L": (0.5, 1.5)}, switching_weight=0.25, indices=[0, 1])
    steps(25)
    saved = envs.env_method("get_state")
    steps(3)
    told.append(envs.env_method("set_state", saved[0], indices=2))
    steps(15)
    told.append(envs.env_method("set_state", saved[1]))
    steps(15)
    return [*told, envs.get_attr("parameters"), envs.env_method("reset", options={"state": {"i": 3}}, indices=1)]


def test_members_are_steered_as_single_environments_are():
    dummy = DummyVecEnv([lambda: gym.make(ID, **SHORT)] * 3)
    np.testing.assert_equal(story(csmc_agents.make_vec_env(ID, 3, **SHORT)), story(dummy))


@pytest.mark.parametrize("name", ["mismatch", "dead_time", "switching_weight", "R_load", "parameters", "np_random"])
def test_set_attr_refuses_what_it_cannot_change(name):
    with pytest.raises(ValueError, match="keywords"):
        csmc_agents.make_vec_env(ID, 2).set_attr(name, 1)
