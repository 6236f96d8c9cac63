"""The actions of every baseline and shipped agent on stored observations."""

import gymnasium as gym
import numpy as np
import pytest

import csmc_agents
import csmc_baselines

from .sequences import keywords_of, sequence

# Actions are float32 from -1 to 1, or vector numbers.
ROUNDING = 2e-6
SLIDING = {"cSMC": ["csa", "zcsa", "d0-rule"], "zCSA": ["predictive"], "Vector": ["sbi", "mpc"]}
# Only a low gain reaches the limit of the integral's lead.
SHARED = SLIDING | {"Duty": ["deadbeat", "pi", "pi:kp=0.002"]}
TABLES = [
    "smc-table",
    "smc-table:derivative=literal",
    "smc-table:zero_rule=printed",
    "smc-vc",
    "smc-vc:derivative=literal",
]
BASELINES = {
    "VSI": SHARED | {"cSMC": [*SHARED["cSMC"], "d0-scheduled"]},
    "NPC": SHARED,
    "IM": SLIDING | {"Vector": [*SLIDING["Vector"], "dtc"], "Duty": ["deadbeat", "foc"]},
    "PMSM": SHARED,
    "RLE": SHARED | {"Vector": [*SHARED["Vector"], *TABLES]},
    "Grid": {"Duty": ["energy-smc", "pi"]},
    "FourLeg": {"Duty": ["feedback-smc", "feedback-smc:gains=printed", "feedback-smc:load_term=printed", "pr"]},
}


def actions_of(policy, env, entries):
    observations = np.column_stack([entries[name] for name in env.unwrapped.observation_names])
    actions, memory = [], None
    for observation in observations:
        action, memory = policy.predict(observation, memory)
        actions.append(action)
    return np.array(actions)


@pytest.mark.parametrize("condition", ["default", "machine", pytest.param("late", marks=pytest.mark.extended)])
@pytest.mark.parametrize("plant", BASELINES)
def test_baselines_act_as_they_did(pins, plant, condition):
    entries, actions = sequence(pins, plant, condition), {}
    for kind, names in BASELINES[plant].items():
        env = gym.make(f"{plant}-{kind}-v0", **keywords_of(plant, condition))
        actions |= {name: actions_of(csmc_baselines.make(name, env), env, entries) for name in names}
    pins.check(f"actions/{plant}-{condition}.npz", actions, rel=0, abs=ROUNDING)


@pytest.mark.parametrize("delay", [0, 0.25, 0.5, 1, 2])
def test_the_four_leg_gains_at_each_delay_of_their_tables(pins, delay):
    env, entries = gym.make("FourLeg-Duty-v0", delay=delay), sequence(pins, "FourLeg", "default")
    actions = {name: actions_of(csmc_baselines.make(name, env), env, entries) for name in ("feedback-smc", "pr")}
    pins.check(f"actions/FourLeg-delay-{delay}.npz", actions, rel=0, abs=ROUNDING)


@pytest.mark.parametrize("plant", BASELINES)
def test_every_baseline_is_pinned(cli, plant):
    pinned = {name for names in BASELINES[plant].values() for name in names}
    assert set(cli("list", plant, "--json").json()[plant]["baselines"]) <= pinned


@pytest.mark.parametrize("name", csmc_agents.shipped_agents())
def test_a_shipped_agent_acts_as_it_did(pins, name):
    agent = csmc_agents.load(name)
    env, plant = gym.make(agent.env_id), agent.env_id.partition("-")[0]
    actions = {each: actions_of(agent, env, sequence(pins, plant, each)) for each in ("default", "late")}
    # A network sums in float32, in an order that may follow the processor.
    pins.check(f"actions/{name}.npz", actions, rel=0, abs=10 * ROUNDING)
