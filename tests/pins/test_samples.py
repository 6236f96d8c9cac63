"""What the release stored still opens, resumes and gives the same. `samples.py` has the calls that wrote it."""

import csv
import json
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import csmc_agents

from . import figures
from .pinning import WITH_NETWORK
from .samples import ACTION, RUNS, SPEC, default_sweep, gentle, rich_sweep, short_env
from .sequences import sequence

pytestmark = pytest.mark.usefixtures("samples")

WRITTEN_IN = "/srv/csmc-samples"


def unpickled(name):
    return pickle.loads(Path(f"{name}.pickle").read_bytes())


def played_on(env):
    """The rest of the episode, and the start of the next."""
    action, rewards, truncated = np.broadcast_to(ACTION, env.action_space.shape), [], False
    while not np.any(truncated):
        observation, reward, _, truncated, _ = env.step(action)
        rewards.append(reward)
    following, info = env.reset()
    return {"steps": len(rewards), "return": np.sum(rewards, axis=0), "last": observation, "next": following} | info


@pytest.mark.parametrize("name", ["env", "env-configured", "env-device", "vector"])
def test_a_pickled_environment_goes_on(pins, name):
    pins.check(f"samples/{name}.json", played_on(unpickled(name)), abs=1e-7)


def test_a_pickled_snapshot_goes_on_as_its_environment(pins):
    env = short_env().unwrapped
    env.set_state(unpickled("snapshot"))
    pins.check("samples/env.json", played_on(env), abs=1e-7)


@pytest.mark.parametrize("name", ["baseline", "agent"])
def test_a_pickled_policy_acts_as_it_did(pins, name):
    policy, entries = unpickled(name), sequence(pins, "VSI", "default")
    names = gym.make(policy.env_id).unwrapped.observation_names
    actions, _ = policy.predict(np.column_stack([entries[name] for name in names]))
    pins.check(f"samples/{name}.npz", {"actions": actions}, rel=0, abs=2e-5)


@pytest.mark.filterwarnings("ignore:The window holds less than one electrical cycle")
@pytest.mark.parametrize("name", ["trace", "comparison", "evaluation", "tuning", "sweep"])
def test_a_pickled_result_keeps_its_figures(pins, name):
    result = unpickled(name)
    pins.check(f"samples/{name}.json", getattr(figures, f"of_{name}")(result))
    assert ("VSI" if name == "trace" else "zcsa") in str(result)


def test_an_env_spec_makes_the_same_environment(pins):
    spec = gym.envs.registration.EnvSpec.from_json(Path("env-spec.json").read_text())
    observation, info = gym.make(spec).reset(seed=1)
    pins.check("samples/env-spec.json", {"observation": observation} | info, abs=1e-7)
    np.testing.assert_array_equal(gym.make("PMSM-Duty-v0", **SPEC).reset(seed=1)[0], observation)
    np.testing.assert_array_equal(gym.make_vec(spec, 2).reset(seed=1)[0][0], observation)


def rows_in(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def check_table(result, rows, rel):
    assert list(result["policy"]) == [row["policy"] for row in rows]
    for metric in ("rmse", "max_error", "reward", "switching_frequency"):
        np.testing.assert_allclose(result[metric], [float(row[metric]) for row in rows], rtol=rel, err_msg=metric)


def files_in(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in Path(folder).rglob("*.*")}


# Any edit to the simulator's source makes it another release, so these notes may or may not come.
@pytest.mark.filterwarnings("ignore:Another release of csmc-gym computed the sweep")
def test_a_finished_sweep_of_the_default_policies_opens_without_running_again():
    rows, batches = rows_in("sweep-default-policies/results.csv"), files_in("sweep-default-policies/batches")
    check_table(default_sweep(), rows, rel=0)
    assert files_in("sweep-default-policies/batches") == batches


@pytest.mark.filterwarnings("ignore:Another release of csmc-gym began the sweep")
@pytest.mark.filterwarnings("ignore:vsi-duty was trained with L = 2 mH")
def test_an_unfinished_sweep_is_finished_and_loses_no_batch():
    batches = {content for _, content in files_in("sweep-unfinished/batches").values()}
    check_table(rich_sweep(), rows_in("sweep-unfinished-results.csv"), rel=WITH_NETWORK)
    assert Path("sweep-unfinished/results.csv").exists()
    assert batches <= {content for _, content in files_in("sweep-unfinished").values()}


def moved_here(name):
    """Mends the absolute paths in a run's record, as a user must who has moved its files. Returns the recipe."""
    record = Path(name, "run.json")
    record.write_text(record.read_text().replace(WRITTEN_IN, Path.cwd().as_posix()))
    return json.loads(record.read_text())["recipe"]


def check_resumed(pins, name, recipe, curve_before):
    record, training = json.loads(Path(name, "run.json").read_text()), csmc_agents.load(name).training
    assert record["finished"]
    assert {key: record["recipe"][key] for key in recipe} == recipe
    assert Path(name, "curve.csv").read_text().startswith(curve_before)
    curve = [{key: row[key] for key in row if key != "cpu_seconds"} for row in training["curve"]]
    pins.check(f"samples/{name}.json", curve, rel=WITH_NETWORK)


@pytest.mark.filterwarnings("ignore:The agent has met one written scenario only")
@pytest.mark.parametrize("call", ["the same call", "the folder alone"])
@pytest.mark.parametrize("name", ["run-hardware", "run-profile", "run-reward"])
def test_an_unfinished_run_resumes(pins, name, call):
    recipe, curve, reported = moved_here(name), Path(name, "curve.csv").read_text(), []
    # A run never stores code, so its reward is always given again.
    keywords = RUNS[name] if call == "the same call" else {"reward": gentle if name == "run-reward" else None}
    csmc_agents.train(out=name, resume=True, progress=reported.append, **keywords)
    assert reported[0]["steps"] == recipe["checkpoint_every"]
    check_resumed(pins, name, recipe, curve)


@pytest.mark.extended
def test_an_unfinished_run_on_a_users_plant_resumes(pins):
    name = "run-own-plant"
    recipe, curve = moved_here(name), Path(name, "curve.csv").read_text()
    # In a process of its own, since a plant stays registered.
    program = f"import csmc_agents; csmc_agents.train(out={name!r}, resume=True, plant_file='inputs/chopper.py')"
    finished = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (finished.returncode, finished.stderr) == (0, "")
    check_resumed(pins, name, recipe, curve)
