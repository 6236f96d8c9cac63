import ast
import inspect

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
import csmc_gym
from csmc_gym.plants import pmsm
from csmc_gym.policies.measurement import measure

KINDS = {"sbi": "Vector", "csa": "cSMC", "zcsa": "cSMC", "d0-rule": "cSMC", "mpc": "Vector", "pi": "Duty"}


def replay(path, **keywords):
    """Our current less motulator's, the same for torque, and our leg currents."""
    table = np.loadtxt(path, delimiter=",", skiprows=2)
    env = gym.make("PMSM-Duty-v0", scenario={"duration": 1}, **keywords)
    env.reset(seed=0)
    samples = []
    for row in table:
        env.step(row[:3])
        samples.append(env.unwrapped.signals)
    i, torque, legs = (np.array([sample[name] for sample in samples]) for name in ("i", "torque", "i_leg"))
    assert np.abs(i).max() > 90
    return i - table[:, 3] - 1j * table[:, 4], torque - table[:, 5], legs


def test_open_loop_agrees_with_motulator(data):
    current, torque, _ = replay(data / "pmsm-motulator.csv")
    assert np.abs(current).max() < 1e-6
    assert np.abs(torque).max() < 1e-6


def test_dead_time_agrees_with_motulator(data):
    # motulator reads the sign again when another leg switches, so the two part only where a current crosses zero.
    current, _, legs = replay(data / "pmsm-motulator-dead-time.csv", dead_time=2e-6)
    assert np.abs(current[:80]).max() < 1e-6
    assert np.abs(current).max() < 1
    parted = np.abs(np.diff(current)) > 0.05
    assert np.abs(legs[1:][parted]).min(1).max() < 5


def test_it_imports_only_public_names():
    imports = [node for node in ast.parse(inspect.getsource(pmsm)).body if isinstance(node, ast.ImportFrom)]
    ours = [node for node in imports if node.module.startswith("csmc")]
    assert [node.module for node in ours] == ["csmc_gym"]
    assert {alias.name for alias in ours[0].names} <= set(csmc_gym.__all__)


def test_a_short_circuit_settles_at_its_closed_form_with_the_rotor_intact():
    env = gym.make("PMSM-Vector-v0", scenario={"duration": 1}, params={"Rs": 0.1, "speed": -400})
    env.reset(seed=0)
    for _ in range(4000):
        env.step(0)
    w, signals = -1200, env.unwrapped.signals
    expected = -w * 66e-3 * (w * 1.2e-3 + 0.1j) / (0.1**2 + w**2 * 0.37e-3 * 1.2e-3)
    assert signals["i_d"] + 1j * signals["i_q"] == pytest.approx(expected, rel=1e-6)
    assert signals["torque"] * -400 == pytest.approx(-1.5 * 0.1 * abs(expected) ** 2, rel=1e-6)
    assert abs(signals["rotor"]) == pytest.approx(1, abs=1e-12)
    assert signals["rotor"] == pytest.approx(np.exp(1j * w * 0.2), abs=1e-4)


def test_a_period_moves_sigma_by_u_less_u_eq_also_on_a_ramp():
    scenario = {"duration": 0.01, "events": [{"t": 0, "Iq_ref": 60, "Id_ref": -30, "ramp": 0.002}]}
    env = gym.make("PMSM-Duty-v0", scenario=scenario, params={"Id_ref": 0, "Iq_ref": 0})
    names, seen = env.unwrapped.observation_names, [env.reset(seed=0)[0]]
    seen += [env.step(action)[0] for action in np.random.default_rng(0).uniform(-1, 1, (8, 3))]
    sigma, u_eq, u = (
        np.array(seen)[:, names.index(f"{n}_re") :][:, :2] @ [1, 1j] for n in ("sigma", "u_eq", "pending")
    )
    assert np.abs(u_eq).min() > 0.3
    np.testing.assert_allclose(np.diff(sigma), (u - u_eq)[:-1], atol=0.01)


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("sbi", 0.5, 0.6), ("csa", 0.5, 0.65), ("zcsa", 0.6, 0.7), ("d0-rule", 0.8, 1), ("mpc", 0.75, 1), ("pi", 0.9, 1)],
)
def test_baselines_regulate_random_episodes(name, low, high):
    envs = gym.make_vec(f"PMSM-{KINDS[name]}-v0", 128)
    found = measure(envs, csmc_baselines.make(name, envs), range(128))
    assert not found["tripped"].any()
    assert low < found["reward"].mean() < high


@pytest.mark.parametrize("pinned", [{"speed": 0}, {"speed": -450}, {"Iq_ref": 220}, {"psi_f": 0}, {"Lq": 0.37e-3}])
def test_random_episodes_stay_within_the_voltage_around_pinned_values(pinned):
    envs = gym.make_vec("PMSM-Duty-v0", 64, params=pinned)
    found = measure(envs, csmc_baselines.make("pi", envs), range(64), start=0.045)
    assert found["rmse"].max() < 3


def test_pi_holds_with_realistic_hardware_and_a_longer_delay():
    envs = gym.make_vec("PMSM-Duty-v0", 32, delay=1.5, hardware=True)
    assert measure(envs, csmc_baselines.make("pi", envs), range(32), start=0.045)["rmse"].max() < 3


def test_the_command_runs_steps_under_either_name(cli):
    results = [cli("run", "PMSM", *named, "--json").json() for named in ((), ("--scenario", "steps"))]
    assert [result["conditions"].pop("scenario") for result in results] == ["paper", "steps"]
    assert results[0] == results[1]
    assert results[0]["window"] == pytest.approx([0.003, 0.1])
