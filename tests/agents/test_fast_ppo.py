import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import log_softmax
from scipy.stats import norm

import csmc_agents
from csmc_agents.training.fast_ppo.distributions import Categorical
from csmc_agents.training.fast_ppo.optimiser import Adam
from csmc_agents.training.fast_ppo.ppo import PPO
from csmc_agents.training.recipe import complete
from csmc_agents.training.runs import RunFolder
from csmc_agents.training.shaping import BOUND, BOUND_STIFFNESS
from csmc_baselines import evaluate
from csmc_gym.compiler import Dense
from csmc_gym.model.registry import PLANTS

ID = "VSI-cSMC-v0"
TINY = {"steps": 512, "num_envs": 16, "validation_episodes": 2, "sb3": {"n_steps": 16}, "env": {"duration": 1e-3}}


@pytest.fixture(autouse=True)
def no_picture(monkeypatch):
    monkeypatch.setattr(RunFolder, "draw_curve", lambda *_: None)


def train(env_id=ID, out=None, **keywords):
    return csmc_agents.train(env_id, out, algo="fast-ppo", **keywords)


def weights(agent):
    return np.concatenate([layer.weight.ravel() for layer in agent.layers])


def started(env_id, **keys):
    recipe = complete({"id": env_id, "algo": "fast-ppo", **TINY, "hidden": [7, 5], "critic": [6], **keys})
    ppo = PPO(recipe, gym.make_vec(env_id, recipe.num_envs, **recipe.env))
    ppo.start(0)
    return ppo


def loss(ppo, weights, batch):
    """PPO's loss in float64, from its definition."""

    def outputs(network, weights):
        x = batch.observations[:, network.columns].astype(float)
        *hidden, (last, bias) = network.layers(weights)
        for matrix, biases in hidden:
            x = x @ matrix.T + biases
            x = np.tanh(x) if network.activation == "tanh" else np.maximum(x, 0)
        return x @ last.T + bias

    (actor, critic, log_std), settings = ppo.parts(weights), ppo.settings
    out, pull = outputs(ppo.actor, actor), 0
    if ppo.action.choices:
        logs = log_softmax(out, axis=1)
        chosen, entropy = logs[np.arange(len(out)), batch.actions[0].astype(int)], -(np.exp(logs) * logs).sum(1).mean()
    else:
        # The trainer leaves out the constant, which cancels in the ratio.
        chosen = (norm.logpdf(batch.actions.T, out, np.exp(log_std)) - norm.logpdf(0)).sum(axis=1)
        entropy = np.sum(np.log(2 * np.pi * np.e) / 2 + log_std)
        pull = BOUND_STIFFNESS / 2 * np.sum(np.maximum(abs(out) - BOUND, 0) ** 2) / len(out)
    ratio = np.exp(chosen - batch.log_probabilities)
    clipped = ratio.clip(1 - settings["clip_range"], 1 + settings["clip_range"])
    assert 0.05 < np.mean(ratio != clipped) < 0.99
    surrogate = np.minimum(ratio * batch.advantages, clipped * batch.advantages).mean()
    errors = outputs(ppo.critic, critic)[:, 0] - batch.returns
    return pull - surrogate - settings["ent_coef"] * entropy + settings["vf_coef"] * np.mean(errors**2)


@pytest.mark.parametrize(("kind", "activation"), [("cSMC", "relu"), ("Duty", "tanh"), ("Vector", "relu")])
def test_the_gradient_is_that_of_the_loss_by_finite_differences(kind, activation):
    keys = {"inputs": ["sigma_re", "sigma_im", "d"], "critic_inputs": ["I_ref"], "activation": activation}
    ppo, rng = started(f"VSI-{kind}-v0", **keys, sb3={"ent_coef": 0.1, "n_steps": 4}), np.random.default_rng(0)
    ppo.weights[:] = rng.normal(0, 0.5, ppo.weights.shape)
    ppo.actor.layers(ppo.weights)[-1][1][0] = 1.2  # so that some means lie beyond the Box
    batch = ppo.rollout()
    batch.log_probabilities[:] += rng.normal(0, 0.3, 64)  # so that some ratios are clipped
    steps = 1e-6 * np.eye(len(ppo.weights))
    differences = [(loss(ppo, ppo.weights + h, batch) - loss(ppo, ppo.weights - h, batch)) / 2e-6 for h in steps]
    np.testing.assert_allclose(ppo.gradient(batch), differences, rtol=1e-3, atol=2e-5)


def test_discrete_actions_are_drawn_with_their_probabilities():
    shares, count = np.array([0.5, 0.0001, 0.3, 0.1999]), 40_000
    [noise] = Categorical.noise(np.random.default_rng(0), None, 1, count)
    drawn = Categorical.sample(np.float32(100 + np.log(shares))[:, None].repeat(count, 1), noise)
    np.testing.assert_allclose(np.bincount(drawn.astype(int)) / count, shares, atol=0.01)


def test_advantages_end_at_a_trip_go_on_past_a_time_limit_and_skip_the_reset():
    ppo = started(ID, sb3={"gamma": 0.5, "gae_lambda": 0.5})
    rewards, values = np.ones((4, 2), np.float32), np.float32([[0, 0], [0, 0], [8, 8], [0, 0], [2, 2]])
    tripped, resetting = np.zeros((2, 4, 2), np.bool_)
    tripped[1, 0], resetting[2] = True, True
    assert ppo.advantages(rewards, values, tripped, resetting).T.tolist() == [[1.25, 1, 0, 2], [2.25, 5, 0, 2]]


def test_a_step_of_the_optimiser_moves_the_outputs_alike_in_any_unit_of_the_inputs():
    network, rng, moves = Dense(2, (0, 1), (3,)), np.random.default_rng(0), []
    inputs, slopes = rng.normal(1, 0.3, (64, 2)), rng.standard_normal((3, 64), np.float32)
    for units in ([1, 1], [2e-6, 600]):
        table, tape, gradient = np.float32(inputs * units), network.tape(64), np.zeros(9, np.float32)
        optimiser = Adam([network], lambda weights: [weights], 9)
        optimiser.observe(table, np.zeros(2, np.bool_))
        network.forward(gradient, table, tape)
        network.backward(gradient.copy(), tape, slopes, gradient)
        moves.append(network.forward(optimiser.step(gradient, 0.1, 0.5), table))
    np.testing.assert_allclose(*moves, atol=1e-4)
    assert np.sum(moves[0] * slopes) > 0


def test_the_steps_that_only_reset_are_known():
    ppo = started("VSI-Vector-v0", env={"duration": 4e-4, "params": {"i_trip": 20}})
    for _ in range(60):
        resetting, (rewards, _) = ppo.ended, ppo.step(np.ones(16, np.float32))
        assert np.array_equal(resetting, rewards == 0)


@pytest.mark.parametrize(
    ("kind", "rival"), [("cSMC", "d0-rule"), ("Vector", "sbi"), ("zCSA", "zcsa"), ("Duty", "zcsa")]
)
def test_a_short_run_beats_a_baseline_with_each_kind_of_action(kind, rival):
    agent = train(f"VSI-{kind}-v0", steps=200_000, recipe={"checkpoint_every": 10**6}, duration=4e-3)
    result = evaluate("VSI", [agent, rival], episodes=16, duration=4e-3)
    assert result["fast-ppo"]["rmse"] < result[rival]["rmse"]


@pytest.mark.extended
def test_it_learns_as_well_as_sb3_with_the_same_settings():
    settings = {"n_steps": 16, "batch_size": 1024, "n_epochs": 2, "learning_rate": 6e-3, "ent_coef": 0.01}
    settings |= {"gamma": 0.92, "gae_lambda": 0.8}
    recipe = {"steps": 400_000, "num_envs": 512, "checkpoint_every": 10**6, "error_power": 1, "sb3": settings}
    curves = [csmc_agents.train(ID, algo=algo, recipe=recipe).training["curve"] for algo in ("ppo", "fast-ppo")]
    theirs, ours = (curve[-1]["reward"] - curve[0]["reward"] for curve in curves)
    assert ours > 0.95 * theirs > 0.1


@pytest.mark.extended
@pytest.mark.parametrize("env_id", [name for name, spec in gym.registry.items() if "plant" in spec.kwargs])
def test_every_id_trains(env_id):
    Ts = PLANTS[gym.spec(env_id).kwargs["plant"]]().parameters["Ts"].default
    agent, env = train(env_id, recipe=TINY, duration=20 * Ts), gym.make(env_id)
    agent.check_env(env)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space


def test_a_seed_decides_the_agent_and_a_run_is_its_own_recipe(tmp_path):
    first = train(ID, tmp_path, recipe=TINY, seed=3)
    assert np.array_equal(weights(csmc_agents.train(recipe=tmp_path)), weights(first))
    assert not np.array_equal(weights(csmc_agents.train(recipe=tmp_path, seed=4)), weights(first))


def test_a_stopped_run_goes_on_from_a_checkpoint_of_plain_arrays(tmp_path):
    def stop(now):
        if now["steps"] == 1280:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(ID, tmp_path, recipe=TINY | {"checkpoint_every": 512}, steps=2048, progress=stop)
    with np.load(tmp_path / "checkpoint.zip", allow_pickle=False) as stored:
        before = dict(stored)
    best, reported = csmc_agents.load(tmp_path), []
    assert json.loads(before["record"].tobytes())["best"]["training"] == best.training

    def look(now):
        if not reported:
            with pytest.raises(ValueError, match="another training is running"):
                train(ID, tmp_path, resume=True)
        reported.append(now["steps"])

    agent = csmc_agents.train(out=tmp_path, resume=True, progress=look)
    assert reported[0] == 1024
    assert [row["steps"] for row in agent.training["curve"]] == [0, 512, 1024, 1536, 2048]
    with (tmp_path / "curve.csv").open() as file:
        assert agent.training["validation"]["reward"] == max(float(row["reward"]) for row in csv.DictReader(file))


@pytest.mark.parametrize("damage", ["cut", "pickle"])
def test_a_damaged_checkpoint_is_refused_and_never_unpickled(tmp_path, damage):
    train(ID, tmp_path, recipe=TINY)
    checkpoint = tmp_path / "checkpoint.zip"
    if damage == "cut":
        checkpoint.write_bytes(checkpoint.read_bytes()[:-200])
    else:
        with checkpoint.open("wb") as file:
            np.savez(file, record=np.array([{}]))
    with pytest.raises(ValueError, match="cannot resume"):
        train(ID, tmp_path, resume=True, steps=1024)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_diverging_run_names_the_cause():
    with pytest.raises(ValueError, match=r"diverged.*learning_rate"):
        train(recipe=TINY | {"sb3": {"learning_rate": 100}}, steps=50_000)


def test_a_critic_learns_from_true_parameters_in_si_units_that_the_agent_never_reads():
    keys = {"critic_inputs": ["privileged_L", "privileged_V_bus"], "checkpoint_every": 10**6, "hidden": [20, 9]}
    keywords = {"observations": ["default", "privileged"], "mismatch": {"L": (0.8, 1.2)}, "duration": 2e-3}
    agent = train(recipe=keys, steps=100_000, **keywords)
    first, last = (row["reward"] for row in agent.training["curve"])
    assert last > first + 0.05
    assert not [name for name in agent.inputs if name.startswith("privileged")]
    with pytest.raises(ValueError, match="only fast-ppo"):
        complete({"id": ID, "critic_inputs": ["I_ref"]})


def test_a_users_reward_is_learned_as_it_is():
    assert train(recipe=TINY, reward=lambda step: -step.edges).training["recipe"]["error_power"] == 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sb3": {"gama": 0.9}}, "did you mean 'gamma'"),
        ({"sb3": {"target_kl": 0.1}}, "sb3 for fast-ppo"),
        ({"sb3": {"n_epochs": 0}}, "n_epochs"),
        ({"critic_inputs": ["nothing"]}, "critic input"),
    ],
)
def test_a_bad_recipe_is_refused_before_anything_is_written(tmp_path, keys, cause):
    with pytest.raises(ValueError, match=cause):
        train(ID, tmp_path / "run", recipe=TINY | keys)
    assert not (tmp_path / "run").exists()


@pytest.mark.extended
def test_validations_reach_tensorboard(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    curve = train(ID, tmp_path, recipe=TINY, tensorboard=True).training["curve"]
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation/reward")
    assert [(event.step, event.value) for event in logged] == [(r["steps"], pytest.approx(r["reward"])) for r in curve]


@pytest.mark.extended
def test_the_command_trains_without_torch_or_what_comes_with_it(tmp_path):
    arguments = ["train", ID, "--out", "run", "--algo", "fast-ppo", "--steps", "1e4", "--duration", "2ms"]
    code = (
        "import sys; sys.modules |= dict.fromkeys(['torch', 'stable_baselines3', 'filelock', 'pandas'])\n"
        f"import csmc_cli; csmc_cli.main({arguments})"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path, env=os.environ)
    assert result.returncode == 0, result.stderr
    assert all(file.exists() for file in RunFolder(tmp_path / "run").files)


@pytest.mark.skipif(sys.platform == "win32", reason="runs a bash script")
@pytest.mark.parametrize(
    ("arguments", "torch"),
    [
        (f"train {ID} --out new", True),
        (f"train {ID} --out new --algo fast-ppo", False),
        (f"sweep {ID} --train-seeds 0-4 --algo=fast-ppo", False),
        ("train --out run --resume", False),
        (f"train {ID} --out run --overwrite", True),
        ("train --out new --recipe=fast.toml", False),
        ("train --out new --recipe fast.toml --algo sac", True),
        ("train --out new --recipe vsi-d0", True),
    ],
)
def test_the_run_script_installs_torch_only_where_it_is_needed(tmp_path, arguments, torch):
    (tmp_path / "run.sh").write_text((Path(__file__).parents[2] / "scripts" / "run").read_text())
    (tmp_path / "environment.sh").write_text('venv=. torch=torch; install() { echo "$@"; }; exec() { :; }')
    (tmp_path / "fast.toml").write_text('algo = "fast-ppo"')
    RunFolder(tmp_path / "run").write({"recipe": {"algo": "fast-ppo"}})
    installed = subprocess.check_output(["bash", "run.sh", *arguments.split()], cwd=tmp_path, text=True)
    assert ("torch" in installed) == torch
