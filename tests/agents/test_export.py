"""Exported C is compiled, loaded and run against the simulator; exported ONNX is run by onnxruntime."""

import ctypes
import json
import re
import shutil
import subprocess
from dataclasses import replace
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest

import csmc_agents
import csmc_baselines
from csmc_agents import Agent
from csmc_agents.exporting import export
from csmc_agents.exporting.c_runtime import DEFINITIONS
from csmc_gym import Parameter, register_plant, simulate
from csmc_gym.base.vectors import LEGS, phases
from csmc_gym.model import modulators
from csmc_gym.model.registry import PLANTS, env_id, unregister_plant
from csmc_gym.plants.vsi import VSI

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wconversion", "-Wdouble-promotion", "-Wshadow"]
PWM_PERIOD = 2000  # a 200 MHz counter, up and down in 20 µs
SHIPPED = [name for name, made_for in csmc_agents.shipped_agents().items() if made_for.startswith("VSI-")]
paper_order = pytest.mark.filterwarnings("ignore:(random|vsi-d0|vsi-d0-large) was trained with the paper's pulse order")


def library(source):
    """Linked with nothing, so a call to libm or the heap would fail."""
    if not shutil.which("gcc"):
        pytest.skip("needs gcc")
    bare = ["-O1", "-ffreestanding", "-nostdlib", "-fno-stack-protector", "-Wl,--no-undefined", "-shared", "-fPIC"]
    built = subprocess.run(["gcc", *STRICT, *bare, source, "-o", f"{source}.so"], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return ctypes.CDLL(f"{source}.so")


class Step:
    """The exported step on samples of a test's own choosing, with all of its outputs."""

    def __init__(self, files):
        header, self.code = files[0].read_text(), library(files[1])
        inputs, outputs, state = re.findall(r"typedef struct \{(.*?)\n\}", header, re.DOTALL)
        self.fields = re.findall(r"(?m)^ +float (\w+);", inputs)
        actions = int(re.search(r"action\[(\d)\]", outputs)[1])
        layout = [("compare", np.uint16, (3,)), ("duty", np.float32, (3,)), ("action", np.float32, (actions,))]
        self.out = np.zeros(1, np.dtype(layout, align=True))
        self.state = np.full(state.count(";"), np.nan, np.float32)
        self.code.csmc_init(self.state.ctypes)

    def __call__(self, inputs):
        values = np.array([inputs[name] for name in self.fields], np.float32)
        self.code.csmc_step(self.state.ctypes, values.ctypes, ctypes.c_uint16(PWM_PERIOD), self.out.ctypes)
        return self.out.copy()[0]


def random_agent(identifier, activation="relu", output="clip", **keywords):
    env, rng = gym.make(identifier, **keywords), np.random.default_rng(0)
    names, discrete = env.unwrapped.observation_names, isinstance(env.action_space, gym.spaces.Discrete)
    inputs = names[::-1][1:]
    sizes = [len(inputs), 40, 7, env.action_space.n if discrete else env.action_space.shape[0]]
    layers = [(rng.normal(0, 0.6 / a**0.5, (b, a)), rng.normal(0, 0.1, b)) for a, b in pairwise(sizes)]
    return Agent(
        name="random",
        env_id=identifier,
        observation_names=names,
        inputs=inputs,
        layers=layers,
        activation=activation,
        output="argmax" if discrete else output,
        keywords=keywords,
    )


def duties(identifier, action, seen):
    """What Python's modulators make of an action."""
    if "-Vector-" in identifier:
        return (1 + np.array([*LEGS[action % 8], 1 if action >= 8 else -1])) / 2
    if "-Duty-" in identifier:
        return (1 + action) / 2
    direction = complex(*action[:2]) if len(action) == 3 else complex(seen["direction_re"], seen["direction_im"])
    return (1 + np.array([pulse.mean for pulse in modulators.zcsa(direction, (1 + action[-1]) / 2, "centred")])) / 2


def differences(files, policy, periods=150, **keywords):
    """The C drives the plant; at each sample, how far are its duties from Python's on the same observation?"""
    plant = PLANTS[policy.env_id.partition("-")[0]]
    keywords = {"scenario": next(iter(plant.scenarios)), **keywords}
    env = gym.make(env_id(plant, "Duty"), **keywords)
    library(files[1])  # it must also build under the strict flags
    firmware, names = csmc_baselines.make(files[1], env, pwm_period=65535), env.unwrapped.observation_names
    env = gym.make(env.spec, observations=firmware.observes)
    (observation, _), memory, state, found = env.reset(seed=0), None, None, []
    for _ in range(periods):
        legs, memory = firmware.predict(observation, memory)
        action, state = policy.predict(observation[: len(names)], state)
        wanted = duties(policy.env_id, action, dict(zip(firmware.observes, observation, strict=True)))
        found.append(np.abs((1 + legs) / 2 - wanted[: plant.legs]).max())
        observation, _, tripped, ended, _ = env.step(legs)
        if tripped or ended:
            break
    assert len(found) >= 10
    return np.array(found)


@paper_order
@pytest.mark.parametrize(
    ("identifier", "activation", "output", "keywords"),
    [
        ("VSI-cSMC-v0", "relu", "clip", {}),
        ("VSI-zCSA-v0", "tanh", "tanh", {"delay": 2}),
        ("VSI-Duty-v0", "relu", "tanh", {"delay": 0.25}),
        ("VSI-Duty-v0", "tanh", "tanh", {"delay": 2, "observations": "pending_2_re, si_i_im, si_I_ref, privileged_L"}),
        ("VSI-Vector-v0", "relu", "argmax", {"delay": 0}),
    ],
)
def test_every_action_kind_and_delay_agrees_with_python(tmp_path, identifier, activation, output, keywords):
    agent = random_agent(identifier, activation, output, **keywords)
    assert differences(export(agent, tmp_path), agent, **keywords).max() < 1e-4


@paper_order
def test_normalised_inputs_agree_with_python(tmp_path):
    agent, rng = random_agent("VSI-cSMC-v0"), np.random.default_rng(0)
    mean, deviation = rng.uniform(0.1, 0.5, (2, len(agent.inputs)))
    agent = replace(agent, normalisation={"mean": mean, "deviation": deviation, "clip": 1.5})
    assert differences(export(agent, tmp_path), agent).max() < 1e-4


@paper_order
@pytest.mark.parametrize("name", [name for name in PLANTS if name not in ("VSI", "NPC")])
@pytest.mark.extended
def test_an_agent_of_every_plant_agrees_with_python(tmp_path, name):
    agent = random_agent(env_id(PLANTS[name], PLANTS[name].actions[0]))
    # The simulated grid inverter starts with a command pending, where firmware starts with its legs low.
    assert differences(export(agent, tmp_path), agent)[2 * (name == "Grid") :].max() < 1e-3


@pytest.mark.parametrize("spec", ["d0-rule", "mpc", "pi:kp=0.2"])
def test_baselines_agree_with_python(tmp_path, spec):
    kind = {"d0-rule": "cSMC", "mpc": "Vector"}.get(spec, "Duty")
    policy = csmc_baselines.make(spec, gym.make(f"VSI-{kind}-v0"))
    assert differences(export(spec, tmp_path), policy).max() < 1e-4


@pytest.mark.parametrize("name", ["deadbeat", "pi"])
def test_the_forecast_agrees_with_python_on_a_fast_motor_with_a_fractional_delay(tmp_path, name):
    keywords = {"delay": 1.5, "params": {"Ts": 4e-4, "Rs": 0.2}}
    policy = csmc_baselines.make(name, gym.make("PMSM-Duty-v0", **keywords))
    assert differences(export(name, tmp_path, plant="PMSM", **keywords), policy, **keywords).max() < 1e-4


@paper_order
@pytest.mark.parametrize("name", ["zcsa:d0=0.25", *SHIPPED])
@pytest.mark.extended
def test_the_closed_loop_is_within_five_percent_of_python(tmp_path, name):
    agent = csmc_agents.load(name) if name in SHIPPED else None
    env = gym.make(agent.env_id if agent else "VSI-cSMC-v0", scenario="paper", pulse_order="centred")
    # The C would keep the minimum pulse that an agent was trained with, which this environment lacks.
    policy, files = agent or csmc_baselines.make(name, env), export(name, tmp_path, min_pulse=0)
    expected = simulate(env, policy, seed=0).metrics(start=1e-3)
    library(files[1])
    found = simulate(gym.make("VSI-Duty-v0", scenario="paper"), files[1], seed=0).metrics(start=1e-3)
    print(f"\n{name}: RMSE {found['rmse']:.4f} A in C, {expected['rmse']:.4f} A in Python")
    assert not found["tripped"]
    assert name != "vsi-d0" or (agent.multiply_adds <= 1500 and agent.activation == "relu")
    assert found["rmse"] == pytest.approx(expected["rmse"], rel=0.05)
    assert differences(files, policy, 500).max() < 0.5 / PWM_PERIOD


@paper_order
def test_recorded_samples_give_pythons_compare_values(tmp_path):
    env = gym.make("VSI-cSMC-v0", scenario="paper", pulse_order="centred", params={"L": 3e-3})
    agent = replace(random_agent("VSI-cSMC-v0"), parameters={"L": 3e-3})
    step = Step(export(agent, tmp_path))
    observation, _ = env.reset(seed=0)
    for _ in range(500):
        signals, (action, _) = env.unwrapped.signals, agent.predict(observation)
        inputs = {f"{name}_{leg}": x for name in "iv" for leg, x in zip("abc", phases(signals[name]), strict=True)}
        phase = signals["ref"] / 25
        out = step({**inputs, "phase_re": phase.real, "phase_im": phase.imag, "I_ref": 25, "f_ref": 50})
        wanted = duties(agent.env_id, action, dict(zip(agent.observation_names, observation, strict=True)))
        assert out["action"] == pytest.approx(action, abs=1e-4)
        assert out["duty"] == pytest.approx(wanted, abs=1e-4)
        assert np.abs(out["compare"] - (1 - out["duty"]) * PWM_PERIOD).max() <= 0.501
        assert out["compare"] == pytest.approx((1 - wanted) * PWM_PERIOD, abs=0.6)
        observation = env.step(action)[0]


@paper_order
def test_the_papers_worked_example_and_broken_sensors(tmp_path):
    step = Step(export("zcsa:d0=0.2", tmp_path))
    # At 105°: a quarter of (+,+,-) and three quarters of (-,+,-), in the 80 % that (+,+,+) leaves.
    sample = {"phase_re": np.cos(np.radians(105)), "phase_im": np.sin(np.radians(105)), "I_ref": 1}
    assert step(dict.fromkeys(step.fields, 0) | sample)["compare"].tolist() == [1200, 0, 1600]
    step = Step(export(random_agent("VSI-zCSA-v0"), tmp_path / "agent"))
    for values in np.random.default_rng(0).choice([np.nan, np.inf, -np.inf, 1e38, 1e-40, 0, 1], (300, 10)):
        assert step(dict(zip(step.fields, values, strict=True)))["compare"].max() <= PWM_PERIOD


def test_short_pulses_are_dropped(tmp_path):
    step = Step(export("zcsa:d0=0.04", tmp_path, min_pulse="1 us"))
    rest, phasors = dict.fromkeys(step.fields, 0) | {"I_ref": 1}, np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    means = np.array([2 * step(rest | {"phase_re": z.real, "phase_im": z.imag})["duty"] - 1 for z in phasors])
    assert np.all((abs(means) == 1) | (abs(means) <= 0.9)) and np.any(abs(means) < 0.9)


def test_the_functions_in_place_of_libm(tmp_path):
    rng = np.random.default_rng(0)
    wide, narrow = np.append(10 ** rng.uniform(-37, 38, 300), 1), rng.uniform(-20, 20, 300)
    cases = {
        "sqrt": (np.sqrt, [*wide, 0, 1e-42, np.inf, -1], 2e-7, 0),
        "log": (np.log, [*wide, *abs(narrow), 0, -1], 4e-7, 0),
        "exp": (np.exp, 4 * narrow, 4e-7, 0),
        "tanh": (np.tanh, [*narrow / 4, 1e9, -1e9], 0, 4e-7),
        "floor": (np.floor, [*narrow, *-wide, -3, np.nan], 0, 0),
        "cube": (lambda x: x**3, [*narrow, 0], 4e-6, 0),
    }
    wrappers = [f"float f_{name}(float x) {{ return real_{name}(x); }}" for name in cases]
    parts = ["#include <stdint.h>", *DEFINITIONS.values(), "#define real_cube(x) real_pow(x, 3.0f)", *wrappers]
    (tmp_path / "runtime.c").write_text("\n".join(parts) + "\n")
    code = library(tmp_path / "runtime.c")
    for name, (exact, values, relative, absolute) in cases.items():
        function, x = getattr(code, f"f_{name}"), np.array(values, np.float32).astype(float)
        function.argtypes, function.restype = [ctypes.c_float], ctypes.c_float
        with np.errstate(all="ignore"):
            np.testing.assert_allclose([function(value) for value in x], exact(x), relative, absolute, err_msg=name)


@paper_order
def test_no_narrow_or_double_types(tmp_path):
    text = "".join(path.read_text() for path in export(random_agent("VSI-cSMC-v0", "tanh"), tmp_path))
    code = re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)
    assert not re.search(r"\b(char|u?int8_t|double|bool|_Bool)\b", code)
    assert set(re.findall(r"#include (.*)", code)) == {"<stdint.h>", '"csmc.h"'}


class Awkward(VSI):
    """Names that C does not allow, and functions that no built-in plant uses."""

    parameters = {**VSI.parameters, "ω": Parameter(2, "rad/s", "ends */ a comment ??/", kind="reference")}
    memory = {"int": float, "constant": float}

    def initial(self, p):
        return {"phase": 1.0, "constant": 1e3 * p.L}

    def update(self, s, m):
        return {"int": s.int + 0.01 if abs(s.i) < 5 else 0.0}

    def observe(self, s, m):
        extras = {"x": np.log(m.ω + s.int) * s.constant, "σ": (1 + abs(s.i)) ** 0.3, "y": np.sin(30 * s.int)}
        return {**super().observe(s, m), **extras}


@pytest.mark.filterwarnings(r"ignore:(?s)a \*/ #error .* was trained with the paper's pulse order")
def test_a_users_plant_and_text_stay_harmless(tmp_path):
    register_plant(Awkward)
    try:
        agent = replace(random_agent("Awkward-cSMC-v0"), name="a */ #error /* ??/\n{Ω} \\")
        assert differences(export(agent, tmp_path), agent).max() < 1e-4
    finally:
        unregister_plant("Awkward")
    with pytest.raises(ValueError, match="--plant-file"):
        export(agent, tmp_path / "again")


@pytest.mark.filterwarnings("ignore:random was trained with C = 10 uF, V_bus = 800 V, and is exported for")
@paper_order
def test_later_settings_go_over_the_agents(tmp_path):
    trained = {"scenario": {"base": "random", "effects": {"delay": 2}, "profile": "gone.csv"}, "mismatch": {"L": 0.7}}
    agent = replace(random_agent("VSI-cSMC-v0"), keywords=trained, parameters={"L": 5e-3, "C": 1e-5, "V_bus": 800})
    study = {"duration": 1, "params": {"C": 3e-5, "V_bus": 700, "R_load": 1}}
    header = export(agent, tmp_path, scenario=study, params={"V_bus": "0.65 kV"})[0].read_text()
    assert all(text in header for text in ("L = 5 mH", "C = 30 uF", "V_bus = 650 V", "CSMC_DELAY 2.0f"))


@pytest.mark.parametrize(
    ("policy", "keywords", "message"),
    [
        ("zsca", {}, "did you mean 'zcsa'"),
        ("zcsa:d0=2", {}, "d0 must be"),
        ("zcsa", {"format": "cpp"}, "unknown format"),
        ("zcsa", {"format": "onnx"}, "no network"),
        ("zcsa", {"plant": "FourLeg"}, "unknown baseline for FourLeg"),
        ("zcsa", {"pulse_order": "paper"}, "centred"),
        ("zcsa", {"params": {"I_ref": 10}}, "an input of the exported step"),
        ("zcsa", {"params": {"R_load": 10}}, "never knows"),
        ("zcsa", {"params": {"L": (1e-3, 2e-3)}}, "not a range"),
        ("zcsa", {"min_pulse": (0, 1e-6)}, "one value of min_pulse, not a range"),
        ("zcsa", {"dead_time": 1e-6}, "'dead_time'"),
        (abs, {}, "from_sb3"),
        (None, {"plant": "IM"}, "not for IM"),
        (None, {"format": "onnx", "delay": 0}, "delay cannot change"),
    ],
)
def test_refusals_write_nothing(tmp_path, policy, keywords, message):
    with pytest.raises(ValueError, match=message):
        export(policy or random_agent("VSI-cSMC-v0"), tmp_path, **keywords)
    assert not list(tmp_path.iterdir())


def test_a_policy_that_was_made_for_many_minimum_pulses_is_exported_for_one(tmp_path):
    policy = csmc_baselines.make("pi", gym.make_vec("VSI-Duty-v0", 2, min_pulse=np.array([2e-6, 1e-6])))
    with pytest.raises(ValueError, match="one value of min_pulse, not a range from 1e-06 to 2e-06"):
        export(policy, tmp_path)
    assert "min_pulse = 1.5 " in export(policy, tmp_path, min_pulse=1.5e-6)[0].read_text()


def test_an_agent_that_does_not_fit_is_refused(tmp_path):
    agent = random_agent("VSI-cSMC-v0")
    with pytest.raises(ValueError, match="other observations"):
        export(replace(agent, observation_names=agent.observation_names[::-1]), tmp_path)
    with pytest.raises(ValueError, match="do not fit"):
        export(replace(agent, env_id="VSI-Duty-v0"), tmp_path)


@pytest.mark.parametrize(
    "arguments", [("VSI-cSMC-v0",), ("VSI-Duty-v0", "tanh", "tanh"), ("VSI-Vector-v0",), *SHIPPED], ids=str
)
def test_onnx_gives_the_agents_actions(tmp_path, arguments):
    runtime = pytest.importorskip("onnxruntime")
    agent = csmc_agents.load(arguments) if arguments in SHIPPED else random_agent(*arguments)
    session = runtime.InferenceSession(*export(agent, tmp_path, format="onnx"))
    seen = np.random.default_rng(0).normal(0, 1, (500, len(agent.observation_names))).astype(np.float32)
    [actions], (expected, _) = session.run(["action"], {"observation": seen}), agent.predict(seen)
    assert actions.dtype == expected.dtype
    np.testing.assert_allclose(actions, expected, rtol=0, atol=1e-5, strict=True)
    assert json.loads(session.get_modelmeta().custom_metadata_map["observation_names"]) == [*agent.observation_names]


@pytest.mark.parametrize(("algorithm", "kind"), [("PPO", "cSMC"), ("SAC", "Duty"), ("DQN", "Vector")])
@pytest.mark.extended
def test_onnx_gives_sb3s_actions(tmp_path, algorithm, kind):
    runtime, sb3 = pytest.importorskip("onnxruntime"), pytest.importorskip("stable_baselines3")
    envs = csmc_agents.make_vec_env(f"VSI-{kind}-v0", 4, seed=0)
    small = {} if algorithm == "PPO" else {"buffer_size": 100}
    model = getattr(sb3, algorithm)("MlpPolicy", envs, seed=0, policy_kwargs={"net_arch": [16]}, **small)
    envs.reset()
    envs.action_space.seed(0)
    seen = np.concatenate([envs.step(np.array([envs.action_space.sample() for _ in range(4)]))[0] for _ in range(50)])
    session = runtime.InferenceSession(*export(csmc_agents.from_sb3(model), tmp_path / "a.onnx"))
    expected, _ = model.predict(seen, deterministic=True)
    np.testing.assert_allclose(session.run(None, {"observation": seen})[0], expected, rtol=0, atol=1e-5)


@pytest.mark.extended
@pytest.mark.parametrize("spec", ["d0-rule", "mpc"])
def test_three_level_firmware_drives_the_plant_as_python_does(tmp_path, spec):
    source = export(spec, tmp_path, plant="NPC")[1]
    library(source)
    result = csmc_baselines.evaluate("NPC", {"c": source, "python": spec}, episodes=1, scenario="paper")
    for metric, tolerance in [("rmse", 0.03), ("switching_frequency", 0.05), ("v_np_peak", 0.3)]:
        assert result["c"][metric] == pytest.approx(result["python"][metric], rel=tolerance)
    with pytest.raises(ValueError, match="take two for each of its 3 legs"):
        csmc_baselines.make(export("pi", tmp_path / "two")[1], gym.make("NPC-Duty-v0"))


def test_three_level_compare_values_never_make_a_leg_jump_between_the_rails(tmp_path):
    step, rng = Step(export("deadbeat", tmp_path, plant="NPC")), np.random.default_rng(0)
    step.out = np.zeros(
        1, [("compare", "u2", (3, 2)), ("duty", "f4", (3, 2)), ("action", "f4", 3), ("inverted", "u2", 4)]
    )
    up = np.arange(PWM_PERIOD) + 0.5
    counter, periods, inversions = np.concatenate([up, up[::-1]])[:, None], [], 0
    for _ in range(100):
        out = step({name: rng.normal(0, 3) for name in step.fields} | {"phase_re": 1, "phase_im": 0})
        (upper, lower), inverted = out["compare"].T, out["inverted"][:3]
        upper, lower = counter > upper, np.where(inverted, counter < PWM_PERIOD - lower, counter > lower)
        assert not (upper & ~lower).any()
        periods.append(upper - 1 + lower)
        assert periods[-1].mean(axis=0) == pytest.approx(out["duty"].sum(axis=1) - 1, abs=1e-3)
        inversions += inverted.sum()
    assert inversions > 5
    for levels in np.concatenate(periods).T:
        at_rail = np.flatnonzero(levels)
        assert np.diff(at_rail)[np.diff(levels[at_rail]) != 0].min() >= 200  # 1 µs
