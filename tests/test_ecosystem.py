"""The libraries that researchers bring along, used as their manuals say."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import vector as vector_wrappers
from numpy.testing import assert_allclose, assert_array_equal

import csmc_agents
import csmc_baselines

pytestmark = pytest.mark.extended
ID, SHORT = "VSI-cSMC-v0", {"duration": 20 * 20e-6}
NUMERIC = SHORT | {"info": "numeric", "safe_current": 1}


def library(name):
    return pytest.importorskip(name, reason=f"{name} is not installed; it is in the ecosystem extra")


@pytest.mark.parametrize("members", [None, 3])
def test_torchrl(members):
    envs = library("torchrl.envs")
    if members:
        env = envs.GymWrapper(gym.make_vec(ID, members, autoreset_mode="Disabled", **SHORT))
    else:
        env = envs.GymEnv(ID, **SHORT)
    env.set_seed(4)
    rollout = env.rollout(30).reshape(members or 1, -1)[-1]
    plain = gym.make(ID, **SHORT)
    plain.reset(seed=4 + (members or 1) - 1)  # set_seed resets once
    assert_array_equal(rollout["observation"][0], plain.reset()[0])
    assert_allclose(rollout["next", "reward"][:, 0], [plain.step(a)[1] for a in rollout["action"].numpy()], 1e-6)
    assert rollout["next", "truncated"][:, 0].tolist() == [False] * 19 + [True]


@pytest.mark.filterwarnings("ignore:reset ignores the unknown option 'minari_autoseed'")
@pytest.mark.filterwarnings(r"ignore:`\w+` is set to None")
def test_minari_stores_a_baselines_episodes_and_recovers_the_environment(tmp_path, monkeypatch):
    minari = library("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(ID, observations=["default", "si"], **SHORT))
    policy = csmc_baselines.make("d0-rule", env)
    for start in ({"seed": 0}, {"options": {"minari_autoseed": False}}):
        observation, ended = env.reset(**start)[0], False
        while not ended:
            observation, _, _, ended, _ = env.step(policy.predict(observation)[0])
    env.create_dataset("vsi/d0-rule-v0")
    data = minari.load_dataset("vsi/d0-rule-v0")
    assert (data.total_episodes, data.total_steps) == (2, 40)
    again = data.recover_environment()
    replayed = [again.reset(seed=0)[0], *(again.step(action)[0] for action in data[0].actions)]
    assert_array_equal(replayed, data[0].observations)


def plain_numbers(actions, seed):
    env = gym.make(ID, **NUMERIC)
    return [env.reset(seed=seed)[1], *(env.step(action)[4] for action in actions)]


@pytest.mark.filterwarnings(r"ignore:`\w+` is set to None")
def test_minari_records_numeric_infos(tmp_path, monkeypatch):
    minari = library("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(ID, **NUMERIC), record_infos=True)
    env.reset(seed=0)
    for _ in range(20):
        env.step(env.action_space.sample())
    env.create_dataset("vsi/costs-v0")
    [episode] = minari.load_dataset("vsi/costs-v0")
    expected = plain_numbers(episode.actions, seed=0)
    np.testing.assert_equal(episode.infos, {key: [info[key] for info in expected] for key in expected[0]})


@pytest.mark.parametrize("made_by", ["torchrl", "gymnasium"])
def test_torchrl_runs_a_batch_that_resets_itself(made_by):
    envs = library("torchrl.envs")
    if made_by == "torchrl":
        env = envs.GymEnv(f"csmc_gym:{ID}", num_envs=3, **NUMERIC)
    else:
        env = envs.GymWrapper(gym.make_vec(ID, 3, autoreset_mode="SameStep", **NUMERIC))
    env.set_seed(4)
    rollout = env.rollout(45, break_when_any_done=False)
    env.close()
    assert rollout["next", "truncated"].sum() == 6
    assert rollout["next", "cost"].any() and rollout["next", "peak_current"].max() > 1


@pytest.mark.parametrize(
    "keywords",
    [
        {"vectorization_mode": "sync", "info": "numeric"},
        *({"autoreset_mode": mode, "info": info} for mode in ("NextStep", "SameStep") for info in ("numeric", None)),
    ],
    ids=str,
)
def test_numpy_to_torch(keywords):
    torch, _ = library("torch"), library("array_api_compat")
    envs = vector_wrappers.NumpyToTorch(gym.make_vec(ID, 3, **keywords, **SHORT))
    envs.reset(seed=0)
    infos = [envs.step(torch.zeros(3, 1))[4] for _ in range(22)]
    last = infos[19].get("final_info", infos[19])
    assert last["end" if keywords["info"] else "end_reason"].tolist() == [1, 1, 1]


def test_recurrent_ppo_learns_under_a_curriculum():
    contrib = library("sb3_contrib")
    envs = csmc_agents.make_vec_env(ID, 4, seed=0, observations=["sigma_abs", "d"], **SHORT)
    model = contrib.RecurrentPPO(
        "MlpLstmPolicy", envs, n_steps=32, batch_size=128, n_epochs=1, policy_kwargs={"lstm_hidden_size": 8}
    )
    before = model.policy.parameters_to_vector()
    envs.env_method("configure", mismatch={"L": 0.5})
    assert (model.learn(128).policy.parameters_to_vector() != before).any()
    assert [each["L"] for each in envs.get_attr("parameters")] == [1e-3] * 4
    result = csmc_baselines.evaluate("VSI", {"lstm": model, "zcsa": "zcsa"}, episodes=2, **SHORT)
    assert 0 < result["lstm"]["reward"] < 1


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_gymnasiums_vector_wrappers_see_what_they_see_in_a_sync_vector(mode):
    mode, results = gym.vector.AutoresetMode(mode), []
    for keywords in {"autoreset_mode": mode}, {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}:
        envs = vector_wrappers.RecordEpisodeStatistics(gym.make_vec(ID, 3, **keywords, **SHORT))
        envs = vector_wrappers.NormalizeReward(vector_wrappers.ClipAction(envs))
        envs = vector_wrappers.NormalizeObservation(envs) if mode.value == "NextStep" else envs
        envs = vector_wrappers.DictInfoToList(envs)
        seen = [envs.reset(seed=0), *(envs.step(np.full((3, 1), np.sin(k))) for k in range(45))]
        for *_, infos in seen:
            for info in infos:
                info.get("episode", {}).pop("t", None)
        results.append(seen)
    np.testing.assert_equal(*results)
    assert sum("episode" in infos[0] for *_, infos in results[0]) == 2


@pytest.mark.parametrize("members", [None, 6])
def test_record_video(members, tmp_path):
    library("moviepy")
    if members:
        env = vector_wrappers.RecordVideo(gym.make_vec(ID, members, render_mode="rgb_array", **SHORT), str(tmp_path))
    else:
        env = gym.wrappers.RecordVideo(gym.make(ID, render_mode="rgb_array", **SHORT), str(tmp_path))
    env.reset(seed=0)
    for _ in range(5):
        env.step(env.action_space.sample())
    env.close()
    frames = library("imageio_ffmpeg").count_frames_and_secs(str(next(tmp_path.glob("*.mp4"))))[0]
    assert frames >= 5
