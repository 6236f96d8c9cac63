"""A result states what it was run under, and a metric means the same in all of them."""

import html
import re

import gymnasium as gym
import numpy as np
import pytest

import csmc_agents
import csmc_baselines
import csmc_gym
from csmc_baselines.reports.report import Picture, Report
from csmc_gym.base import Note
from csmc_gym.plants.vsi import VSI
from csmc_gym.traces import plots

STUDY = {"duration": 4e-3, "events": [{"t": 2e-3, "ramp": 1e-3, "I_ref": 3}], "effects": {"min_pulse": "0.7us"}}
KEYWORDS = {"scenario": STUDY, "params": {"L": "5mH", "I_ref": 5}, "mismatch": {"C": (0.8, 1.2)}, "delay": 0.5}
KEYWORDS |= {"dead_time": 1.5e-6, "sensors": {"i": {"noise": 0.125}}, "pulse_order": "centred"}
RUN = {"seed": 1234, "start": 1e-3, "stop": 3.5e-3, **KEYWORDS}
STATED = ["L = 5 mH", "C = 0.8 to 1.2", "t = 2 ms, I_ref = 3 A, ramp = 1 ms", "0.5 periods", "1.5 us", "700 ns"]
STATED += ["noise = 0.125", "centred", "1234", "1 ms to 3.5 ms", "trained with L = 2 mH", "sets I_ref itself"]


@pytest.fixture(scope="module")
def results():
    policies = {"agent": csmc_agents.load("vsi-d0"), "slow": "zcsa:d0=0.95"}
    return {
        "compare": csmc_baselines.compare("VSI", policies, **RUN),
        "evaluate": csmc_baselines.evaluate("VSI", policies, episodes=1, **RUN),
        "sweep": csmc_baselines.sweep("VSI", policies, workers=1, progress=False, **RUN),
    }


def assert_agree(traced, summed):
    shared = [name for name in traced if name in summed]
    assert len(shared) >= 4
    assert {name: traced[name] for name in shared} == pytest.approx({name: summed[name] for name in shared}, rel=1e-4)


@pytest.mark.filterwarnings("ignore:From 3 ms the scenario sets I_ref itself")
@pytest.mark.filterwarnings("ignore:agent was trained with L = 2 mH, delay 1")
def test_a_metric_has_one_definition(results):
    assert_agree(results["compare"]["slow"], results["evaluate"]["slow"])
    assert_agree(results["compare"]["slow"], {name: values[1] for name, values in results["sweep"].items()})


def test_a_curved_error_has_one_definition():
    run = {"scenario": "paper", "duration": 4e-3, "seed": 0, "params": {"V_ref": 1}}
    policy = ("FourLeg-Duty-v0", lambda _: np.array([0.01, 0, -0.01, 0]))
    [traced], [summed] = (
        result.values()
        for result in (
            csmc_baselines.compare("FourLeg", [policy], **run),
            csmc_baselines.evaluate("FourLeg", [policy], episodes=1, **run),
        )
    )
    assert_agree(traced, summed)


def test_naming_the_default_start_changes_nothing():
    default, named = (csmc_baselines.compare("VSI", ["pi"], start=start, duration=0.055) for start in (None, 1e-3))
    assert named["pi"] == pytest.approx(default["pi"])
    assert default.traces["pi"].metrics()["thd"] == pytest.approx(default["pi"]["thd"])
    assert default["pi"]["thd"] < 1e-4
    assert default.notes == ()


def test_distortion_of_a_motor_with_a_warm_rotor():
    params = csmc_gym.motor.from_inverse_gamma(Rs=3.7, Rr=2.1, Ll=0.021, Lm=0.224)
    params |= {"pole_pairs": 2, "J": 0.015, "b": 0, "V_bus": 540, "Ts": 2e-4, "T_rated": 14.6, "T_load": 14.6}
    env = gym.make("IM-Duty-v0", params=params, mismatch={"Rr": 1.3}, scenario={"duration": 1.5})
    part = csmc_gym.simulate(env, csmc_baselines.make("foc", env), seed=0).window(1.3)
    turning = np.polyfit(part.t, np.unwrap(np.angle(part["psi"])), 1)[0]
    t = np.linspace(1.3, 1.5, 100_000)
    turned = np.interp(t, part.t, part["i"]) * np.exp(-1j * turning * t)
    assert part.metrics()["distortion"] == pytest.approx(turned.std() / abs(turned.mean()), rel=0.05)


@pytest.mark.parametrize("kind", ["compare", "evaluate", "sweep"])
def test_a_report_states_its_conditions_and_notes(results, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(type(plots.new_figure(1, 1)), "savefig", lambda *_, **__: None)
    results[kind].save_report(tmp_path / "page.html")
    page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert [words for words in STATED if words not in page] == []


@pytest.mark.filterwarnings("ignore:From 3 ms the scenario sets I_ref itself")
def test_a_window_between_samples_gets_a_note():
    with pytest.warns(Note, match=r"whole periods.* 1\.02 ms"):
        csmc_baselines.evaluate("VSI", ["zcsa"], episodes=1, **{**RUN, "start": 1.01e-3})


@pytest.mark.filterwarnings("always:vsi-d0 was trained with L = 2 mH")
def test_the_command_keeps_its_conditions_and_notes_in_json_and_in_the_trace(cli, tmp_path):
    arguments = "run VSI --policy vsi-d0 --set L=5mH --duration 2ms --start 1.5ms --json --out"
    result = cli(*arguments.split(), tmp_path / "run.npz")
    described, info = result.json(), csmc_gym.load_trace(tmp_path / "run.npz").info
    assert described["notes"] == info["notes"] == re.findall("Note: (.*)", result.err) != []
    assert described["conditions"] == info["conditions"]
    assert (info["conditions"]["params"]["L"], info["conditions"]["window"]) == (5e-3, [1.5e-3, 2e-3])


def test_a_name_never_becomes_a_path(tmp_path):
    names = ["../up", "di/dt", "di_dt", "DI\\DT", "/etc/x", "", "nul", "n" * 300]
    pictures = [Picture(name, name, lambda: plots.new_figure(0.1, 0.1)) for name in names]
    Report("", "", [], pictures).save(tmp_path / "out")
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent for path in files} == {tmp_path / "out"}
    assert len({path.name.lower() for path in files}) == len(names) + 1


@pytest.mark.parametrize("name", ["reward", "seed", "switching_loss"])
def test_a_statistic_cannot_hide_another_column(name):
    with pytest.raises(ValueError, match=f"cannot call a statistic '{name}'"):
        csmc_gym.register_plant(type("Hiding", (VSI,), {"name": "Hiding", "statistics": {name: ("i", "rms")}}))
