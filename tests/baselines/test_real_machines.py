"""The baselines on machines that no paper describes, with no options, against each circuit's own steady state."""

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
import csmc_gym
from csmc_gym import motor
from csmc_gym.base import collected_notes

TS, BUS, COUNT = 1e-4, 200.0, 24
AXES = np.exp(2j * np.pi * np.arange(3) / 3)


def ripple_floor(voltage, turn, Ld, Lq):
    """The RMS current a phase that centred PWM leaves around `voltage`, which is in the turning frame."""
    angles, t = np.linspace(0, np.pi / 3, 12, endpoint=False)[:, None], np.linspace(-0.5, 0.5, 101)
    legs = (voltage * np.exp(1j * angles) / AXES).real / BUS
    duties = 0.5 + legs - (legs.max(axis=1, keepdims=True) + legs.min(axis=1, keepdims=True)) / 2
    time_high = np.clip(t[:, None] + duties[:, None] / 2, 0, duties[:, None])
    given = 2 / 3 * BUS * (time_high @ AXES) * np.exp(-1j * angles)
    needed = voltage * (t + 0.5 + 0.5j * turn * (t * t - 0.25))
    flux = TS * (given - needed)
    return np.sqrt(np.mean((flux.real / Ld) ** 2 + (flux.imag / Lq) ** 2) / 2)


def spread(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high), COUNT))


def machines(plant, seed):
    """Parameters, the current, and the floor. They need up to 90 % of the bus, at 14 to 100 samples a turn."""
    rng = np.random.default_rng(seed)
    w, L = 2 * np.pi / TS / spread(rng, 14, 100), spread(rng, 1e-4, 1e-2)
    R, Lq, current = spread(rng, 0.003, 0.9) * L / TS, L, BUS * TS / L / spread(rng, 0.3, 20)
    emf = BUS * rng.uniform(0, 0.5, COUNT)
    if plant == "PMSM":
        w, Lq = w * rng.choice([-1, 1], COUNT), L * spread(rng, 0.6, 3)
        current = current * np.exp(1j * np.pi * rng.uniform(0.5, 1.5, COUNT))
        voltage = R * current + 1j * w * (emf / abs(w) + L * current.real + 1j * Lq * current.imag)
    elif plant == "RLE":
        angle = rng.uniform(-3, 3, COUNT)
        voltage = (R + 1j * w * L) * current + emf * np.exp(1j * angle)
    else:
        w, R, C, load = w / 2, R / 30, (TS / spread(rng, 0.2, 0.6)) ** 2 / L, L / TS * spread(rng, 0.3, 3)
        voltage = (R + 1j * w * L + 1 / (1 / load + 1j * w * C)) * current
    share = rng.uniform(0.3, 0.9, COUNT) * BUS / np.sqrt(3) / abs(voltage)
    current, voltage, emf = share * current, share * voltage, share * emf
    if plant == "PMSM":
        params = {"Ld": L, "Lq": Lq, "Rs": R, "psi_f": emf / abs(w), "pole_pairs": 1, "speed": w}
        params |= {"Id_ref": current.real, "Iq_ref": current.imag}
    else:
        params = {"R": R, "E": emf, "E_angle": angle} if plant == "RLE" else {"r": R, "C": C, "R_load": load}
        params |= {"L": L, "I_ref": current, "f_ref": w / (2 * np.pi)}
    params |= {"V_bus": BUS, "Ts": TS, "i_trip": 3 * abs(current) + 6 * BUS * TS / L}
    return params, abs(current) / np.sqrt(2), np.vectorize(ripple_floor)(voltage, w * TS, L, Lq)


def rmse(plant, policies, params, delay):
    scenario = {"duration": 900 * TS}
    keywords = {"params": params, "scenario": scenario, "delay": delay, "start": 500 * TS}
    result = csmc_baselines.evaluate(plant, policies, episodes=COUNT, **keywords)
    return {name: values["rmse"] for name, values in result.episodes.items()}


@pytest.mark.filterwarnings("ignore:(The|In about .* the) operating point .* mostly ripple")
@pytest.mark.parametrize(("plant", "delay"), [("PMSM", 1), ("PMSM", 1.6), ("RLE", 0), ("VSI", 2)])
def test_pwm_baselines_come_near_the_ripple_s_floor(plant, delay):
    params, current, floor = machines(plant, seed=round(10 * delay))
    for name, found in rmse(plant, ["pi", "deadbeat"], params, delay).items():
        assert np.all(found < 1.1 * floor + 0.005 * current), name
        assert np.all(found > 0.6 * floor), name


def test_mpc_has_little_offset_at_fifteen_samples_a_turn():
    params = {"Ld": 2e-4, "Lq": 2e-4, "Rs": 0.03, "psi_f": 1.5e-3, "pole_pairs": 14, "V_bus": 48, "speed": 600}
    params |= {"Id_ref": 0, "Iq_ref": 5}
    env = gym.make("PMSM-Vector-v0", params=params, scenario={"duration": 0.03})
    samples = csmc_gym.simulate(env, csmc_baselines.make("mpc", env), seed=0).window(0.01).samples()
    assert abs(samples["sigma"].mean()) < 0.25 * 24 * 50e-6 / 2e-4


def steady(plant, policy, params, events, duration, **keywords):
    env = gym.make(f"{plant}-Duty-v0", scenario={"duration": duration, "params": params, "events": events}, **keywords)
    return csmc_gym.simulate(env, csmc_baselines.make(policy, env), seed=0).window(0.9 * duration)


@pytest.mark.parametrize("policy", ["energy-smc", "pi"])
def test_a_megawatt_rectifier_holds_its_link_and_its_reactive_power(policy):
    params = {"L": 3e-4, "R": 1e-3, "C": 0.05, "V_grid": 560, "f_grid": 60, "V_bus": 1200, "Ts": 1 / 3000}
    params |= {"i_trip": 3000, "v_min": 1000, "v_max": 1400}
    events = [{"t": 0.01, "ramp": 0.1, "P_in": -1e6, "Q_ref": -2e5}]
    samples = steady("Grid", policy, params, events, 0.4).samples()
    # energy-smc counts the inductors' 5 V as the link's.
    assert abs(samples["v_error"]).max() < (7 if policy == "energy-smc" else 1)
    assert abs(samples["Q_error"]).max() < 5e3


@pytest.mark.parametrize("policy", ["feedback-smc", "pr"])
@pytest.mark.parametrize(("frequency", "neutral"), [(400, 0), (60, 1.5e-4)])
def test_four_leg_gains_follow_the_filter(policy, frequency, neutral):
    params = {"L": 1.5e-4, "C": 5e-5, "Ln": neutral, "V_bus": 400, "Ts": 2e-5, "i_trip": 200, "f_ref": frequency}
    params |= {"R_a": 3, "R_b": 9, "R_c": 100, "V_ref": 0}
    part = steady("FourLeg", policy, params, [{"t": 0.001, "ramp": 0.005, "V_ref": 160}], 0.05, delay=1)
    assert part.metrics()["rmse"] < 1


MOTOR = motor.from_inverse_gamma(Rs=3.7, Rr=2.1, Ll=0.021, Lm=0.224)
MOTOR |= {"pole_pairs": 2, "J": 0.015, "b": 0, "V_bus": 540, "Ts": 5e-4, "T_rated": 14.6}


def least_current(speed, torque):
    """The RMS current of MOTOR with 95 % of the bus, by a search over the flux in the inverse-Γ circuit."""
    flux = np.linspace(0.1, 2, 4000)
    i = flux / 0.224 + 1j * torque / (3 * flux)
    w = 2 * speed + 2.1 * i.imag / flux
    return abs(i)[abs(3.7 * i + 1j * w * (flux + 0.021 * i)) < 0.95 * 540 / np.sqrt(3)].min() / np.sqrt(2)


@pytest.mark.parametrize("policy", ["foc", "deadbeat"])
def test_an_induction_motor_at_2_khz_draws_the_least_current_in_every_quadrant(policy):
    speed, load = np.array([150, 150, -150, -190, 60]), np.array([14.6, -14.6, 14.6, -9, 14.6])
    params = MOTOR | {"speed_ref": speed, "T_load": load}
    result = csmc_baselines.evaluate("IM", policy, episodes=5, params=params, scenario={"duration": 1.5}, start=1.3)
    assert result.episodes[policy]["speed_error"].max() < 0.1
    assert result.episodes[policy]["current_rms"] == pytest.approx(np.vectorize(least_current)(speed, load), rel=0.03)


def test_a_sagging_bus_weakens_the_field_further():
    params, load = MOTOR | {"speed_ref": 150}, [{"t": 0.3, "T_load": 12}]
    part = steady("IM", "foc", params, load, 1.1, mismatch={"V_bus": 0.88})
    assert abs(part["speed_error"]).max() < 0.3


def test_a_derived_torque_limit_yields_to_the_load():
    params = {"Rs": 65, "Rr": 5.11, "Ls": 1.17, "Lr": 1.17, "M": 1.01, "pole_pairs": 2, "J": 2e-4, "V_bus": 587}
    params |= {"Ts": 2e-4, "b": 2e-4, "speed_ref": -120}
    part = steady("IM", "foc", params, [{"t": 0.2, "ramp": 0.3, "T_load": -1.2}], 0.9)
    assert abs(part["speed_error"]).max() < 0.5


@pytest.mark.parametrize(
    ("params", "keywords", "words"),
    [
        ({"speed_ref": 150, "T_load": 14.6}, {}, None),
        ({"speed_ref": 10, "T_load": -50}, {}, "Raise T_rated"),
        ({"speed_ref": 250, "T_load": 30}, {}, "Raise V_bus"),
        ({"speed_ref": 50, "T_load": 14, "I_max": 5}, {}, "Raise I_max"),
        ({"speed_ref": 150, "psi_ref": 1.1}, {"flux_rule": "constant"}, "weakened below psi_ref = 1.1 Wb"),
        ({"speed_ref": 200, "T_load": 10}, {"tuning": "paper"}, "tuning='robust'"),
    ],
)
@pytest.mark.filterwarnings("ignore:The operating point")
def test_a_note_names_the_limit_that_keeps_the_motor_from_its_reference(params, keywords, words):
    with collected_notes() as notes:
        gym.make("IM-Duty-v0", params=MOTOR | params, scenario={"duration": 0.01}, **keywords)
    assert [words in text for text in notes] == ([True] if words else [])
