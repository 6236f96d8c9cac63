import re
from functools import partial

import numpy as np
import pytest

from csmc_baselines import Controller, compare, evaluate, register_controller, tune
from csmc_baselines.comparing import search
from csmc_baselines.comparing.evaluation import FIRST_TEST_SEED
from csmc_gym import Parameter
from csmc_gym.base import Note

QUICK = {"duration": 4e-3, "progress": False}


@pytest.mark.parametrize(
    ("baseline", "option", "high", "conditions"),
    [("d0-rule", "gain", 2, {"delay": 1}), ("zcsa", "d0", 0.7, {"params": {"L": 5e-3, "V_bus": 800, "Ts": 5e-5}})],
)
def test_it_matches_a_brute_force_search_on_unseen_episodes(baseline, option, high, conditions):
    best = tune("VSI", baseline, **conditions, **QUICK)
    grid = [f"{baseline}:{option}={value:g}" for value in np.linspace(0, high, 15)]
    result = evaluate("VSI", [best.policy, *grid], episodes=64, duration=4e-3, **conditions)
    assert result[best.policy]["rmse"] <= 1.02 * min(result[label]["rmse"] for label in grid)
    assert best.policy == str(best) == f"{baseline}:{option}={best.options[option]:g}"


def test_the_printed_text_gives_exactly_the_score_on_seeds_that_evaluate_never_uses():
    best = tune("VSI", "pi", episodes=4, mismatch={"L": 0.7}, **QUICK)
    again = evaluate("VSI", [best.policy, "pi"], episodes=4, seed=best.seeds[0], duration=4e-3, mismatch={"L": 0.7})
    assert (again[best.policy]["rmse"], again["pi"]["rmse"]) == pytest.approx((best.score, best.untuned_score))
    assert best.score < best.untuned_score
    assert best.options.keys() == {"kp", "ki"}
    assert best.seeds[0] > FIRST_TEST_SEED + 2**20


def test_a_written_option_stays_and_a_single_episode_runs_once():
    best = tune("VSI", "pi:ki=0", scenario="paper", **QUICK)
    assert (list(best.options), len(best.seeds)) == (["kp"], 1)
    assert best.policy.startswith("pi:ki=0,kp=")


def test_it_steps_back_from_an_edge_that_its_own_episodes_do_not_show():
    best = tune("PMSM", "zcsa", progress=False)
    result = evaluate("PMSM", [best.policy, "zcsa", "zcsa:d0=0.45"], episodes=400)
    tuned, untuned, at_the_edge = (each["rmse"] for each in result.values())
    assert tuned < 0.93 * untuned < untuned < at_the_edge
    on_its_seeds = evaluate("PMSM", best.policy, episodes=32, seed=best.seeds[0])
    assert on_its_seeds[best.policy]["rmse"] == pytest.approx(best.score)


@pytest.fixture
def knobs():
    """`zcsa` with a limit on d0, an option that does next to nothing, and a choice whose default is poor."""

    @register_controller
    class Knobs(Controller):
        name, kind = "knobs", "cSMC"
        options = {
            name: Parameter(default, low=0, high=1) for name, default in [("d0", 0.1), ("most", 0.3), ("idle", 0.5)]
        }
        choices = {"use": ("none", "all"), "other": ("a", "b")}
        limit_options, searched_choices = ("most",), ("use",)

        def act(self, o, m):
            return {"d0": np.minimum(m.d0, m.most) * (self.chosen["use"] == "all") + 1e-9 * m.idle}

    return Knobs


@pytest.mark.usefixtures("knobs")
def test_it_searches_open_choices_and_leaves_limits_and_idle_options_alone():
    best = tune("VSI", "knobs", episodes=2, **QUICK)
    assert (best.choices, best.options["most"], best.options["idle"]) == ({"use": "all"}, 0.3, 0.5)
    assert best.options["d0"] > 0.25 and best.policy.startswith("knobs:use=all,d0=")
    assert tune("VSI", "knobs:d0=0.2,idle=0", episodes=2, **QUICK).policy == "knobs:d0=0.2,idle=0,use=all,most=0.3"
    with pytest.raises(ValueError, match="no option that is left"):
        tune("VSI", "knobs:d0=0.2,idle=0,use=none", **QUICK)


@pytest.mark.parametrize(
    ("declared", "message"),
    [({"limit_options": ("mots",)}, "did you mean 'most'"), ({"searched_choices": "use"}, "must be a tuple of names")],
)
def test_a_wrong_declaration_is_named(knobs, declared, message):
    with pytest.raises(ValueError, match=message):
        tune("VSI", register_controller(type("Knobs", (knobs,), declared)), **QUICK)


def test_evaluate_says_when_its_episodes_speak_against_the_tuning():
    found = tune("PMSM", "zcsa", progress=False).policy
    hardest = evaluate("PMSM", found, episodes=400).worst[found]["rmse"][1]
    with pytest.warns(Note, match="Tuning made zcsa weaker on these episodes: it has a mean rmse of"):
        evaluate("PMSM", "zcsa", tune=True, episodes=1, seed=hardest)


@pytest.mark.extended
def test_the_grids_current_limit_still_allows_the_rated_current():
    best = tune("Grid", "pi", preset="grid-400v-10kva", episodes=4, progress=False)
    rated = evaluate("Grid", [best.policy, "pi"], preset="grid-400v-10kva", scenario="rated", episodes=1)
    assert best.options["current_limit"] == 0.7 and rated[best.policy]["rmse"] < 1.05 * rated["pi"]["rmse"]


def test_a_price_on_switching_makes_it_raise_the_reward():
    best = tune("VSI", "zcsa", switching_weight=1, episodes=4, **QUICK)
    assert best.metric == "reward"
    assert best.score > best.untuned_score > 0


def test_fewer_trips_count_before_a_lower_error():
    costs = np.array([[1e-6, np.inf], [1e9, 1e9], [np.inf, np.inf], [-5.0, 1.0]])
    assert search.ranking(costs).argsort().tolist() == [3, 1, 0, 2]


@pytest.mark.filterwarnings("ignore:The operating point .* needs a current")
def test_it_says_when_no_option_prevents_a_trip():
    with pytest.warns(Note, match="Even tuned, d0-rule trips in"):
        tune("VSI", "d0-rule", params={"i_trip": 1e-3, "I_ref": 25}, episodes=2, start=0, **QUICK)


def test_a_far_bound_gives_way_to_a_range_about_the_default():
    assert search.Axis.of(Parameter(0.02, low=0, high=2), 0.02)[2:] == (0, 2)
    assert search.Axis.of(Parameter(4, low=-1e12), 4)[2:] == (-120, 120)
    assert search.Axis.of(Parameter(0, low=0, high=5), 0)[2:] == (0, 5)
    assert search.Axis.of(Parameter(0, low=0), 0)[2:] == (0, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"baseline": "sbi"}, "sbi has no option"),
        ({"baseline": "zcsa:d0=0.2"}, "no option that is left"),
        ({"baseline": "zsca"}, "did you mean 'zcsa'"),
        ({"baseline": len}, "takes a baseline's name"),
        ({"baseline": "zcsa", "metric": "thd"}, "unknown metric 'thd'"),
        ({"baseline": "zcsa", "episodes": 0}, "episodes must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tune("VSI", **arguments, **QUICK)


def test_the_command_prints_text_that_policy_accepts(cli):
    result = cli("tune", "VSI", "--policy", "d0-rule", "--duration", "4ms", "--episodes", 4)
    assert "generations to tune d0-rule" in result.err
    assert cli("run", "VSI", "--policy", result.out.strip(), "--json").json()["policy"].startswith("d0-rule:gain=")


@pytest.mark.parametrize("run", [compare, partial(evaluate, episodes=8)], ids=["compare", "evaluate"])
def test_a_comparison_runs_the_tuned_rivals_and_says_so(run):
    conditions = {"scenario": "random", "duration": 4e-3, "delay": 0}
    result = run("VSI", ["d0-rule", "zcsa:d0=0.3", "sbi"], tune=True, **conditions)
    best = tune("VSI", "d0-rule", progress=False, **conditions)
    assert result.tuned == {"d0-rule": best}
    assert result["d0-rule"] == run("VSI", best.policy, **conditions)[best.policy]
    assert result["d0-rule"] != run("VSI", "d0-rule", **conditions)["d0-rule"]
    assert "d0-rule (tuned)" in str(result)


@pytest.mark.parametrize("command", [["compare"], ["evaluate", "--nominal", "--episodes", 4]], ids=lambda c: c[0])
def test_the_commands_name_what_they_tuned(cli, command):
    shown = cli(command[0], "VSI", *command[1:], "--policy", "zcsa", "--duration", "4ms", "--tune").out
    assert re.search(r"Tuned for rmse on .*: zcsa:d0=0\.\d+\.", " ".join(shown.split()))


@pytest.mark.parametrize(("rival", "said"), [("zcsa", True), ("zcsa:d0=0.3", False), ("csa", False)])
def test_a_table_says_when_an_agent_stands_beside_an_untuned_baseline(cli, rival, said):
    shown = cli("compare", "VSI", "--policy", "vsi-d0", "--policy", rival, "--duration", "2ms").out
    assert ("add --tune" in " ".join(shown.split())) == said
