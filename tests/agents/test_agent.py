import io
import json
import pickle
import zipfile
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csmc_agents
import csmc_gym
from csmc_agents import Agent
from csmc_agents.storage import SHIPPED

SOUND = (SHIPPED / "vsi-d0.npz").read_bytes()


def tiny(**changes):
    layers = [([[1, 0], [0, -1]], [0, 0.5]), ([[1, 2]], [-0.25])]
    names = {"observation_names": ("a", "b", "c"), "inputs": ("c", "a")}
    return Agent(**{"name": "tiny", "env_id": "VSI-cSMC-v0", "layers": layers, **names, **changes})


def rewritten(path, members):
    with zipfile.ZipFile(io.BytesIO(SOUND)) as sound, zipfile.ZipFile(path, "w") as archive:
        for name, content in ({name: sound.read(name) for name in sound.namelist()} | members).items():
            if content is not None:
                archive.writestr(name, content)
    return path


def described(**changes):
    with zipfile.ZipFile(io.BytesIO(SOUND)) as sound:
        return {"agent.json": json.dumps(json.loads(sound.read("agent.json")) | changes)}


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def test_predict_follows_a_hand_calculation():
    seen = np.array([[0.25, 9, 0.5], [1, 9, -1], [-3, 9, 0]])
    assert tiny().predict(seen)[0].tolist() == [[0.75], [-0.25], [1.0]]
    assert tiny(output="tanh").predict(seen[0])[0] == pytest.approx([np.tanh(0.75)])
    expected = np.tanh(0.5) + 2 * np.tanh(0.25) - 0.25
    assert tiny(activation="tanh").predict(seen[0])[0] == pytest.approx([expected])
    chooser = tiny(layers=[([[1, 0], [0, 1]], [0, 0])], output="argmax")
    assert chooser.predict(seen)[0].tolist() == [0, 1, 0]
    assert chooser.predict(seen[1])[0].shape == ()
    assert tiny().multiply_adds == 6


@pytest.mark.parametrize("name", ["vsi-d0", "vsi-vector", "vsi-duty"])
@given(seed=st.integers(0, 2**32))
def test_any_observation_gives_a_valid_action_alone_or_in_a_batch(name, seed):
    agent = csmc_agents.load(name)
    seen = np.random.default_rng(seed).uniform(-10, 10, (5, len(agent.observation_names))).astype(np.float32)
    before, space = seen.copy(), gym.make(agent.env_id).action_space
    for row, action in zip(seen, agent.predict(seen)[0], strict=True):
        assert action in space
        np.testing.assert_array_equal(agent.predict(row)[0], action)
    assert np.array_equal(seen, before)


@pytest.mark.parametrize(
    ("seen", "cause"),
    [(np.zeros(4), "shape"), (np.zeros((1, 1, 3)), "shape"), ([np.nan, 0, 0], "finite"), ("x", "real")],
)
def test_a_bad_observation_is_refused(seen, cause):
    with pytest.raises(ValueError, match=cause):
        tiny().predict(seen)


def test_an_agent_survives_saving_and_pickling(tmp_path):
    agent = tiny(keywords={"params": {"L": "1 mH"}}, name="Ω <b>")
    agent.save(tmp_path / "agent.npz")
    for again in (csmc_agents.load(tmp_path), pickle.loads(pickle.dumps(agent))):
        assert (again.name, again.keywords, again.inputs) == (agent.name, agent.keywords, agent.inputs)
        assert again.predict([0.25, 9, 0.5])[0] == 0.75
    assert np.load(tmp_path / "agent.npz")["bias_1"] == -0.25


def test_an_environment_that_does_not_fit_is_refused():
    agent = csmc_agents.load("vsi-d0")
    with pytest.raises(ValueError, match="trained on VSI-cSMC-v0, and cannot run on VSI-Duty-v0"):
        csmc_gym.simulate(gym.make("VSI-Duty-v0"), agent)
    with pytest.raises(ValueError, match="csmc-gym environment"):
        agent.check_env(gym.make("CartPole-v1"))
    with pytest.raises(ValueError, match="differ in extra"):
        replace(agent, observation_names=(*agent.observation_names, "extra")).check_env(gym.make("VSI-cSMC-v0"))
    with pytest.raises(ValueError, match="outputs"):
        replace(agent, env_id="VSI-Duty-v0").check_env(gym.make("VSI-Duty-v0"))
    agent.check_env(gym.make_vec("VSI-cSMC-v0", 2, delay=2, dead_time=1e-6, scenario="paper", params={"L": 3e-3}))


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"agent.json": None}, "agent.json"),
        ({"agent.json": "[1"}, "damaged"),
        ({"agent.json": "[]"}, "damaged"),
        ({"bias_1.npy": None}, "bias_1"),
        ({"bias_0.npy": npy(np.zeros(3))}, "layer 0 needs"),
        ({"bias_3.npy": npy([np.inf])}, "not finite"),
        ({"bias_3.npy": npy(np.array([{}]))}, "allow_pickle"),
        ({"bias_3.npy": pickle.dumps([0.0])}, "pickle"),
        ({"policy.pth": ""}, "from_sb3"),
        (described(version=2), "upgrade"),
        (described(activation="gelu"), "gelu"),
        (described(inputs=["nothing"]), "nothing"),
        (described(layers=0), "at least one layer"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, members, cause):
    with pytest.raises(ValueError, match=cause):
        csmc_agents.load(rewritten(tmp_path / "a.npz", members))


def test_a_cut_or_changed_byte_never_gives_another_agent(tmp_path):
    path, sound = tmp_path / "a.npz", csmc_agents.load("vsi-d0")
    for place in [*range(0, len(SOUND) - 600, 397), *range(len(SOUND) - 600, len(SOUND), 7)]:
        for content in (SOUND[:place], SOUND[:place] + bytes([SOUND[place] ^ 0x55]) + SOUND[place + 1 :]):
            path.write_bytes(content)
            try:
                agent = csmc_agents.load(path)
            except ValueError as error:
                assert str(path) in str(error)
            else:
                assert all(np.array_equal(a.weight, b.weight) for a, b in zip(agent.layers, sound.layers, strict=True))


def test_what_is_no_agent_is_named(tmp_path):
    with pytest.raises(ValueError, match="did you mean 'vsi-d0'"):
        csmc_agents.load("vsi-do")
    with pytest.raises(ValueError, match="holds no agent"):
        csmc_agents.load(tmp_path)
