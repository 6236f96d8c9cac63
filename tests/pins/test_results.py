"""The figures, conditions and notes of `simulate`, `compare`, `evaluate`, `tune` and `sweep`.

Sliding loops are chaotic, so they run only briefly here. Longer episodes are left to PWM and to tables of whole
vectors, which forget their rounding.
"""

import gymnasium as gym
import pytest

import csmc_agents
import csmc_baselines
import csmc_gym

from . import figures
from .pinning import WITH_NETWORK
from .samples import STUDY, gentle

DEVICE = {"device": "C3M0021120K", "cooling": {"T_ambient": 40, "R_sink": 0.1}}
SENSORS = {"i": {"noise": 0.05, "offset": 0.1, "gain_error": 0.01, "resolution": 0.01}}
STEPS = {"duration": 0.05, "events": [{"t": 0.004, "R_load": 8}, {"t": 0.045, "I_ref": 15, "ramp": 0.002}]}
# Some of the random references lie beyond this trip.
TRIPPING = {"params": {"i_trip": 31, "I_ref": (20, 36)}, "duration": 4e-3}
COMPARISONS = {
    "every-baseline": ("VSI", None, {"duration": 1e-3}),
    "paper": ("VSI", ["pi"], {}),
    "events": ("VSI", ["pi", "deadbeat"], {"scenario": STEPS, "start": 0.002, "stop": 0.048, "seed": 3}),
    "device": ("VSI", ["pi"], DEVICE | {"duration": 0.025, "dead_time": 1e-6}),
    "trip": ("VSI", ["pi", "pi:kp=2,ki=2"], {"params": {"i_trip": 27}, "duration": 4e-3, "start": 0}),
    "tuned": ("VSI", ["pi:ki=0.02"], {"duration": 2e-3, "tune": True}),
    "preset": ("PMSM", ["pi"], {"preset": "servo-2kw"}),
    "NPC": ("NPC", ["pi"], {"duration": 0.025}),
    "IM": ("IM", ["foc"], {"duration": 0.05}),
    "RLE": ("RLE", ["pi"], {"scenario": "paper-45"}),
    "Grid": ("Grid", ["energy-smc", "pi"], {"duration": 0.1}),
    "FourLeg": ("FourLeg", ["feedback-smc", "pr"], {"scenario": "load-step"}),
}
EVALUATIONS = {
    "every-baseline": ("VSI", None, {"duration": 1e-3}),
    "random": ("VSI", ["pi", "deadbeat"], {"mismatch": {"L": (0.8, 1.2)}}),
    "window": ("VSI", ["pi"], {"start": 0.002, "stop": 0.01, "seed": 5}),
    "paper": ("VSI", ["pi"], {"scenario": "paper", "sensors": SENSORS}),
    "device": ("VSI", ["pi", "deadbeat"], DEVICE | {"loss_weight": 0.001, "duration": 0.03}),
    "trip": ("VSI", ["pi", "deadbeat"], TRIPPING),
    "preset": ("PMSM", ["pi"], {"preset": "servo-2kw"}),
    "NPC": ("NPC", ["pi"], {}),
    "IM": ("IM", ["foc"], {}),
    "RLE": ("RLE", ["pi", "smc-table", "smc-vc"], {}),
    "Grid": ("Grid", ["pi"], {}),
    "FourLeg": ("FourLeg", ["pr"], {}),
}
TUNINGS = {
    "one-option": ("VSI", "zcsa", {"duration": 1e-3, "episodes": 4}),
    "two-options": ("VSI", "pi", {"duration": 2e-3, "episodes": 4, "delay": 0.5}),
    "reward": ("VSI", "pi:ki=0.01", {"duration": 2e-3, "episodes": 4, "switching_weight": 0.1}),
    "four-options": ("FourLeg", "pr", {"scenario": "paper", "duration": 0.02, "metric": "max_error"}),
}


@pytest.mark.filterwarnings("ignore:With (energy-smc|pi), THD and distortion from 60 to 100 ms include a transient")
@pytest.mark.parametrize("name", COMPARISONS)
def test_compare(pins, name):
    plant, policies, keywords = COMPARISONS[name]
    result = csmc_baselines.compare(plant, policies, **keywords)
    pins.check(f"results/compare-{name}.json", figures.of_comparison(result))


@pytest.mark.filterwarnings("ignore:In about 37% of the episodes, the operating point")
@pytest.mark.parametrize("name", EVALUATIONS)
def test_evaluate(pins, name):
    plant, policies, keywords = EVALUATIONS[name]
    result = csmc_baselines.evaluate(plant, policies, episodes=12, **keywords)
    pins.check(f"results/evaluate-{name}.json", figures.of_evaluation(result))


@pytest.mark.parametrize("name", TUNINGS)
def test_tune(pins, name):
    plant, baseline, keywords = TUNINGS[name]
    result = csmc_baselines.tune(plant, baseline, **keywords)
    pins.check(f"results/tune-{name}.json", figures.of_tuning(result))


def test_sweep_over_a_grid(pins):
    grid = {"kp": "0.1:0.5:3", "R_load": [4, 8]}
    result = csmc_baselines.sweep("VSI", ["pi", "deadbeat"], grid=grid, episodes=2, duration=4e-3, workers=1)
    pins.check("results/sweep-grid.json", figures.of_sweep(result) | {"best": figures.rows_of(result.best("kp"))})


@pytest.mark.filterwarnings("ignore:The window holds less than one electrical cycle")
@pytest.mark.filterwarnings("ignore:vsi-duty was trained with C = 20 uF")
def test_sweep_over_draws(pins):
    draw = {"mismatch.L": (0.8, 1.2), "C": ("log", 10e-6, 40e-6), "I_ref": ("normal", 15, 2)}
    policies = ["pi", csmc_agents.load("vsi-duty")]
    result = csmc_baselines.sweep("VSI", policies, draw=draw, samples=3, duration=2e-3, workers=1, **DEVICE)
    pins.check("results/sweep-draws.json", figures.of_sweep(result), rel=WITH_NETWORK)


def simulated(env, policy):
    return figures.of_trace(csmc_gym.simulate(env, csmc_baselines.make(policy, env), seed=2))


class ChosenStart(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        chosen = {"params": {"I_ref": 12}, "mismatch": {"C": 1.1}, "state": {"i": 5 + 1j}}
        return self.env.reset(seed=seed, options=chosen)


@pytest.mark.filterwarnings("ignore:From 0 ms the scenario sets I_ref itself")
def test_a_trace_of_a_study_with_a_profile(pins, samples):
    env = gym.make("VSI-Duty-v0", scenario=STUDY, params={"I_ref": 5})
    pins.check("results/trace-study.json", simulated(env, "pi"))


@pytest.mark.filterwarnings("ignore:The window holds less than one electrical cycle")
def test_a_trace_of_a_preset_with_hardware_and_a_device(pins):
    effects = {"sensors": SENSORS, "dead_time": 1e-6, "min_pulse": 2e-6, "delay": 0.5}
    env = gym.make("PMSM-Duty-v0", preset="servo-2kw", scenario="rated", duration=5e-3, **effects, **DEVICE)
    pins.check("results/trace-preset.json", simulated(env, "pi"))


def test_a_trace_after_configure_and_with_reset_options(pins):
    env = gym.make("VSI-Duty-v0", duration=2e-3, params={"C": (15e-6, 25e-6)}, observations=["default", "si"])
    env.unwrapped.configure(params={"R_load": (6, 9)}, mismatch={"L": (0.7, 0.8)}, switching_weight=0.1)
    pins.check("results/trace-configured.json", simulated(ChosenStart(env), "pi"))


@pytest.mark.filterwarnings("ignore:vsi-d0 was trained with L = 2 mH")
def test_a_trace_of_an_agent_on_another_converter(pins):
    keywords = {"params": {"L": 3e-3}, "reward": gentle, "max_episode_steps": 50, "pulse_order": "centred"}
    env = gym.make("VSI-cSMC-v0", scenario="paper", **keywords)
    trace = csmc_gym.simulate(env, csmc_agents.load("vsi-d0"), seed=2)
    pins.check("results/trace-agent.json", figures.of_trace(trace), rel=WITH_NETWORK)
