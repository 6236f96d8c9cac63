import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from csmc_gym import space_vector
from csmc_gym.engine import program_for
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.plants.vsi import VSI

ID = "VSI-Duty-v0"
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (6, 3)).astype(np.float32)


def observed(env):
    env.reset(seed=0)
    return dict(zip(env.observation_names, np.array([env.step(action)[0] for action in ACTIONS]).T, strict=True))


def vector(seen, name):
    return seen[f"{name}_re"] + 1j * seen[f"{name}_im"]


def test_a_choice_gives_those_entries_in_that_order():
    env, plain = gym.make(ID, observations=["v_im", "d"]), gym.make(ID)
    assert (env.observation_names, env.observation_space.shape) == (("v_im", "d"), (2,))
    assert env.available_observations[:22] == plain.observation_names
    everything = observed(plain)
    for name, values in observed(env).items():
        assert_array_equal(values, everything[name])
    assert gym.make(ID, scenario={"base": "random", "options": {"observations": ["v_im", "d"]}}).observation_space == (
        env.observation_space
    )


def test_what_is_not_picked_is_not_computed():
    keywords = {"observations": ["si_v_re"], "sensors": {"i": {"noise": 0.1}}}
    observe = program_for(Experiment(VSI, "Duty", keywords).unchecked.structure).kernels["observe"]
    assert set(observe.inputs()) == {"state/v.re", "status"}


@pytest.mark.parametrize("delay", [2, 1.5])
def test_extra_entries(delay):
    env = gym.make(ID, delay=delay, mismatch={"L": 0.5}, params={"V_bus": 900})
    env = gym.make(env.spec, observations=env.available_observations)
    seen, commands = observed(env), space_vector(*ACTIONS.T)
    assert_allclose(vector(seen, "pending_1"), commands, atol=1e-6)
    assert_allclose(vector(seen, "pending_2")[1:], commands[:-1] * (delay - 1), atol=1e-6)
    assert_allclose(vector(seen, "pending_1") + vector(seen, "pending_2"), vector(seen, "pending"), atol=1e-6)
    assert_allclose([vector(seen, "si_i")[-1], vector(seen, "si_v")[-1]], [env.signals["i"], env.signals["v"]], 1e-6)
    assert_allclose(seen["si_I_ref"][-1], env.parameters["I_ref"], 1e-6)
    assert_allclose([seen["privileged_L"][-1], seen["privileged_V_bus"][-1]], [1e-3, 900], 1e-6)
    assert env.step(ACTIONS[0])[0] in env.observation_space


def test_si_entries_pass_through_the_sensors():
    env = gym.make(ID, observations="si", sensors={"i": {"gain_error": [0.1] * 3}})
    assert_allclose(vector(observed(env), "si_i")[-1], 1.1 * env.signals["i"], 1e-6)


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        (["sigma_ab"], "did you mean 'sigma_abs'"),
        ([], "at least one"),
        (["default", "d"], "d more than once"),
        (3, "list"),
    ],
)
def test_a_bad_choice_is_refused(choice, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(ID, observations=choice)
