import re
from pathlib import Path

import numpy as np
import pytest

from csmc_gym.engine.kernels.sample import SENSORS
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.model.registry import PLANTS

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", list(PLANTS))
def test_the_template_loads_as_it_is_and_with_every_line_in_use(cli, tmp_path, name):
    plant, path, text = PLANTS[name], tmp_path / "study.toml", cli("template", name).out

    def load(scenario):
        return Experiment(plant, plant.actions[0], {"scenario": scenario}).unchecked

    path.write_text(text, "utf-8")
    plain, base = load(path), load(re.search(r'base = "(.*?)"', text)[1])
    assert (plain.structure, plain.given) == (base.structure, base.given)
    np.testing.assert_equal(plain.schedule, base.schedule)

    path.write_text(re.sub(r"(?m)^# (?!profile)(?=\w+ = |\[)", "", text), "utf-8")
    full = load(path)
    assert full.nominal() == base.nominal()
    assert full.structure[SENSORS] and full.structure.mismatched and len(full.schedule) == 1


@pytest.mark.parametrize("file", ["study.toml", "profile.toml"])
def test_a_study_stands_for_its_plant(cli, file):
    short = ("--duration", "2ms", "--json")
    alone = cli("run", EXAMPLES / file, *short).json()
    assert alone == cli("run", "VSI", "--scenario", EXAMPLES / file, *short).json()
    assert alone["metrics"] != cli("run", "VSI", *short).json()["metrics"]


def test_a_study_in_place_of_the_plant_must_name_it_and_be_the_only_scenario(cli, tmp_path):
    (tmp_path / "study.toml").write_text("duration = 0.01")
    for arguments, message in [([tmp_path / "study.toml"], "name its plant"), (["a.toml", "--scenario=paper"], "base")]:
        result = cli("run", *arguments)
        assert result.status == 2 and message in result.err
