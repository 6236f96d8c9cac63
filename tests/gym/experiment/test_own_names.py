"""A user's plant keeps what it has under a name that the package added later, and so do the package's flags."""

import gymnasium as gym
import pytest

import csmc_agents
from csmc_baselines import compare, evaluate
from csmc_gym import register_plant
from csmc_gym.model.registry import PLANTS, unregister_plant


@pytest.fixture
def registered():
    names = []
    yield lambda plant: names.append(register_plant(plant).name) or plant
    for name in names:
        unregister_plant(name)


@pytest.fixture
def board(registered):
    @registered
    class Board(PLANTS["VSI"]):
        def __init__(self, hardware="A", max_episode_steps=7, steps=1):
            pass

    return {"hardware": "A", "max_episode_steps": 7, "steps": 1}


def test_the_flag_hardware_is_not_the_plants_option(board, cli):
    flags = ["--hardware", "--set", "hardware=B", "--policy", "zcsa", "--duration", "2ms", "--json"]
    conditions = cli("compare", "Board", *flags).json()["conditions"]
    assert conditions["options"] == board | {"hardware": "B"} and conditions["dead_time"] == 0.5e-6
    assert conditions["sensors"] == evaluate("VSI", "zcsa", episodes=1, hardware=True).conditions["sensors"]
    with pytest.raises(ValueError, match=r"hardware belongs under \[options\]"):
        gym.make("Board-cSMC-v0", scenario={"base": "random", "effects": {"hardware": True}})


def test_the_arguments_of_train_are_not_the_plants_options(board, tmp_path):
    recipe = {"algo": "fast-ppo", "steps": 1, "env": {"hardware": "B", "steps": 2}}
    [row] = csmc_agents.train_seeds("Board-cSMC-v0", tmp_path, [0], recipe=recipe, hardware=True, episodes=1)
    keywords = csmc_agents.load(tmp_path / row["run"]).keywords
    assert (keywords["hardware"], keywords["steps"], keywords["dead_time"]) == ("B", 2, 0.5e-6)


def test_gymnasiums_step_limit_is_not_the_plants_option(board):
    study = {"base": "random", "options": {"max_episode_steps": 9}}
    conditions = evaluate("Board", "zcsa", episodes=1, scenario=study, max_episode_steps=30).conditions
    assert (conditions["max_episode_steps"], conditions["options"]["max_episode_steps"]) == (30, 9)
    assert gym.make_vec("Board-cSMC-v0", 2, max_episode_steps=30).spec.max_episode_steps == 30


@pytest.mark.parametrize("own", [{"decay": 0.3}, "surface", lambda self: 1])
def test_a_subclass_with_a_sliding_model_of_its_own_keeps_its_baselines(registered, own):
    registered(type("Motor", (PLANTS["PMSM"],), {"sliding_model": own}))
    own, built_in = (evaluate(plant, "deadbeat", episodes=2)["deadbeat"] for plant in ("Motor", "PMSM"))
    assert own == pytest.approx(built_in, rel=1e-9)


def test_a_table_shows_a_plants_counts_and_words_as_they_are(registered):
    registered(type("Moded", (PLANTS["VSI"],), {"metrics": lambda self, trace: {"count": 3, "mode": "ccm"}}))
    assert str(compare("Moded", "zcsa", duration=2e-3)).replace(" ", "").endswith("|3|ccm|")


def test_a_plants_option_sized_for_outlasts_another_scenario(registered):
    @registered
    class Rated(PLANTS["VSI"]):
        def __init__(self, sized_for="bench"):
            pass

    env = gym.make("Rated-cSMC-v0", sized_for="field", duration=2e-3)
    assert evaluate(env, "zcsa", episodes=1, scenario="paper").conditions["options"] == {"sized_for": "field"}
