import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import csmc_agents
from csmc_agents import train
from csmc_agents.training.learning import first_episode_seed
from csmc_agents.training.recipe import complete
from csmc_agents.training.runs import RunFolder
from csmc_agents.training.sb3.algorithms import TrainingEnv
from csmc_baselines import compare, evaluate
from csmc_baselines.comparing.evaluation import FIRST_TEST_SEED
from csmc_baselines.comparing.tuning import FIRST_VALIDATION_SEED
from csmc_gym.model.registry import PLANTS, unregister_plant

pytestmark = pytest.mark.extended

ID = "VSI-cSMC-v0"
EXAMPLES = Path(__file__).parents[2] / "examples"
TINY = {"steps": 512, "num_envs": 16, "validation_episodes": 2, "sb3": {"n_steps": 16}, "env": {"duration": 1e-3}}
TINY_TOML = "steps = 512\nnum_envs = 16\nvalidation_episodes = 2\n[sb3]\nn_steps = 16\n"


@pytest.fixture(autouse=True)
def no_picture(request, monkeypatch):
    """Drawing costs more than a tiny run, so one test does it for all."""
    if "command_trains" not in request.node.name:
        monkeypatch.setattr(RunFolder, "draw_curve", lambda *_: None)


@pytest.fixture
def recipe(tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY_TOML)
    return tmp_path / "tiny.toml"


def weights(agent):
    return np.concatenate([layer.weight.ravel() for layer in agent.layers])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_the_command_trains_an_agent_that_beats_the_rule(cli, tmp_path):
    result = cli("train", ID, "--out", tmp_path, "--steps", "5e5", "--json", "--tensorboard").json()
    rmse = {row["policy"]: row["metrics"]["rmse"] for row in result["policies"]}
    assert result["metrics"]["rmse"] < min(1.15, rmse["d0-rule"])
    again = cli("run", "VSI", "--policy", tmp_path, "--json").json()
    assert again["metrics"]["rmse"] == result["metrics"]["rmse"]

    with (tmp_path / "curve.csv").open() as file:
        rewards = [float(row["reward"]) for row in csv.DictReader(file)]
    assert result["validation"]["reward"] == max(rewards) > rewards[0] + 0.1
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation/reward")
    assert [event.value for event in logged] == pytest.approx(rewards)


def test_another_inverter_beats_its_best_fixed_d0():
    params = {"L": 5e-3, "V_bus": 800, "Ts": 50e-6}
    agent = train(ID, steps=200_000, params=params, recipe={"checkpoint_every": 100_000})
    result = compare("VSI", [agent, *(f"zcsa:d0={d0:.2f}" for d0 in np.arange(0.2, 0.61, 0.05))], params=params)
    assert min(result, key=lambda label: result[label]["rmse"]) == agent.name
    assert agent.parameters["V_bus"] == 800


@pytest.mark.parametrize(
    ("algo", "kind", "steps", "rival"),
    [("sac", "cSMC", 32_000, "zcsa"), ("td3", "cSMC", 48_000, "zcsa"), ("dqn", "Vector", 64_000, "sbi")],
)
def test_off_policy_defaults_beat_the_papers_controller(algo, kind, steps, rival):
    agent = train(f"VSI-{kind}-v0", algo=algo, steps=steps, recipe={"checkpoint_every": steps // 2})
    result = evaluate("VSI", [agent, rival], episodes=64)
    assert result[algo]["rmse"] < 0.7 * result[rival]["rmse"]


@pytest.mark.parametrize("env_id", [name for name, spec in gym.registry.items() if "plant" in spec.kwargs])
def test_every_id_trains(env_id):
    Ts = PLANTS[gym.spec(env_id).kwargs["plant"]]().parameters["Ts"].default
    agent = train(env_id, recipe=TINY, steps=256, duration=20 * Ts)
    env = gym.make(env_id)
    agent.check_env(env)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space


def test_a_seed_decides_the_agent_and_a_run_is_its_own_recipe(tmp_path):
    first = train(ID, tmp_path, recipe=TINY, seed=3)
    assert np.array_equal(weights(train(recipe=tmp_path)), weights(first))
    assert not np.array_equal(weights(train(recipe=tmp_path, seed=4)), weights(first))


def test_training_validation_and_test_episodes_are_apart():
    assert FIRST_TEST_SEED + 2**20 < FIRST_VALIDATION_SEED < FIRST_VALIDATION_SEED + 2**16 < first_episode_seed(0, 0)
    firsts = [first_episode_seed(seed, starts) for seed in (0, 1, 2**32 - 1) for starts in (0, 1, 2**14 - 1)]
    assert min(np.diff(firsts)) >= 2**16
    assert firsts[-1] + 2**16 < 2**64


def test_training_spreads_the_members_over_the_episode_and_a_trip_never_pays():
    envs = TrainingEnv(csmc_agents.make_vec_env(ID, 64, seed=0, duration=2e-3), complete({"id": ID}))
    envs.reset()
    assert sum(envs.step(np.zeros((64, 1)))[2].any() for _ in range(100)) == 32

    envs = TrainingEnv(csmc_agents.make_vec_env("VSI-Vector-v0", 64, seed=0), complete({"id": ID}))
    envs.reset()
    steps = [envs.step(np.where(np.arange(64) < 4, 1, 0)) for _ in range(200)]
    rewards, tripped = (np.array([step[k] for step in steps]) for k in (1, 2))
    tripped &= np.array([[not info["TimeLimit.truncated"] for info in step[3]] for step in steps])
    assert rewards[tripped].max() < rewards[~tripped].min()


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_goes_on_from_its_checkpoint(cli, tmp_path, recipe, ending):
    recipe.write_text("checkpoint_every = 1024\n" + TINY_TOML)
    out = tmp_path / "run"
    arguments = ["train", ID, "--out", str(out), "--recipe", str(recipe), "--steps", "16384", "--duration", "2ms"]
    start = "import signal, csmc_cli; signal.signal(signal.SIGINT, signal.default_int_handler); csmc_cli.main()"
    with subprocess.Popen([sys.executable, "-c", start, *arguments], stderr=subprocess.PIPE, text=True) as process:
        assert any(line.startswith("2,048/") for line in process.stderr)
        process.send_signal(signal.SIGSTOP)
        try:
            rival = cli(*arguments, "--resume")
        finally:
            process.send_signal(getattr(signal, ending))
            process.send_signal(signal.SIGCONT)
        said = process.stderr.read()
    assert "another training is running" in rival.err
    assert process.returncode == {"SIGKILL": -9, "SIGINT": 130}[ending]
    assert ending == "SIGKILL" or ("--resume" in said and "Traceback" not in said)
    assert csmc_agents.load(out).env_id == ID
    before = (out / "curve.csv").read_text()

    assert "unfinished run" in cli(*arguments).err
    resumed = cli("train", "--out", out, "--resume")
    assert resumed.status == 0
    assert int(resumed.err.partition("/")[0].replace(",", "")) >= 2048
    assert (out / "curve.csv").read_text().startswith(before)
    assert [row["steps"] for row in csmc_agents.load(out).training["curve"]] == list(range(0, 16385, 1024))
    assert not [name for name in contents(out) if name.startswith(".") and name != ".lock"]


@pytest.mark.parametrize("algo", ["ppo", "td3"])
def test_a_finished_run_can_be_made_longer(tmp_path, algo):
    from csmc_agents.training.sb3.algorithms import ALGORITHMS

    train(ID, tmp_path, algo=algo, recipe=TINY if algo == "ppo" else TINY | {"sb3": {"learning_starts": 256}})
    agent = train(out=tmp_path, resume=True, steps=1024)
    assert [row["steps"] for row in agent.training["curve"]] == [0, 512, 1024]
    if algo == "td3":
        assert ALGORITHMS[algo].load(tmp_path / "checkpoint.zip").replay_buffer.size() * 16 == 1024


def test_a_finished_run_is_never_overwritten_unasked(tmp_path):
    first = train(ID, tmp_path, recipe=TINY)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for arguments, cause in [
        ({}, "finished run"),
        ({"resume": True, "seed": 1}, "seed 0"),
        ({"resume": True, "algo": "sac"}, "algo 'ppo'"),
        ({"resume": True, "delay": 0}, "cannot make it"),
        ({"resume": True, "steps": 256}, "steps 512"),
        ({"resume": True, "reward": abs}, "built-in reward"),
        ({"overwrite": True, "params": {"L": -1}}, "L must"),
        ({"overwrite": True, "resume": True}, "not both"),
    ]:
        with pytest.raises(ValueError, match=cause):
            train(ID, tmp_path, recipe=TINY, **arguments)
    assert np.array_equal(weights(train(ID, tmp_path, recipe=TINY, resume=True)), weights(first))
    assert contents(tmp_path) == before
    assert train(ID, tmp_path, recipe=TINY, seed=1, overwrite=True).training["recipe"]["seed"] == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_collapsed_policy_goes_back_to_its_best_weights(tmp_path, monkeypatch):
    scores = ({"reward": reward, "rmse": 1.0, "tripped": 0.0} for reward in (0.5, 0.9, 0.6))
    monkeypatch.setattr("csmc_agents.training.learning.validated", lambda *_: next(scores))
    best = train(ID, tmp_path, steps=4096, recipe={"num_envs": 64, "checkpoint_every": 2048})
    with pytest.warns(UserWarning, match="cannot show its wrappers"):
        last = csmc_agents.from_sb3(PPO.load(tmp_path / "checkpoint.zip"), csmc_agents.make_vec_env(ID))
    assert best.training["steps"] == 2048
    assert np.array_equal(weights(last), weights(best))


def test_resuming_takes_the_same_value_in_another_spelling(tmp_path):
    first = train(ID, tmp_path, recipe=TINY, params={"L": "5 mH"})
    assert np.array_equal(weights(train(ID, tmp_path, resume=True, params={"L": 0.005})), weights(first))
    with pytest.raises(ValueError, match="cannot make it"):
        train(ID, tmp_path, resume=True, params={"L": 0.004})


def test_only_resume_opens_the_checkpoint(tmp_path):
    train(ID, tmp_path, recipe=TINY)
    (tmp_path / "checkpoint.zip").write_bytes(b"cut short")
    assert csmc_agents.load(tmp_path).env_id == ID
    with pytest.raises(ValueError, match="cannot resume"):
        train(out=tmp_path, resume=True, steps=1024)
    (tmp_path / "run.json").write_text("{")
    with pytest.raises(ValueError, match=r"run\.json is damaged"):
        train(out=tmp_path, resume=True)


@pytest.mark.filterwarnings("always:The agent has met one written scenario only")
def test_a_run_outlives_its_study(cli, tmp_path, recipe):
    study, profile, out = tmp_path / "study.toml", tmp_path / "load.csv", tmp_path / "run"
    study.write_text(f'plant = "{ID}"\nprofile = "load.csv"\n[params]\nL = "3 mH"\n')
    profile.write_text("t,R_load\n0,5\n0.002,8\n")
    assert cli("train", study, "--out", out, "--recipe", recipe, "--hardware").status == 0
    study.unlink()
    assert cli("train", "--out", out, "--resume", "--steps", 1024).status == 0
    profile.unlink()
    agent = csmc_agents.load(out)
    assert (agent.parameters["L"], agent.keywords["dead_time"]) == pytest.approx((3e-3, 0.5e-6))
    agent.check_env(gym.make(agent.env_id, **agent.keywords))


def test_a_run_records_its_plant_file_and_never_runs_it(cli, tmp_path, recipe):
    plant, out = tmp_path / "mine.py", tmp_path / "run"
    plant.write_text(
        "import csmc_gym\nfrom csmc_gym.plants.vsi import VSI\n@csmc_gym.register_plant\nclass Mine(VSI): pass\n"
    )
    try:
        arguments = ["--out", out, "--recipe", recipe, "--duration", "2ms", "--plant-file", plant]
        assert cli("train", "Mine-Duty-v0", *arguments).status == 0
    finally:
        unregister_plant("Mine")
    assert csmc_agents.load(out).training["plant_file"]["path"] == str(plant)
    assert f"--plant-file {plant}" in cli("train", "--out", out, "--resume").err
    assert "Mine" not in PLANTS


def test_a_users_reward_is_learned_from():
    agent = train(ID, recipe=TINY, reward=lambda step: -step.edges)
    assert agent.training["validation"]["reward"] < 0
    assert "reward" not in agent.keywords


@pytest.mark.parametrize(
    ("arguments", "text", "cause"),
    [
        ([], "", "give an id"),
        (["--resume"], "", "no run to resume"),
        (["VSI"], "", "VSI-cSMC-v0"),
        ([ID, "--algo", "dqn"], "", "ppo, sac or td3"),
        (["VSI-Vector-v0", "--algo", "sac"], "", "ppo or dqn"),
        ([ID, "--algo", "pop"], "", "did you mean 'ppo'"),
        ([ID, "--steps", "0"], "", "steps"),
        ([ID, "--steps", "nan"], "", "steps"),
        ([ID, "--seed", "-1"], "", "seed"),
        ([ID, "--set", "L=-1"], "", "L must"),
        ([ID], "step = 5", "did you mean 'steps'"),
        ([ID], "steps = ", "not valid TOML"),
        ([ID], "version = 2", "upgrade"),
        ([ID], "hidden = 32", "hidden must be a list"),
        ([ID], 'inputs = ["sigma"]', "sigma_re"),
        ([ID], "env = 3", "env"),
        ([ID], "[sb3]\ngama = 0.9", "did you mean 'gamma'"),
        ([ID], "[sb3]\ngamma = 1", "sb3.gamma"),
        ([ID], "[sb3]\nn_steps = 100000000", "n_steps times num_envs"),
        ([ID], '[sb3]\nlearning_rate = "fast"', "must be a number"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, tmp_path, recipe, arguments, text, cause):
    recipe.write_text(text)
    result = cli("train", *arguments, "--out", tmp_path / "run", "--recipe", recipe)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err
    assert not (tmp_path / "run").exists()


def test_without_the_extra_agents_run_and_train_says_how_to_install_it(tmp_path):
    code = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None\n"
        "import csmc_agents, csmc_baselines, csmc_cli\n"
        "print(csmc_baselines.compare('VSI', [csmc_agents.load('vsi-d0')])['vsi-d0']['rmse'])\n"
        f"csmc_cli.main(['train', '{ID}', '--out', 'run'])"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path, env=os.environ)
    assert json.loads(result.stdout) < 1
    assert result.returncode == 2
    assert 'pip install ".[train]"' in result.stderr


def test_the_plain_sb3_example_learns(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec((EXAMPLES / "plain_sb3.py").read_text().replace("500_000", "100_000"), {})
    assert "d0-rule" in capsys.readouterr().out
    result = evaluate("VSI", [csmc_agents.load("plain.npz"), "zcsa"], episodes=64)
    assert result["plain"]["reward"] > result["zcsa"]["reward"]
