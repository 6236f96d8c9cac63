"""A user's controller: its volts reach the bridge, it goes wherever a baseline goes, and its mistakes name a line."""

import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import csmc_gym
from csmc_baselines import Controller, compare, evaluate, make, register_controller, sweep, tune
from csmc_baselines.controllers import ALL
from csmc_baselines.making import registry
from csmc_gym import Parameter, phases, simulate, space_vector
from csmc_gym.model.registry import unregister_plant
from csmc_gym.plants.vsi import VSI
from csmc_gym.policies import judge

ID, SHORT = "VSI-Duty-v0", {"duration": 2e-3}
TEXT = """\
import numpy as np
import csmc_baselines, csmc_gym

@csmc_baselines.register_controller
class MyPI(csmc_baselines.Controller):
    name, kind, plants = "my-pi", "Duty", ("VSI",)
    options = {"kp": csmc_gym.Parameter(30, "V/A", "proportional gain", low=0, high=100)}
    memory = {"integral": complex}

    def act(self, o, m):
        error = o.si.I_ref * o.si.phase - o.si.i
        return {"voltage": o.si.v + m.kp * error + o.integral * o.si.phase,
                "integral": o.integral + 2 * error / o.si.phase}
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(text=TEXT):
    Path("mine.py").write_text(text)
    return csmc_gym.load_plant_file("mine.py")


def commanding(command, **attributes):
    body = {"name": "probe", "act": lambda self, o, m: command(o, m), **attributes}
    return register_controller(type("Probe", (Controller,), body))


def first_action(identifier, **keywords):
    """On an environment that shows the controller what it reads, as a loop of one's own needs."""
    env = gym.make(identifier, observations=make("probe", gym.make(identifier)).observes, **keywords)
    return make("probe", env).predict(env.reset(seed=0)[0])[0].astype(float), env.unwrapped


def test_it_gives_what_the_same_law_gives_in_plain_numpy():
    assert load() == []
    env, integral = gym.make(ID, **SHORT), 0

    def by_hand(_):
        nonlocal integral
        now = env.unwrapped.signals
        error, phase = now["ref"] - now["i"], now["ref"] / abs(now["ref"])
        legs = np.array(phases(now["v"] + 30 * error + integral * phase)) / 300
        integral += 2 * error / phase
        return (legs - (legs.max() + legs.min()) / 2) / max(np.ptp(legs) / 2, 1)

    found = simulate(env, make("my-pi", env), seed=3)
    assert env.reset()[0].shape == env.observation_space.shape
    assert_allclose(found.samples()["i"], simulate(env, by_hand, seed=3).samples()["i"], atol=1e-3)


@pytest.mark.extended
def test_each_episode_has_its_own_memory_also_on_a_worker():
    load()
    together = evaluate("VSI", "my-pi:kp=20", episodes=3, seed=5, **SHORT).episodes["my-pi:kp=20"]["rmse"]
    alone = compare("VSI", "my-pi:kp=20", seed=7, scenario="random", **SHORT)["my-pi:kp=20"]["rmse"]
    assert together[2] == pytest.approx(alone, rel=1e-6)
    call = {"grid": {"kp": [20, 40]}, "episodes": 3, "seed": 5, "out": "out", "progress": False, **SHORT}
    assert_array_equal(sweep("VSI", "my-pi", workers=2, **call)["rmse"][:3], together)
    load(TEXT.replace("2 * error", "3 * error"))
    with pytest.raises(ValueError, match="policies' code"):
        sweep("VSI", "my-pi", workers=1, **call)
    load()  # the first text does not run again, and yet it is the one that counts
    policy = pickle.loads(pickle.dumps(make("my-pi:kp=20", gym.make(ID, **SHORT))))
    assert_array_equal(evaluate("VSI", {"p": policy}, episodes=3, seed=5, **SHORT).episodes["p"]["rmse"], together)


@pytest.mark.extended
def test_tune_passes_over_gains_at_which_its_memory_would_overflow():
    def filtered(o, m):
        error = o.si.I_ref * o.si.phase - o.si.i
        return {"voltage": o.si.v + 20 * o.error, "error": o.error + m.share * (error - o.error)}

    options = {"share": Parameter(20, high=20_000)}
    best = tune("VSI", commanding(filtered, options=options, memory={"error": complex}), episodes=1, progress=False)
    assert best.options["share"] < 2 and best.score < 2


@pytest.mark.filterwarnings("ignore:In about .* of the episodes, after the event on V_ref .* needs a voltage")
@pytest.mark.parametrize(("plant", "link"), [("VSI", "V_bus"), ("Grid", "v_C"), ("FourLeg", "V_bus")])
def test_a_voltage_is_played_on_the_link_that_the_controller_knows(plant, link):
    wanted = (30, -10, 5) if plant == "FourLeg" else 40 + 25j
    commanding(lambda o, m: {"voltage": wanted})
    # The grid's link starts away from its reference, and the four-leg inverter measures its own.
    legs, env = first_action(f"{plant}-Duty-v0", **({"mismatch": {"V_bus": 0.8}} if plant == "FourLeg" else {}))
    volts = legs * (env.signals | env.parameters)[link] / 2
    assert_allclose(volts[:3] - volts[3] if plant == "FourLeg" else space_vector(*volts), wanted, rtol=1e-5)


def test_a_link_that_is_a_state_of_a_users_plant_is_asked_for():
    @csmc_gym.register_plant
    class Sagging(VSI):
        states = {**VSI.states, "v_dc": float}

        def initial(self, p):
            return {"phase": 1.0, "v_dc": 400.0}

        def derivative(self, x, u, p):
            return {**super().derivative(x, u, p), "i": (x.v_dc / 2 * u - x.v) / p.L, "v_dc": -x.v_dc}

    try:
        commanding(lambda o, m: {"voltage": 100.0})
        with pytest.raises(ValueError, match=r"line \d+ needs the DC link's voltage"):
            make("probe", gym.make("Sagging-Duty-v0"))
        commanding(lambda o, m: {"voltage": 100.0, "link": o.si.v_dc})
        assert space_vector(*first_action("Sagging-Duty-v0")[0]) * 200 == pytest.approx(100)
    finally:
        unregister_plant("Sagging")


def test_it_reads_through_the_sensors_with_numpys_meaning():
    commanding(lambda o, m: {"legs": (o.si.i.real, o.first, np.hypot(3e200 * o.si.f_ref, 0) / 3e202)})
    legs, _ = first_action(ID, sensors={"i": {"offset": (0.3, 0, 0)}})
    assert_allclose(legs, [0.2, 1, 0.5], rtol=1e-6)
    env = gym.make(ID)
    with pytest.raises(ValueError, match=r"observations=policy\.observes"):
        make("probe", env).predict(env.reset()[0])


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ('"voltage"', '"volts"', 10, "unknown name 'volts'.*voltage"),
        ('"voltage"', '"d0"', 10, "commands 'voltage' or 'legs'"),
        ('"voltage": o.si.v + m.kp * error + o.integral * o.si.phase,', "", 10, "must return 'voltage' or 'legs'"),
        ('"integral": o.i', '"sum": o.i', 10, "declared in memory"),
        ('"integral": o.integral + 2 * error / o.si.phase', "", 10, "would stay zero"),
        ('memory = {"integral": complex}', "", 12, "unknown observation or memory 'integral'"),
        ('"integral": complex', '"integral": float', 10, "declare that memory as complex"),
        ('"integral": complex', '"integral": 0j', 4, "float or complex"),
        ("o.si.i\n", "o.si.current\n", 11, "unknown entry of o.si 'current'.*f_ref"),
        ("- o.si.i\n", "- o.si.i / abs(o.si.i)\n", 10, "'voltage' that is not finite.*invalid value at line 11"),
        ('"my-pi"', '"pi"', 4, "taken by csmc-gym"),
        ('("VSI",)', '("VSI")', 4, "tuple of names"),
        ('{"kp"', '{"L"', 4, "also a parameter of VSI"),
        ("def act(self, ", "def act(", 4, r"act\(self, o, m\)"),
        ("\n\n    def act", "\n    def defaults(self, m): return {'kp': m.Lf}\n    def act", 9, "'Lf'"),
    ],
)
def test_a_mistake_gets_one_line_that_names_the_users(cli, old, new, line, message):
    Path("mine.py").write_text(TEXT.replace(old, new))
    result = cli("run", "VSI", "--plant-file", "mine.py", "--policy", "my-pi", "--duration", "2ms")
    assert (result.status, result.err.count("\n"), result.err.count("mine.py")) == (2, 1, 1)
    assert re.search(rf"mine\.py, line {line}\b.*{message}", result.err)


def test_what_it_would_do_after_a_trip_does_not_stop_the_other_episodes():
    def reckless(o, m):
        return {"voltage": m.volts + 0 * np.sqrt(70 - abs(o.si.i))}

    commanding(reckless, options={"volts": Parameter(1)})
    policy = make("probe", envs := gym.make_vec(ID, 2, params={"R_load": 1}, **SHORT), volts=np.array([10, 390]))
    assert judge(envs, policy, [0, 1])["tripped"].tolist() == [False, True]


@pytest.mark.parametrize("vector", [2.5, 8, np.nan])
def test_a_vector_that_does_not_exist_is_refused(vector):
    commanding(lambda o, m: {"vector": vector}, kind="Vector")
    with pytest.raises(ValueError, match="whole number from 0 to 7"):
        first_action(ID)


def test_names(monkeypatch):
    load()
    with pytest.raises(ValueError, match="taken by the class MyPI"):
        commanding(abs, name="my-pi")
    with pytest.raises(ValueError, match="my-pi is for VSI, not for RLE"):
        compare("RLE", "my-pi")
    later = type("Later", (Controller,), {"name": "probe", "plants": ("VSI",)})
    monkeypatch.setattr(registry, "ALL", [*ALL, later])
    with pytest.warns(UserWarning, match="in place of the baseline"):
        commanding(lambda o, m: {"legs": (0.5, 0, 0)})
    assert first_action(ID)[0][0] == 0.5
