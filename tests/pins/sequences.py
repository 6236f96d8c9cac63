"""Stored observations of each plant. Policies are played on them in open loop, where rounding cannot grow."""

import gymnasium as gym
import numpy as np

import csmc_baselines
import csmc_gym

STEPS = 150
PILOTS = {"VSI": "pi", "NPC": "pi", "IM": "foc", "PMSM": "pi", "RLE": "pi", "Grid": "pi", "FourLeg": "pr"}
# Gains and predictions follow the machine and the delay.
MACHINES = {
    "VSI": {"preset": "gan-48v"},
    "NPC": {"params": {"L": 1e-3, "V_bus": 800, "Ts": 50e-6}},
    "IM": {"preset": "im-2kw"},
    "PMSM": {"preset": "outrunner-270kv"},
    "RLE": {"preset": "rle-servo-24v"},
    "Grid": {"preset": "grid-690v-1mw"},
    "FourLeg": {"preset": "supply-400hz", "params": {"Ln": 50e-6}},
}


def keywords_of(plant, condition):
    return {"default": {}, "machine": MACHINES[plant] | {"delay": 0.4}, "late": {"delay": 1.5}}[condition]


def sequence(pins, plant, condition):
    """The plant's own entries and those in SI units, each as an array over time."""
    stored = pins.recorded(f"inputs/{plant}-{condition}.npz", lambda: record(plant, condition))
    return dict(zip(stored["names"], stored["observations"].T, strict=True))


def record(plant, condition):
    """A short random episode under PWM. Its second half is shaken ever harder, to reach the policies' limits."""
    env_id, keywords = f"{plant}-Duty-v0", keywords_of(plant, condition)
    Ts = period(env_id, keywords)
    # Only the exported C needs SI units.
    groups = ["default", "si"] if condition == "default" else ["default"]
    env = gym.make(env_id, duration=STEPS * Ts, observations=groups, **keywords)
    pilot, memory, rng = csmc_baselines.make(PILOTS[plant], env), None, np.random.default_rng(0)
    seen = [env.reset(seed=1)[0]]
    for shaking in np.linspace(-0.4, 0.4, STEPS - 1).clip(0.01):
        action, memory = pilot.predict(seen[-1], memory)
        action = np.clip(action + rng.normal(0, shaking, action.shape), -1, 1)
        observation, _, tripped, _, _ = env.step(action)
        seen.append(observation)
        if tripped:
            break
    return {"names": np.array(env.unwrapped.observation_names), "observations": np.array(seen)}


def period(env_id, keywords):
    env = gym.make(env_id, duration=1e-3, **keywords)
    return csmc_gym.simulate(env, lambda _: np.zeros(env.action_space.shape), seed=0).info["Ts"]
