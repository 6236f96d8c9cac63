"""Golden episodes: what every id gives for a seed and fixed actions. A released id may not move.

`pytest tests/test_pins.py --rewrite-pins` records them again, with the same actions. Do that only to correct a wrong
result, and say in the commit which one.
"""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
from csmc_gym.model.registry import PLANTS, env_id

BUILT_IN = [plant for plant in PLANTS.values() if plant.__module__.startswith("csmc_gym.plants")]
SEED, SHORT, KEPT_ROWS = 7, 40, 80
# Continuous actions are stored as whole numbers up to this, which keeps the long episodes small.
FULL_SCALE = 127
# What steers a long episode when it is first recorded, so that it lasts through its events.
PILOTS = {"IM": "foc", "FourLeg": "pr"}
OPTIONS = {
    "IM": [{"tuning": "paper"}, {"observer": "sliding"}, {"flux_rule": "constant"}],
}


class Pin(NamedTuple):
    id: str
    keywords: dict[str, Any]
    episodes: int = 2
    actions: str = "random"


def pins_of(plant):
    parameters, duty, first = plant().parameters, env_id(plant, "Duty"), env_id(plant, plant.actions[0])
    Ts = parameters["Ts"].default
    # Random events lie at shares of the duration, so a short episode holds them all.
    short = {"duration": SHORT * Ts}
    inductor = next(name for name, p in parameters.items() if p.unit == "H")
    sensor = {"noise": 0.02, "offset": 0.05, "gain_error": 0.01, "resolution": 0.001}
    measured = next(name for name in ("i", "i_f", "v") if name in plant().units)
    effects = {
        "mismatch": {"mismatch": {inductor: (1.0, 1.2)}},
        "sensors": {"sensors": {measured: sensor}},
        "dead-time": {"dead_time": Ts / 20, "min_pulse": Ts / 25},
        "delay": {"delay": 1.3},
        "switching-weight": {"switching_weight": 0.1, "pulse_order": "centred"},
    }
    pins = {env_id(plant, kind): Pin(env_id(plant, kind), short) for kind in plant.actions}
    pins |= {f"{first}-{name}": Pin(first, short | keywords) for name, keywords in effects.items()}
    pins |= {f"{first}-{'-'.join(*o.items())}": Pin(first, short | o) for o in OPTIONS.get(plant.name, ())}
    pins |= {f"{duty}-{name}": Pin(duty, {"scenario": name}, 1, "piloted") for name in ("random", *plant.scenarios)}
    pins[f"{duty}-trip"] = Pin(duty, {"params": {"i_trip": parameters["i_trip"].default / 10}}, 1, "stuck")
    return pins


PINS = {name: pin for plant in BUILT_IN for name, pin in pins_of(plant).items()}


def decoded(env, stored):
    return (stored / FULL_SCALE).astype(np.float32) if env.action_space.shape else int(stored)


def new_actions(env, pin):
    """A function from an observation to an action as it is stored."""
    rng, shape = np.random.default_rng(SEED), env.action_space.shape
    if pin.actions == "stuck":
        return lambda _: np.array([FULL_SCALE] + [-FULL_SCALE] * (shape[0] - 1))
    if pin.actions == "random":
        return lambda _: rng.integers(-FULL_SCALE, FULL_SCALE + 1, shape) if shape else rng.integers(env.action_space.n)
    pilot, memory = csmc_baselines.make(PILOTS.get(pin.id.partition("-")[0], "pi"), env), None

    def steer(observation):
        nonlocal memory
        action, memory = pilot.predict(observation, memory)
        return np.round(np.clip(action, -1, 1) * FULL_SCALE)

    return steer


def play(pin, stored_actions):
    """The episodes. Long ones keep some of their observations, and their rewards summed between those."""
    env = gym.make(pin.id, **pin.keywords)
    waiting, choose = list(stored_actions)[::-1], None
    actions, observations, rewards, ends = [], [], [], []
    for episode in range(pin.episodes):
        observation, _ = env.reset(seed=None if episode else SEED)
        observations.append(observation)
        rewards.append(0.0)
        terminated = truncated = False
        while not (terminated or truncated):
            choose = choose if waiting or choose else new_actions(env, pin)
            actions.append(waiting.pop() if waiting else choose(observation))
            observation, reward, terminated, truncated, _ = env.step(decoded(env, actions[-1]))
            observations.append(observation)
            rewards.append(reward)
        ends.append((len(actions), terminated, truncated))
    kept = np.arange(0, len(rewards), max(len(rewards) // KEPT_ROWS, 1))
    return {
        "actions": np.array(actions, np.int8),
        "names": np.array(env.unwrapped.observation_names),
        "ends": np.array(ends),
        "observations": np.array(observations)[kept],
        "rewards": np.add.reduceat(rewards, kept),
    }


@pytest.mark.parametrize("name", PINS)
def test_an_id_does_what_it_did_when_released(name, data, request):
    path, rewriting = data / "pins" / f"{name}.npz", request.config.getoption("--rewrite-pins")
    assert rewriting or path.exists(), "a new id or scenario needs its pin; record it with --rewrite-pins"
    golden = dict(np.load(path)) if path.exists() else {"actions": ()}
    played = play(PINS[name], golden["actions"])
    try:
        assert golden.keys() == played.keys()
        for key in ("names", "ends"):
            np.testing.assert_array_equal(played[key], golden[key], err_msg=key)
        for key in ("observations", "rewards"):
            np.testing.assert_allclose(played[key], golden[key], rtol=1e-6, atol=1e-6, err_msg=key)
    except AssertionError:
        if not rewriting:
            raise
        path.parent.mkdir(exist_ok=True)
        np.savez_compressed(path, **played)


def test_no_pinned_id_or_scenario_has_gone(data):
    assert {path.stem for path in (data / "pins").glob("*.npz")} <= set(PINS)


@pytest.mark.parametrize("name", [name for name, pin in PINS.items() if pin.actions != "random"])
def test_long_pins_last_through_their_events_and_stuck_ones_trip(name, data):
    [(_, terminated, truncated)] = np.load(data / "pins" / f"{name}.npz")["ends"]
    assert (terminated, truncated) == ((1, 0) if PINS[name].actions == "stuck" else (0, 1))
