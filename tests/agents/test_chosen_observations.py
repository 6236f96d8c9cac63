"""An agent with a chosen observation, from its recipe to its export, and next to the baselines."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import csmc_agents
import csmc_baselines
import csmc_gym
from csmc_agents import storage
from csmc_agents.training.recipe import complete

ID, SHORT, CHOICE = "VSI-cSMC-v0", {"duration": 1e-3}, ("d", "sigma_abs", "si_I_ref", "privileged_L")


@pytest.fixture
def agent():
    layers, keywords = [(np.array([[-0.5, 0.01]]), np.zeros(1))], {"observations": list(CHOICE)}
    return csmc_agents.Agent(
        name="a", env_id=ID, observation_names=CHOICE, inputs=CHOICE[1:3], layers=layers, keywords=keywords
    )


def test_each_policy_sees_what_it_needs_on_the_same_episodes(agent):
    def same(seen):
        return agent.predict(seen)[0]

    known = {"zcsa": "zcsa", "object": csmc_baselines.make("zcsa", gym.make(ID)), "old": csmc_agents.load("vsi-d0")}
    policies = {"agent": agent, "function": same, "pair": (gym.make(ID, observations=CHOICE), same), **known}
    result = csmc_baselines.evaluate(ID, policies, episodes=2, observations=CHOICE, **SHORT)
    plain = csmc_baselines.evaluate(ID, {"agent": agent, "pair": policies["pair"], **known}, episodes=2, **SHORT)
    assert result["agent"] == result["function"] == result["pair"]
    assert dict(plain) == {label: result[label] for label in plain}

    study = {"base": "random", "options": {"observations": ["d"]}, **SHORT}
    swept = csmc_baselines.sweep(ID, [agent, "zcsa"], episodes=2, scenario=study, workers=1, progress=False)
    assert list(swept["rmse"]) == [*result.episodes["agent"]["rmse"], *result.episodes["zcsa"]["rmse"]]
    compared = csmc_baselines.compare(ID, [agent, "zcsa"], seed=result.seeds[0], scenario=study)
    assert [compared[name]["rmse"] for name in ("a", "zcsa")] == pytest.approx(swept["rmse"][::2], rel=1e-2)


def test_a_policy_refuses_other_observations(agent):
    plain, chosen = gym.make(ID), gym.make(ID, observations=CHOICE)
    with pytest.raises(ValueError, match="chosen_observations"):
        csmc_gym.simulate(plain, agent)
    with pytest.raises(ValueError, match="made for other observations"):
        csmc_baselines.make("d0-rule", plain).check_env(gym.make(ID, observations=plain.observation_names[::-1]))
    with pytest.raises(ValueError, match=r"reads .*u_eq_re.*add them"):
        csmc_baselines.make("d0-rule", chosen)


def test_a_recipe_keeps_the_choice_and_gives_privileged_entries_to_a_critic_or_a_teacher():
    keys = {"id": ID, "algo": "fast-ppo", "env": {"observations": CHOICE}}
    assert complete(keys).env["observations"] == complete(keys).inputs == list(CHOICE)
    assert complete(keys | {"critic_inputs": CHOICE}).inputs == list(CHOICE[:3])


@pytest.mark.filterwarnings("ignore:a was trained with the paper's pulse order")
def test_privileged_inputs_are_neither_exported_nor_shipped(agent, tmp_path, monkeypatch):
    header, source = sorted(csmc_agents.export(agent, tmp_path), reverse=True)
    assert "float I_ref;" in header.read_text()
    assert "The network reads sigma_abs, si_I_ref." in header.read_text()
    assert "in->I_ref" in source.read_text()
    teacher = replace(agent, inputs=CHOICE[2:])
    for form in "c", "onnx":
        with pytest.raises(ValueError, match="reads privileged_L"):
            csmc_agents.export(teacher, tmp_path / "teacher", format=form)
    teacher.save(tmp_path / "teacher.npz")
    assert csmc_agents.load(tmp_path / "teacher.npz").chosen_observations == CHOICE
    monkeypatch.setattr(storage, "SHIPPED", tmp_path)
    with pytest.raises(ValueError, match="reads privileged_L"):
        csmc_agents.load("teacher")
