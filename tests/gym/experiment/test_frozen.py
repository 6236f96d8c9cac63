"""An environment is evaluated as it was made, whatever happens later to the dicts, files and globals behind it."""

import dataclasses
import pickle
from contextlib import closing
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from csmc_baselines import compare, evaluate, sweep, tune
from csmc_gym import simulate

ID = "VSI-cSMC-v0"
STUDY = 'plant = "VSI"\nprofile = "load.csv"\nduration = 4e-3\n[params]\nL = {L}\n'


def figures(target, **keywords):
    return (
        evaluate(target, "zcsa", episodes=2, **keywords)["zcsa"],
        compare(target, "zcsa", **keywords)["zcsa"],
        sweep(target, "zcsa", workers=1, progress=False, **keywords)["rmse"].tolist(),
        tune(target, "zcsa", episodes=1, progress=False, **keywords),
    )


def written(folder, L, R_load):
    (folder / "load.csv").write_text(f"t,R_load\n0,5\n0.004,{R_load}\n")
    (folder / "study.toml").write_text(STUDY.format(L=L))
    return folder / "study.toml"


def test_later_changes_to_dicts_do_not_reach_it():
    keywords = {"params": {"L": 1e-3}, "sensors": {"i": {"noise": 0.1}}, "scenario": {"duration": 4e-3}}
    env, right = gym.make(ID, **keywords), figures("VSI", **keywords)
    keywords["params"]["L"], keywords["sensors"]["i"]["noise"], keywords["scenario"]["duration"] = 4e-3, 3.0, 8e-3
    assert figures(env) == right
    assert env.spec.kwargs["params"] == {"L": 1e-3}


def test_later_changes_to_files_do_not_reach_it_or_its_copies(tmp_path):
    study = written(tmp_path, 1e-3, 6)
    env, right = gym.make(ID, scenario=study), figures(study)
    written(tmp_path, 4e-3, 9)
    assert figures(env) == right != figures(study)
    study.unlink()
    assert figures(pickle.loads(pickle.dumps(env))) == right


@pytest.mark.parametrize("workers", [1, 2])
def test_a_sweep_keeps_the_reward_as_it_was_traced(workers):
    weight = [1.0]
    env = gym.make(ID, reward=lambda r: -weight[0] * r.rms_error, duration=0.004)
    weight[0] = 10.0
    swept = sweep(env, "zcsa", episodes=2, workers=workers, progress=False)["reward"].mean()
    assert swept == pytest.approx(evaluate(env, "zcsa", episodes=2)["zcsa"]["reward"], rel=1e-12)
    assert -3 < swept < -1


@pytest.mark.parametrize(
    "command",
    [
        "compare",
        "evaluate --episodes 2",
        "tune --policy zcsa --episodes 1",
        "sweep --grid delay=0,1 --workers 1",
        "run",
    ],
)
def test_a_command_reads_each_file_once(cli, tmp_path, monkeypatch, command):
    study, reads, read_bytes = written(tmp_path, 2e-3, 6), [], Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: (reads.append(path.name), read_bytes(path))[1])
    name, *flags = command.split()
    policies = [] if name in ("tune", "run") else ["--policy", "zcsa", "--policy", "pi"]
    assert cli(name, study, *flags, *policies).status == 0
    assert (reads.count("study.toml"), reads.count("load.csv")) == (1, 1)


@pytest.mark.parametrize("hardware", [False, True])
def test_configure_sizes_nothing_again(hardware):
    env = gym.make("VSI-Duty-v0", scenario="paper", duration=0.01, hardware=hardware)
    env.unwrapped.configure(params={"V_bus": 400, "i_trip": 40})
    own = simulate(env, "pi", seed=0)
    again = simulate(gym.make(EnvSpec.from_json(env.spec.to_json())), "pi", seed=0)
    assert own.info["parameters"]["I_ref"] == 25 and np.array_equal(own["i"], again["i"])
    evaluated = evaluate(env, "pi", episodes=1, seed=0, start=0)["pi"]
    assert evaluated["rmse"] == pytest.approx(own.metrics()["rmse"], rel=1e-4)


def test_members_that_were_configured_apart_get_a_note():
    envs = gym.make_vec(ID, 2, duration=2e-3)
    envs.configure(params={"L": 4e-3}, mask=np.array([True, False]))
    with pytest.warns(UserWarning, match="configured apart"):
        assert evaluate(envs, "zcsa", episodes=2).notes


def test_the_window_follows_a_step_limit():
    limited = evaluate("VSI", "zcsa", episodes=2, scenario="paper", max_episode_steps=40)
    assert limited["zcsa"] == evaluate("VSI", "zcsa", episodes=2, scenario="paper", duration=40 * 20e-6)["zcsa"]
    for target, keywords in ("VSI", {"max_episode_steps": 5000}), (gym.make(ID, max_episode_steps=5000), {}):
        assert np.isfinite(evaluate(target, "zcsa", episodes=2, start=0.05, **keywords)["zcsa"]["rmse"])
    with pytest.raises(ValueError, match=r"episodes last 0\.0008 s"):
        evaluate("VSI", "zcsa", episodes=2, max_episode_steps=40, start=0.01)


def test_a_spec_that_is_stored_or_replaced_does_not_limit_another_scenario():
    spec = gym.make(ID).spec
    stored, replaced = EnvSpec.from_json(spec.to_json()), dataclasses.replace(spec, kwargs={**spec.kwargs})
    assert spec.max_episode_steps == 1000
    for each in (stored, replaced):
        assert gym.make(each, scenario="paper").spec.max_episode_steps == 3750
        assert gym.make_vec(each, 2, scenario="paper").spec.max_episode_steps == 3750
    limited = EnvSpec.from_json(gym.make(ID, max_episode_steps=50).spec.to_json())
    assert gym.make(limited, scenario="paper").spec.max_episode_steps == 50


def test_a_bare_percentage_is_a_share_with_a_note(tmp_path):
    (study := tmp_path / "a.toml").write_text('version = 1\nduration = "2 ms"\n[mismatch]\nL = "20 %"\n')
    with pytest.warns(UserWarning, match="'20 %' is read as a share"):
        env = gym.make(ID, scenario=study)
    assert env.reset(seed=0)[1]["parameters"]["L"] == pytest.approx(0.4e-3)


def test_a_configured_vector_can_be_copied_after_it_was_evaluated():
    envs = gym.make_vec(ID, 2, duration=2e-3)
    envs.configure(params={"L": 1e-3})
    right = evaluate(envs, "zcsa", episodes=2)["zcsa"]
    assert evaluate(pickle.loads(pickle.dumps(envs)), "zcsa", episodes=2)["zcsa"] == right


@pytest.mark.parametrize("vector", [gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv, DummyVecEnv, SubprocVecEnv])
def test_a_vector_brings_the_step_limit_of_its_members(vector):
    with closing(vector([partial(gym.make, f"csmc_gym:{ID}", max_episode_steps=40)])) as envs:
        assert (
            evaluate(envs, "zcsa", episodes=2)["zcsa"] == evaluate(ID, "zcsa", episodes=2, max_episode_steps=40)["zcsa"]
        )


def test_a_wrapper_in_another_process_is_not_left_out_in_silence():
    halved = partial(gym.wrappers.RescaleAction, min_action=np.float32(-2), max_action=np.float32(2))
    envs = gym.make_vec(ID, 1, "async", wrappers=[halved])
    with closing(envs), pytest.raises(ValueError, match="RescaleAction inside its AsyncVectorEnv"):
        evaluate(envs, lambda _: [0.5], episodes=2)


@pytest.mark.parametrize("vector", [gym.vector.SyncVectorEnv, DummyVecEnv])
def test_members_that_were_made_apart_get_a_note(vector):
    envs = vector([partial(gym.make, ID, duration=2e-3, params={"L": L}) for L in (1e-3, 4e-3)])
    with pytest.warns(UserWarning, match="those of the first"):
        assert evaluate(envs, "zcsa", episodes=2).conditions["params"]["L"] == 1e-3


def test_a_reward_stays_as_it_was_traced_when_a_device_is_added():
    weight = [1.0]
    env = gym.make(ID, reward=lambda r: -weight[0] * r.rms_error)
    right, weight[0] = evaluate(env, "zcsa", episodes=2)["zcsa"]["reward"], 10.0
    lossy = evaluate(env, "zcsa", episodes=2, device="C3M0021120K", cooling={"T_junction": 100})
    assert lossy["zcsa"]["reward"] == pytest.approx(right)
