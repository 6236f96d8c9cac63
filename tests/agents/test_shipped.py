"""What the docs claim about the shipped agents."""

import re
from pathlib import Path

import pytest

import csmc_agents
from csmc_agents.training.recipe import complete, read_recipe
from csmc_baselines import compare, evaluate, tune

pytestmark = pytest.mark.extended

MANUAL = Path(__file__).parents[2] / "docs"
NO_HYSTERESIS = {"params": {"hysteresis": 0}}


def paper_rmse(policies, **keywords):
    result = evaluate("VSI", policies, episodes=1, scenario="paper", start=1e-3, tune=True, **keywords)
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
    if name.startswith("vsi-") and name != "vsi-d0-large":
        assert recipe.env["mismatch"].keys() == {"L", "C"}


@pytest.mark.parametrize(("name", "most"), [("vsi-d0", 0.8), ("vsi-d0-large", 0.7)])
def test_a_d0_agent_on_the_papers_test(name, most):
    result = compare("VSI", [csmc_agents.load(name)], delay=1)
    assert result.window == pytest.approx((1e-3, 75e-3))
    assert result[name]["rmse"] <= most


def test_the_headline_table_gives_the_figures_of_tuned_baselines():
    printed = dict(
        re.findall(r"(?m)^\| `([\w-]+)` +\| \w+ +\| +([\d.]+) ", (MANUAL / "adaptive-d0.md").read_text("utf-8"))
    )
    agents = [csmc_agents.load(name) for name in ("vsi-d0", "vsi-d0-small", "vsi-d0-large")]
    for name, rmse in paper_rmse(["zcsa", "d0-rule", "deadbeat", *agents]).items():
        # The loops are chaotic, so another processor's rounding moves the figures a little.
        assert float(printed[name]) == pytest.approx(rmse, rel=0.03), name


def test_vsi_d0_fits_a_microcontroller(agent):
    assert agent.multiply_adds <= 1500
    assert agent.activation == "relu"


@pytest.mark.parametrize("keywords", [{}, {"mismatch": {"L": 0.7}}, {"mismatch": {"L": 1.3}}], ids=str)
def test_vsi_d0_beats_the_tuned_rule_on_unseen_episodes(agent, keywords):
    result = evaluate("VSI", [agent, "d0-rule"], episodes=256, tune=True, **keywords)
    assert result["vsi-d0"]["trips"] == 0
    assert result["vsi-d0"]["rmse"] < result["d0-rule"]["rmse"]
    if not keywords:
        assert result.win_rate("vsi-d0", "d0-rule") >= 0.95


def test_vsi_d0_small_beats_the_tuned_rule_on_realistic_hardware():
    keywords = {"pulse_order": "centred", "hardware": True}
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


def test_with_the_papers_hysteresis_im_d0_has_less_ripple_than_the_tuned_baselines():
    brief = {"episodes": 4, "metric": "torque_ripple"}
    rivals = {name: tune("IM", name, **brief).policy for name in ("zcsa", "d0-rule")}
    result = evaluate("IM", {"im-d0": csmc_agents.load("im-d0"), **rivals}, episodes=32)
    agent, rule = result["im-d0"], result["d0-rule"]
    assert agent["trips"] == 0
    assert agent["torque_ripple"] < min(rule["torque_ripple"], result["zcsa"]["torque_ripple"] / 2)
    assert agent["speed_error"] < 1.05 * rule["speed_error"]


def test_without_hysteresis_its_successor_comes_near_the_tuned_rule():
    rivals = {name: tune("IM", name, episodes=4, **NO_HYSTERESIS).policy for name in ("zcsa", "d0-rule")}
    result = evaluate("IM", {"agent": csmc_agents.load("im-d0-no-hysteresis"), **rivals}, episodes=32, **NO_HYSTERESIS)
    assert result["agent"]["trips"] == 0
    assert result["agent"]["rmse"] < min(1.15 * result["d0-rule"]["rmse"], result["zcsa"]["rmse"] / 2)


def test_the_successor_starts_the_motor_from_rest():
    agent = csmc_agents.load("im-d0-no-hysteresis")
    [result] = evaluate("IM", [agent], episodes=1, scenario="paper", start=0.4, **NO_HYSTERESIS).values()
    assert result["trips"] == 0
    assert result["speed_error"] < 0.1


def test_npc_vector_matches_a_tuned_mpc_and_switches_less():
    agent, tuned = csmc_agents.load("npc-vector"), "mpc:balance=1620,price=0.0249"
    result = evaluate("NPC", [agent, tuned], episodes=64, **agent.keywords)
    ours, rival = result["npc-vector"], result[tuned]
    assert ours["trips"] == 0
    assert ours["reward"] == pytest.approx(rival["reward"], abs=0.003)
    assert ours["switching_frequency"] < rival["switching_frequency"]
    assert ours["v_np_peak"] < 1.15 * rival["v_np_peak"]
