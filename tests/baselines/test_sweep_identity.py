"""A sweep's folder never gives results that the same call would not give now, unless it says so."""

import importlib
import json
import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest

from csmc_baselines import sweep
from csmc_baselines.making.registry import controllers_for
from csmc_baselines.sweeps import cases, processes
from csmc_gym import register_plant
from csmc_gym.base import Note
from csmc_gym.model.registry import PLANTS, unregister_plant
from csmc_gym.policies.policy import Runnable

ID, QUICK = "VSI-cSMC-v0", {"duration": 1e-3, "workers": 1, "progress": False}


def test_an_edit_to_a_scenario_of_any_variant_is_refused(tmp_path):
    def run(current):
        @register_plant
        class Edited(PLANTS["VSI"]):
            scenarios = {
                name: {"duration": 1e-3, "events": [{"t": 5e-4, "I_ref": value}]}
                for name, value in (("first", 10), ("second", current))
            }

        return sweep("Edited", "zcsa", grid={"scenario": ["first", "second"]}, out=tmp_path, **QUICK)

    try:
        assert run(24) == run(24)
        with pytest.raises(ValueError, match="differs in plant or reward code"):
            run(5)
    finally:
        unregister_plant("Edited")


def test_an_edit_to_a_baseline_is_refused(tmp_path, monkeypatch):
    sweep("VSI", ["zcsa", "d0-rule"], out=tmp_path, **QUICK)
    monkeypatch.setattr(controllers_for(PLANTS["VSI"])["d0-rule"], "act", lambda self, o, m: {"d0": 0.5})
    with pytest.raises(ValueError, match="differs in policies' code"):
        sweep("VSI", ["zcsa", "d0-rule"], out=tmp_path, **QUICK)


def test_another_wrapper_is_refused(tmp_path):
    def run(gain):
        env = gym.wrappers.TransformObservation(gym.make(ID), lambda o: gain * o, None)
        return sweep(env, lambda o: np.tanh(o[:1] / 9) / 4, out=tmp_path, **QUICK)

    assert run(2) == run(2)
    with pytest.raises(ValueError, match="differs in policies' code"):
        run(3)


def test_a_change_in_a_policy_that_no_trial_shows_is_named(tmp_path):
    def run(limit):
        return sweep(ID, {"mine": lambda o: [0.5 * (o[0] > limit)]}, out=tmp_path, **QUICK)

    assert not run(90).notes and not run(90).notes
    with pytest.warns(Note, match="values of mine have changed"):
        run(95)


def test_a_finished_sweep_of_another_release_opens_with_its_own_columns(tmp_path):
    first = sweep("VSI", "zcsa", grid={"d0": [0.1, 0.4], "pulse_order": ["paper", "centred"]}, out=tmp_path, **QUICK)
    description = json.loads((tmp_path / "sweep.json").read_text())
    (tmp_path / "sweep.json").write_text(json.dumps(description | {"release": "old", "plant or reward code": "old"}))
    for path in (tmp_path / "batches").iterdir():
        with np.load(path) as stored:
            kept = {name: stored[name] for name in stored if name != "max_error"}
        np.savez(path, **kept)
    with pytest.warns(Note, match="opened as it was stored"):
        old = sweep("VSI", "zcsa", grid={"d0": [0.1, 0.4], "pulse_order": ["paper", "centred"]}, out=tmp_path, **QUICK)
    assert "max_error" not in old and old["rmse"].tolist() == first["rmse"].tolist()


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), MemoryError(), ModuleNotFoundError("torch")])
def test_a_fault_of_the_machine_is_tried_again_on_resuming(tmp_path, monkeypatch, fault):
    def failing(*_):
        try:
            raise fault
        except Exception:
            raise ValueError("cannot read the profile") from None

    call = {"grid": {"d0": [0.1, 0.4]}, "out": tmp_path, **QUICK}
    with monkeypatch.context() as patch:
        patch.setattr(cases, "judge", failing)
        assert all(sweep("VSI", "zcsa", **call)["failure"])
    assert not any(sweep("VSI", "zcsa", **call)["failure"])


def test_a_worker_with_another_python_is_refused_before_it_loads_anything(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", (3, 99, 0))
        sent_by = processes.installation()
    result, problem = processes.execute(pickle.dumps((sent_by, b"no pickle")))
    assert result is None and "Python 3.99" in problem and f"Python 3.{sys.version_info[1]}" in problem


def test_a_worker_gets_a_policys_module_as_it_is_now(tmp_path, monkeypatch):
    (tmp_path / "my_gains.py").write_text("GAIN = 1\n\ndef policy(o=None):\n    return GAIN\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("my_gains")
    module.GAIN = 3
    packed = processes.pack(module.policy, [Runnable(module.policy)])
    del sys.modules["my_gains"]
    assert processes.execute(packed) == (3, "")


def test_an_earlier_releases_sweep_opens_although_it_lists_keywords_that_were_none(tmp_path):
    first = sweep(ID, "zcsa", delay=None, out=tmp_path, **QUICK)
    stored = json.loads((description := tmp_path / "sweep.json").read_text())
    description.write_text(json.dumps(stored | {"release": "0.1.0", "keywords": stored["keywords"] | {"delay": None}}))
    with pytest.warns(Note, match="opened as it was stored"):
        assert sweep(ID, "zcsa", delay=None, out=tmp_path, **QUICK) == first
