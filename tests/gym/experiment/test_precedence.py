"""What is started from, a preset, a study and keywords go over each other in one order, wherever they meet."""

import gymnasium as gym
import pytest

import csmc_agents
from csmc_baselines import evaluate

pytestmark = pytest.mark.filterwarnings("ignore:.* was trained with ")

ID = "VSI-cSMC-v0"
EARLIER = {
    "params": {"L": 5e-3, "r": 0.05},
    "scenario": {"base": "random", "params": {"C": 3e-5}},
    "delay": 2,
    "hardware": True,
}
STUDY = {"base": "random", "params": {"L": 1e-3, "i_trip": 80}, "effects": {"delay": 0}}
# What is given later, and the same experiment stated in one go.
LAYERS = {
    "keywords": ({"delay": 0.5}, EARLIER | {"delay": 0.5}),
    "study": ({"scenario": STUDY}, {"scenario": STUDY, "params": {"r": 0.05}, "hardware": True}),
    "study-and-keywords": (
        {"scenario": STUDY, "delay": 1.5},
        {"scenario": STUDY, "params": {"r": 0.05}, "hardware": True, "delay": 1.5},
    ),
    "name": ({"scenario": "paper"}, EARLIER | {"scenario": {"base": "paper", "params": {"C": 3e-5}}}),
    "preset": ({"preset": "vsi-10kva"}, {"preset": "vsi-10kva", "delay": 2, "hardware": True}),
}
COMPARED = ("params", "delay", "dead_time", "sensors", "events", "duration")


def picked(conditions):
    return {name: conditions[name] for name in COMPARED}


def conditions(target, **keywords):
    return picked(evaluate(target, "zcsa:d0=0.5", episodes=1, **keywords).conditions)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "a"
    csmc_agents.train(ID, out, algo="fast-ppo", steps=1, **EARLIER)
    return out


@pytest.mark.parametrize(("later", "at_once"), LAYERS.values(), ids=LAYERS)
def test_over_an_environment(later, at_once):
    assert conditions(gym.make(ID, **EARLIER), **later) == conditions("VSI", **at_once)


@pytest.mark.parametrize(("later", "at_once"), LAYERS.values(), ids=LAYERS)
def test_over_a_run(cli, run, tmp_path, later, at_once):
    (study := tmp_path / "a.toml").write_text('base = "random"\nparams = { L = 1e-3, i_trip = 80 }\neffects.delay = 0')
    flags = [part for name, value in later.items() for part in (f"--{name}", study if value is STUDY else value)]
    printed = cli("evaluate", run, *flags, "--policy", "zcsa", "--nominal", "--episodes", 1, "--json").json()
    assert picked(printed["conditions"]) == conditions("VSI", **at_once)


@pytest.mark.filterwarnings("ignore:The agent has met one written scenario only")
@pytest.mark.parametrize(("later", "at_once"), LAYERS.values(), ids=LAYERS)
def test_over_a_recipe(run, later, at_once):
    agent = csmc_agents.train(recipe=run, **later)
    assert conditions("VSI", **agent.keywords) == conditions("VSI", **at_once)


def test_a_study_goes_over_an_agent_that_is_exported(run, tmp_path):
    with pytest.warns(UserWarning, match="trained with"):
        header, _ = csmc_agents.export(run, tmp_path, scenario=STUDY)
    assert all(text in header.read_text() for text in ("L = 1 mH", "r = 50 m", "CSMC_DELAY 0.0f"))


def test_hardware_can_be_taken_off_a_run(cli, run):
    flags = "--set hardware=false --policy zcsa --nominal --episodes 1 --json".split()  # noqa: SIM905
    printed = cli("evaluate", run, *flags).json()["conditions"]
    assert (printed["dead_time"], printed["sensors"], printed["delay"]) == (0, {}, 2)


@pytest.mark.parametrize(
    ("given", "used"), [({"R_sink": 0.3}, {"T_ambient": 70, "R_sink": 0.3}), ({"T_junction": 125}, {"T_junction": 125})]
)
def test_cooling_of_the_other_kind_replaces_an_environments(given, used):
    env = gym.make("VSI-Duty-v0", scenario="paper", device="C3M0021120K", cooling={"T_ambient": 70, "R_sink": 0.2})
    assert evaluate(env, "pi", episodes=1, cooling=given).conditions["cooling"] == used


def test_a_study_goes_over_sensors_whose_period_is_too_short_for_the_realistic_set():
    env = gym.make(ID, params={"Ts": 8e-7}, sensors={"i": {"noise": 0.1}}, dead_time=0, min_pulse=0, duration=1e-4)
    assert conditions(env, scenario=STUDY)["sensors"] == {"i": {"noise": 0.1}}


@pytest.mark.filterwarnings("ignore:The agent has met one written scenario only")
@pytest.mark.parametrize("later", [later for later, _ in LAYERS.values()], ids=LAYERS)
def test_the_call_that_began_a_run_resumes_it(run, tmp_path, later):
    begun = csmc_agents.train(out=tmp_path, recipe=run, **later)
    resumed = csmc_agents.train(out=tmp_path, recipe=run, resume=True, steps=10_000, **later)
    assert resumed.keywords == begun.keywords and resumed.training["curve"][-1]["steps"] >= 10_000
