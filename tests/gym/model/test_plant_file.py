"""Loading a plant from a file, and its way into other processes."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from csmc_gym import load_plant_file
from csmc_gym.model.plant_file import load_plant_source
from csmc_gym.model.registry import PLANTS, SOURCES, find_plant, unregister_plant

EXAMPLE = Path(__file__).parents[3] / "examples" / "lcl_inverter.py"
TEXT = EXAMPLE.read_text(encoding="utf-8").partition("if __name__")[0].replace("class LCL", "class Mine")


@pytest.fixture(autouse=True)
def forget():
    yield
    if "Mine" in PLANTS:
        unregister_plant("Mine")


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n")])
def test_a_file_gives_its_plants_and_keeps_its_text(tmp_path, encoding, newline):
    path = tmp_path / "my plant-2.py"
    path.write_text(TEXT, encoding=encoding, newline=newline)
    (plant,) = load_plant_file(path)
    assert plant is find_plant("Mine")
    assert load_plant_file(str(path)) == [plant]
    assert SOURCES[plant] == (str(path), TEXT)
    assert find_plant("VSI") not in SOURCES


def test_an_edited_text_replaces_the_plant_and_its_ids():
    load_plant_source("mine.py", TEXT)
    load_plant_source("mine.py", TEXT.replace("settling_time =", "actions = ('Duty',); settling_time ="))
    assert [name for name in gym.registry if name.startswith("Mine-")] == ["Mine-Duty-v0"]


def test_a_file_that_fails_registers_nothing():
    with pytest.raises(ValueError, match=r"^mine\.py, line \d+: KeyError: 'late'$"):
        load_plant_source("mine.py", TEXT + "{}['late']")
    assert "Mine" not in PLANTS
    assert "Mine-Duty-v0" not in gym.registry


def test_a_file_can_import_its_neighbour(tmp_path):
    (tmp_path / "mine_constants.py").write_text("INDUCTANCE = 7e-3")
    path = tmp_path / "mine.py"
    path.write_text("from mine_constants import INDUCTANCE\n" + TEXT.replace("3e-3", "INDUCTANCE"), encoding="utf-8")
    assert load_plant_file(path)[0].parameters["L1"].default == 7e-3
    assert str(tmp_path) not in sys.path


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "cannot read"), (b"", "registers no plant"), (TEXT.encode("utf-16"), "save it as UTF-8")],
    ids=["missing", "empty", "UTF-16"],
)
def test_unusable_files_are_refused(tmp_path, content, message):
    if content is not None:
        (tmp_path / "mine.py").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        load_plant_file(tmp_path / "mine.py")


def test_a_pickle_brings_its_own_plant_and_leaves_a_newer_one_registered():
    load_plant_source("mine.py", TEXT)
    env = gym.make("Mine-cSMC-v0")
    env.reset(seed=0)
    stored = pickle.dumps(env)
    (newer,) = load_plant_source("mine.py", TEXT.replace("/ p.L1", "/ p.L2"))
    copies = pickle.loads(stored), copy.deepcopy(env)
    expected = env.step([0.0])[0]
    for other in copies:
        np.testing.assert_array_equal(other.step([0.0])[0], expected)
    assert find_plant("Mine") is newer


# A spawned worker imports the script anew, but never runs what is under the guard, as it never sees a notebook's cells.
WORKERS = """
import pickle, sys
from functools import partial
import gymnasium as gym
import numpy as np

if __name__ == "__main__":
    from stable_baselines3.common.vec_env import SubprocVecEnv

    with open(sys.argv[1], "rb") as file:
        env = pickle.load(file)
    expected = env.step([0.0])[0]
    print(expected.tolist())

    envs = gym.make_vec("Mine-cSMC-v0", 1, "async", vector_kwargs={"context": "spawn"})
    envs.reset(seed=4)
    print(envs.step(np.zeros((1, 1)))[0][0].tolist())
    envs.close()

    from csmc_gym.model.registry import find_plant, register_plant

    @register_plant
    class Local(find_plant("Mine")):
        pass

    envs = SubprocVecEnv([partial(gym.make, gym.spec("Local-cSMC-v0"))], start_method="forkserver")
    envs.seed(4)
    envs.reset()
    print(envs.step(np.zeros((1, 1)))[0][0].tolist())
    assert type(envs.get_attr("unwrapped")[0]._batch.config.plant) is Local
    envs.close()
"""


@pytest.mark.extended
def test_plants_of_a_file_and_of_a_script_reach_fresh_processes(tmp_path):
    load_plant_source("nowhere.py", TEXT)
    env = gym.make("Mine-cSMC-v0")
    env.reset(seed=4)
    (tmp_path / "env.pickle").write_bytes(pickle.dumps(env))
    (tmp_path / "script.py").write_text(WORKERS)
    command = [sys.executable, tmp_path / "script.py", tmp_path / "env.pickle"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == [str(env.step([0.0])[0].tolist())] * 3
