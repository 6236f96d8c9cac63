"""The worked example of a user's plant, through the commands."""

import csv
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import expm

from csmc_gym import load_plant_file
from csmc_gym.model.registry import PLANTS, unregister_plant

EXAMPLE = Path(__file__).parents[2] / "examples" / "lcl_inverter.py"
FILE = ("--plant-file", EXAMPLE)


@pytest.fixture(autouse=True)
def forget():
    yield
    if "LCL" in PLANTS:
        unregister_plant("LCL")


@pytest.mark.extended
def test_it_is_short_and_runs_as_a_script(capsys):
    assert len(EXAMPLE.read_text(encoding="utf-8").splitlines()) < 100
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert "d0-rule" in capsys.readouterr().out


def test_it_follows_the_circuit():
    load_plant_file(EXAMPLE)
    L1, L2, C, Rd = 3e-3, 1e-3, 10e-6, 3
    circuit = np.zeros((5, 5), complex)  # i, v_c, i_grid, the grid's voltage, the legs' voltage
    circuit[:3] = np.array([[-Rd, -1, Rd, 0, 1], [1, 0, -1, 0, 0], [Rd, 1, -Rd, -1, 0]]) / [[L1], [C], [L2]]
    circuit[3, 3] = 2j * np.pi * 50
    env = gym.make("LCL-Vector-v0", scenario="sag", delay=0)
    env.reset(seed=0)
    x = np.array([0, 325, 0, 325, 0], complex)
    for vector in [1, 2, 1, 6, 1, 4] * 10:
        env.step(vector)
        x = expm(circuit * 20e-6) @ [*x[:4], 600 * np.exp(1j * np.pi / 3 * (vector - 1))]
    assert [env.unwrapped.signals[name] for name in ("i", "v_c", "i_grid")] == pytest.approx(x[:3], rel=1e-3)


def test_run_and_compare(cli, tmp_path):
    ran = cli("run", "LCL", *FILE, "--policy", "pi", "--hardware", "--out", tmp_path / "lcl.npz", "--json").json()
    assert ran["metrics"]["thd"] < 0.02
    assert (tmp_path / "lcl.npz").exists()
    rows = cli("compare", "LCL", *FILE, "--duration", "10ms", "--json").json()["policies"]
    assert {"sbi", "csa", "zcsa", "d0-rule", "mpc", "pi"} <= {row["policy"] for row in rows}
    assert all(row["metrics"]["rmse"] < 3 and not row["metrics"]["tripped"] for row in rows)


@pytest.mark.extended
def test_train_evaluate_and_sweep(cli, tmp_path):
    run, short = tmp_path / "run", ("--duration", "5ms")
    trained = cli("train", "LCL-cSMC-v0", *FILE, *short, "--steps", 2048, "--out", run, "--json").json()
    assert trained["id"] == "LCL-cSMC-v0"
    unregister_plant("LCL")
    evaluated = cli("evaluate", run, *FILE, *short, "--policy", "pi", "--episodes", 16, "--nominal")
    assert evaluated.status == 0, evaluated.err
    assert str(run) in evaluated.out

    table = tmp_path / "sweep.csv"
    grid = ("--policy", "pi", "--grid", "V_bus=600,900", "--grid", "delay=0,1", "--workers", 2)
    assert cli("sweep", "LCL", *FILE, *short, *grid, "--out", table).status == 0
    with table.open(encoding="utf-8-sig") as file:
        rmse = {(float(row["V_bus"]), float(row["delay"])): float(row["rmse"]) for row in csv.DictReader(file)}
    assert len(rmse) == 4
    assert rmse[900, 1] < rmse[600, 1]
