import csv

import pytest

import csmc_agents
from csmc_agents.training import seeds
from csmc_agents.training.seeds import train_seeds
from csmc_baselines import evaluate

pytestmark = pytest.mark.extended

pytest.importorskip("stable_baselines3")
RECIPE = {"steps": 128, "num_envs": 4, "validation_episodes": 4, "sb3": {"batch_size": 64}}
QUICK = {"recipe": RECIPE, "episodes": 4, "workers": 1, "progress": False, "duration": 0.004}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeds")
    (folder / "out").mkdir()
    return folder / "out", train_seeds("VSI-cSMC-v0", folder / "out", [0, 3], **QUICK)


def test_each_seed_gets_a_run_and_a_row(trained):
    folder, rows = trained
    for row in rows:
        agent = csmc_agents.load(folder / row["run"])
        assert agent.training["recipe"]["seed"] == row["seed"]
        assert row["rmse"] == evaluate("VSI", {"a": agent}, episodes=4, duration=0.004)["a"]["rmse"]
    assert [row for row in rows if row["selected"]] == [max(rows, key=lambda row: row["validation_reward"])]
    assert rows[0]["rmse"] != rows[1]["rmse"]


def test_finished_seeds_are_kept_and_a_failed_one_is_recorded(trained, monkeypatch):
    def in_this_process(workers, scheduler, apart):
        return runner(workers, scheduler)

    def diverging(**arguments):
        raise ValueError("=diverged")

    (folder, rows), runner = trained, seeds.Runner
    monkeypatch.setattr(seeds, "Runner", in_this_process)
    monkeypatch.setattr(seeds, "train", diverging)
    again = train_seeds("VSI-cSMC-v0", folder, [0, 3, 4], **QUICK)
    assert again[:2] == rows and not again[2]["selected"]
    with (folder / "results.csv").open() as file:
        assert [row["failure"] for row in csv.DictReader(file)] == ["", "", "'=diverged"]


def test_a_run_folder_stands_for_its_plant_in_evaluate(trained, cli):
    folder, rows = trained
    found = cli("evaluate", folder / "seed-0", "--policy", "zcsa", "--episodes", 4, "--nominal", "--json").json()
    agent, baseline = found["nominal"]["policies"]
    assert agent["metrics"]["rmse"] == rows[0]["rmse"] and baseline["policy"] == "zcsa"


@pytest.mark.parametrize(
    ("numbers", "change", "message"),
    [([0], {"steps": 256}, "differs in steps"), (5, {}, "such as range"), ([1, 1], {}, "each once")],
)
def test_bad_input(trained, numbers, change, message):
    with pytest.raises(ValueError, match=message):
        train_seeds("VSI-cSMC-v0", trained[0], numbers, **QUICK | change)
