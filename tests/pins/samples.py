"""The calls that wrote `data/formats/178a96a`, which the tests make again to open or to resume what is there.

To store the samples of a later release, copy `inputs/` into a new folder, go there, and run this file. Runs record
absolute paths, so choose a folder whose path may be published.
"""

import pickle
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import numpy as np

import csmc_agents
import csmc_baselines
import csmc_gym

STUDY = "inputs/study.toml"
ACTION = np.float32([0.3, 0, -0.3])
RECIPE = {
    "algo": "fast-ppo",
    "steps": 8192,
    "num_envs": 32,
    "hidden": [8],
    "critic": [8],
    "checkpoint_every": 4096,
    "validation_episodes": 8,
    "sb3": {"batch_size": 128},
}


def gentle(r):
    return 1 / (1 + r.rms_error / r.scale + 0.01 * r.edges)


RUNS = {
    "run-hardware": {"env_id": "VSI-Duty-v0", "hardware": True, "duration": 2e-3},
    "run-profile": {"env_id": "VSI-Duty-v0", "scenario": STUDY},
    "run-reward": {"env_id": "VSI-Duty-v0", "reward": gentle, "duration": 2e-3},
    "run-own-plant": {"env_id": "Chopper-Duty-v0", "plant_file": "inputs/chopper.py"},
}
SPEC = {
    "preset": "servo-2kw",
    "scenario": "rated",
    "params": {"Rs": [3.0, 4.0]},
    "mismatch": {"Ld": 0.9},
    "dead_time": "1 us",
    "sensors": {"i": {"noise": 0.01}},
    "observations": ["default", "si"],
    "device": "2MBI100XAA120-50",
}


def rich_sweep():
    return csmc_baselines.sweep(
        STUDY,
        ["pi", csmc_agents.load("vsi-duty")],
        grid={"delay": [0.5, 1]},
        draw={"mismatch.L": (0.9, 1.1)},
        samples=2,
        params={"r": (0.001, 0.1)},
        hardware=True,
        out="sweep-unfinished",
        workers=1,
    )


def default_sweep():
    return csmc_baselines.sweep("VSI", grid={"R_load": [4, 8]}, duration=2e-3, out="sweep-default-policies", workers=1)


def stepped(env):
    env.reset(seed=3)
    for _ in range(20):
        env.step(np.broadcast_to(ACTION, env.action_space.shape))
    return env


def short_env(**keywords):
    return gym.make("VSI-Duty-v0", duration=1e-3, sensors={"i": {"noise": 0.1}}, **keywords)


def configured_env():
    env = short_env()
    env.unwrapped.configure(params={"R_load": (6, 9)}, mismatch={"L": (0.7, 0.8)}, switching_weight=0.1)
    return env


def vector():
    return gym.make_vec("VSI-Duty-v0", 5, duration=1e-3, mismatch={"L": np.linspace(0.8, 1.2, 5)})


def trace():
    env = short_env(dead_time=1e-6, device="C3M0021120K")
    return csmc_gym.simulate(env, csmc_baselines.make("pi", env), seed=0).window(0.4e-3, 0.5e-3)


PICKLES = {
    "env": lambda: stepped(short_env()),
    "env-configured": lambda: stepped(configured_env()),
    "env-device": lambda: stepped(short_env(device="C3M0021120K", loss_weight=0.01)),
    "vector": lambda: stepped(vector()),
    "snapshot": lambda: stepped(short_env()).unwrapped.get_state(),
    "baseline": lambda: csmc_baselines.make("pi:kp=0.4", short_env(params={"L": 3e-3}, delay=0.5)),
    "agent": lambda: csmc_agents.load("vsi-d0-small"),
    "trace": trace,
    "comparison": lambda: csmc_baselines.compare("VSI", ["pi", "zcsa"], duration=2e-4),
    "evaluation": lambda: csmc_baselines.evaluate("VSI", ["pi", "zcsa"], episodes=4, duration=2e-3, tune=True),
    "tuning": lambda: csmc_baselines.tune("VSI", "zcsa", episodes=2, duration=2e-3),
    "sweep": lambda: csmc_baselines.sweep("VSI", "zcsa", grid={"d0": [0.1, 0.3]}, duration=2e-3, workers=1),
}


def interrupt_halfway(progress):
    if progress["steps"] >= RECIPE["checkpoint_every"]:
        raise KeyboardInterrupt


def write_samples():
    for name, make in PICKLES.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(make()))
    Path("env-spec.json").write_text(gym.make("PMSM-Duty-v0", **SPEC).spec.to_json())
    default_sweep()
    rich_sweep()
    # An interruption would have left neither the table nor the last batch.
    Path("sweep-unfinished/results.csv").rename("sweep-unfinished-results.csv")
    max(Path("sweep-unfinished/batches").iterdir()).unlink()
    for name, keywords in RUNS.items():
        with suppress(KeyboardInterrupt):
            csmc_agents.train(out=name, recipe=RECIPE, progress=interrupt_halfway, **keywords)
        Path(name, ".lock").unlink()


if __name__ == "__main__":
    write_samples()
