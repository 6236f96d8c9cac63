"""Sweeps in other processes: this machine's own, and a real Dask cluster on the loopback address."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import psutil
import pytest

import csmc_agents
from csmc_baselines import sweep
from csmc_baselines.sweeps import runner, running
from csmc_gym.model.registry import PLANTS, unregister_plant

pytestmark = pytest.mark.extended

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = {"duration": 0.002, "progress": False}
GRID = {"R_load": [4, 8], "I_ref": [10, 20]}
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)}


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def killing(marker, once=True, current=0.0):
    """A policy that kills its worker, at currents above `current`."""
    parent = os.getpid()

    def policy(observation):
        if os.getpid() != parent and observation[-2] * 60 > current:
            try:
                marker.touch(exist_ok=not once)
            except FileExistsError:
                pass
            else:
                psutil.Process().kill()
        return observation[:1] / 10

    return policy


def small_agent(env_id):
    names = gym.make(env_id).unwrapped.observation_names
    layers = ((np.random.default_rng(0).normal(0, 0.1, (1, len(names))), np.array([-0.5])),)
    return csmc_agents.Agent(name="small", env_id=env_id, observation_names=names, inputs=names, layers=layers)


def test_results_depend_neither_on_the_workers_nor_on_a_killed_one(tmp_path):
    policies = ["zcsa", small_agent("VSI-cSMC-v0"), killing(tmp_path / "killed")]
    alone, shared = (sweep("VSI-cSMC-v0", policies, grid=GRID, workers=n, **QUICK) for n in (1, 2))
    assert (tmp_path / "killed").exists()
    assert shared == alone and np.isfinite(shared["rmse"]).all()


def test_a_case_that_always_kills_is_found_and_tried_again_on_resuming(tmp_path, monkeypatch):
    monkeypatch.setattr(runner.Runner.add, "__defaults__", (1,))
    policy = killing(tmp_path / "killed", once=False, current=15)
    arguments = {"grid": {"I_ref": [10, 20]}, "out": tmp_path / "out", **QUICK}
    result = sweep("VSI-cSMC-v0", policy, workers=2, **arguments)
    assert result["failure"].tolist() == ["", running.DIED] and np.isfinite(result["rmse"][0])
    assert np.isfinite(sweep("VSI-cSMC-v0", policy, workers=1, **arguments)["rmse"]).all()


@pytest.mark.filterwarnings("ignore:A policy or reward cannot be copied whole")
def test_a_policy_that_cannot_be_copied_is_named():
    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be copied to a worker"):
        sweep("VSI-cSMC-v0", lambda observation: np.full(1, float(lock.locked())), workers=2, **QUICK)


SCRIPT = """
import os, pathlib, time
import csmc_baselines, csmc_gym
from csmc_gym.plants.vsi import VSI

@csmc_gym.register_plant
class Mine(VSI):
    pass

def slow(observation):
    print("noise")
    if os.getpid() != PARENT:
        pathlib.Path(f"worker-{os.getpid()}").touch()
        time.sleep(600)
    return observation[:1]

PARENT = os.getpid()
with open("starts", "a") as file:
    file.write("x")
csmc_baselines.sweep("Mine-cSMC-v0", ["zcsa", slow], workers=2, out="out")
"""


def test_a_script_needs_no_guard_and_its_workers_end_when_it_is_killed(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    script = subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=ENVIRONMENT, stdout=subprocess.DEVNULL)
    try:
        first_batch = tmp_path / "out" / "batches" / "000000.npz"
        wait_for(lambda: script.poll() is not None or (first_batch.exists() and list(tmp_path.glob("worker-*"))))
        workers = psutil.Process(script.pid).children()
    finally:
        script.kill()
        script.wait()

    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(ended, workers)))
    assert len(workers) == 2 and (tmp_path / "starts").read_text() == "x"


class Cluster:
    """`dask scheduler` and two of `dask worker`, in a folder of their own."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *arguments):
        # Without --dashboard-address, Dask serves HTTP on every interface even with the dashboard off.
        private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *private]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=ENVIRONMENT))

    def open(self):
        self.start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        file = self.folder / "scheduler.json"
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        self.address = json.loads(file.read_text())["address"]
        for _ in range(2):
            self.start("worker", self.address, "--no-nanny", "--nthreads", "2", "--local-directory", ".")

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    pytest.importorskip("distributed")
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.open()
        yield cluster
    finally:
        cluster.close()


@pytest.fixture
def private_files(tmp_path, monkeypatch):
    """A folder of inputs that is gone while the cluster works, as it is on another machine."""
    folder, hidden = tmp_path / "inputs", tmp_path / "hidden"
    folder.mkdir()
    text = (EXAMPLES / "lcl_inverter.py").read_text(encoding="utf-8")
    (folder / "plant.py").write_text(text, encoding="utf-8")
    (folder / "study.toml").write_text('base = "random"\nduration = 0.002\nprofile = "steps.csv"\n')
    (folder / "steps.csv").write_text("t,Id_ref\n0,5\n0.002,10\n")
    connect, close, before = runner.DaskPool.__init__, runner.DaskPool.close, set(PLANTS)
    monkeypatch.setattr(runner.DaskPool, "__init__", lambda *a: (folder.rename(hidden), connect(*a))[1])
    monkeypatch.setattr(runner.DaskPool, "close", lambda pool: (hidden.rename(folder), close(pool)))
    yield folder
    for name in set(PLANTS) - before:
        unregister_plant(name)


def own_plant(folder):
    from csmc_gym.model.plant_file import load_plant_file

    env_id = f"{load_plant_file(folder / 'plant.py')[0].name}-cSMC-v0"
    return env_id, "--plant-file", folder / "plant.py", "--scenario", folder / "study.toml"


def test_a_plant_file_a_study_and_an_agent_reach_dask_workers(cluster, private_files, cli, tmp_path):
    plant = own_plant(private_files)
    small_agent(plant[0]).save(private_files / "agent.npz")
    command = ("sweep", *plant, "--policy", "zcsa", "--policy", private_files / "agent.npz", "--json")
    command += ("--draw", "mismatch.V_bus=0.9:1.1", "--samples", 5)
    assert cli(*command, "--scheduler", cluster.address, "--out", tmp_path / "far.csv").json()["failed"] == 0
    assert cli(*command, "--workers", 1, "--out", tmp_path / "near.csv").json()["cases"] == 10
    assert (tmp_path / "far.csv").read_text() == (tmp_path / "near.csv").read_text()


def test_training_on_dask_gives_the_agent_that_train_gives(cluster, private_files, cli, tmp_path):
    pytest.importorskip("stable_baselines3")
    plant, recipe = own_plant(private_files), private_files / "recipe.toml"
    recipe.write_text("steps = 128\nnum_envs = 4\nvalidation_episodes = 4\n[sb3]\nbatch_size = 64\n")
    command = ("sweep", *plant, "--recipe", recipe, "--train-seeds", 7, "--episodes", 4, "--json")
    (row,) = cli(*command, "--scheduler", cluster.address, "--out", tmp_path / "far").json()["seeds"]
    far = csmc_agents.load(tmp_path / "far" / row["run"])
    near = csmc_agents.train(plant[0], recipe=recipe, seed=7, plant_file=plant[2], scenario=plant[4])
    assert all(np.array_equal(a.weight, b.weight) for a, b in zip(far.layers, near.layers, strict=True))
    assert far.keywords == near.keywords and far.training["plant_file"] == near.training["plant_file"]


def test_a_killed_dask_worker_loses_nothing_and_every_listener_is_private(cluster, tmp_path):
    policies = ["zcsa", killing(tmp_path / "killed")]
    result = sweep("VSI-cSMC-v0", policies, grid=GRID, scheduler=cluster.address, **QUICK)
    assert result == sweep("VSI-cSMC-v0", policies, grid=GRID, workers=1, **QUICK)
    alive = [psutil.Process(process.pid) for process in cluster.processes if process.poll() is None]
    assert len(alive) == 2
    listeners = [c.laddr.ip for process in alive for c in process.net_connections() if c.status == psutil.CONN_LISTEN]
    assert set(listeners) == {"127.0.0.1"}


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(runner, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match="cannot reach a Dask scheduler"):
            sweep("VSI", "zcsa", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}", **QUICK)
