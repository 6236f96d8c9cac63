"""What the docs claim about the shipped agents."""

import numpy as np
import pytest

import csmc_agents
from csmc_agents.recipe import complete, read_recipe
from csmc_baselines import compare, evaluate
from csmc_gym.envs.hardware import realistic_hardware
from csmc_gym.plants.vsi import VSI

FIXED = [f"zcsa:d0={d0:.2f}" for d0 in np.arange(0, 0.51, 0.05)]


def paper_rmse(policies, **keywords):
    result = evaluate("VSI", policies, episodes=1, scenario="paper", start=1e-3, **keywords)
    return {label: metrics["rmse"] for label, metrics in result.items()}


@pytest.fixture(scope="module")
def agent():
    return csmc_agents.load("vsi-d0")


@pytest.mark.parametrize("name", csmc_agents.shipped_agents())
def test_each_comes_with_the_recipe_that_made_it(name):
    agent, recipe = csmc_agents.load(name), complete(read_recipe(name))
    assert agent.name == name
    assert agent.training["recipe"] == recipe.recorded()
    assert recipe.env.get("scenario", "random") == "random"
    if name.startswith("vsi-"):
        assert recipe.env["mismatch"].keys() == {"L", "C"}


def test_vsi_d0_on_the_papers_test(agent):
    result = compare("VSI", [agent], delay=1)
    assert result.window == pytest.approx((1e-3, 75e-3))
    assert result["vsi-d0"]["rmse"] <= 0.8


def test_vsi_d0_fits_a_microcontroller(agent):
    assert agent.multiply_adds <= 1500
    assert agent.activation == "relu"


@pytest.mark.parametrize("keywords", [{}, {"mismatch": {"L": 0.7}}, {"mismatch": {"L": 1.3}}], ids=str)
def test_vsi_d0_wins_on_unseen_episodes(agent, keywords):
    result = evaluate("VSI", [agent, "d0-rule"], episodes=1000, **keywords)
    assert result["vsi-d0"]["trips"] == 0
    assert result["vsi-d0"]["rmse"] < result["d0-rule"]["rmse"]
    if not keywords:
        assert result.win_rate("vsi-d0", "d0-rule") >= 0.95


@pytest.mark.parametrize(
    "keywords",
    [{"mismatch": {"L": 0.7}}, {"mismatch": {"L": 1.3}}, {"pulse_order": "centred"}, realistic_hardware(VSI)],
    ids=["L 0.7", "L 1.3", "centred", "hardware"],
)
def test_vsi_d0_keeps_its_lead_over_the_rule_and_every_fixed_d0(agent, keywords):
    rmse = paper_rmse([agent, "d0-rule", *FIXED], **keywords)
    assert min(rmse, key=rmse.get) == "vsi-d0"


def test_vsi_d0_small_beats_the_tuned_rule_on_realistic_hardware():
    keywords = {"pulse_order": "centred", **realistic_hardware(VSI)}
    result = evaluate("VSI", [csmc_agents.load("vsi-d0-small"), "d0-rule"], episodes=1000, tune=True, **keywords)
    assert result["vsi-d0-small"]["trips"] == 0
    assert result["vsi-d0-small"]["rmse"] <= 0.86 * result["d0-rule"]["rmse"]


def test_vsi_vector_and_vsi_duty_on_the_papers_test():
    rmse = paper_rmse([csmc_agents.load("vsi-vector"), csmc_agents.load("vsi-duty"), "mpc"])
    assert rmse["vsi-vector"] <= 1.05 * rmse["mpc"]
    assert rmse["vsi-duty"] <= 0.25


@pytest.mark.parametrize("name", ["vsi-vector", "vsi-duty"])
def test_they_never_trip(name):
    assert evaluate("VSI", [csmc_agents.load(name)], mismatch={"L": (0.7, 1.3)})[name]["trips"] == 0


@pytest.mark.parametrize("factor", [1, 0.7, 1.3])
def test_im_d0_halves_the_ripple_of_every_fixed_d0_and_holds_the_speed(factor):
    fixed = [f"zcsa:d0={d0}" for d0 in (0.5, 0.8, 0.84, 0.86, 0.88)]
    result = evaluate("IM", [csmc_agents.load("im-d0"), "d0-rule", *fixed], episodes=64, mismatch={"Rr": factor})
    agent, rule = result["im-d0"], result["d0-rule"]
    assert agent["trips"] == 0
    assert agent["torque_ripple"] < min(rule["torque_ripple"], *(result[name]["torque_ripple"] / 2 for name in fixed))
    assert agent["speed_error"] < 1.05 * rule["speed_error"]


def test_npc_vector_matches_a_tuned_mpc_and_switches_less():
    agent, tuned = csmc_agents.load("npc-vector"), "mpc:balance=1620,price=0.0249"
    result = evaluate("NPC", [agent, tuned], episodes=64, **agent.keywords)
    ours, rival = result["npc-vector"], result[tuned]
    assert ours["trips"] == 0
    assert ours["reward"] == pytest.approx(rival["reward"], abs=0.003)
    assert ours["switching_frequency"] < rival["switching_frequency"]
    assert ours["v_np_peak"] < 1.15 * rival["v_np_peak"]
