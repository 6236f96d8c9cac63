import json
import re
import tempfile

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import whosmat

import csmc_baselines
import csmc_gym
from csmc_gym.base import Note
from csmc_gym.engine.runtime import recorder
from csmc_gym.model.registry import PLANTS
from csmc_gym.plants.vsi import VSI
from csmc_gym.traces import size, trace_files

SUFFIXES = (".csv", ".npz", ".mat")
NAMES = ["u", "u_c", "u_2", "i", "i_re", "i_a", "i_", "I", "file", "allow_pickle", "csmc_gym_info", "end", "ω", "omega"]
NAMES += ["_x", "x_x", "__header__", "Δé", "电流", "n" * 300, "n" * 301, "action", "action_0", "arr_0"]
SHAPES = {"real": (3,), "complex": (3, 2), "one": (3, 1), "phases": (3, 3), "legs": (3, 4)}


def assert_same(loaded, trace):
    assert_array_equal(loaded.t, trace.t)
    assert list(loaded.signals) == list(trace.signals)
    for name in trace.signals:
        assert_array_equal(loaded[name], trace[name], strict=True, err_msg=name)
    assert loaded.info == trace.info


@given(st.dictionaries(st.sampled_from(NAMES), st.sampled_from(list(SHAPES)), min_size=8))
@example(dict.fromkeys(NAMES, "real") | {"u": "phases", "i": "complex", "action": "legs"})
def test_signals_come_back_whatever_their_names(kinds):
    rng, signals = np.random.default_rng(0), {}
    for name, kind in kinds.items():
        values = rng.normal(size=SHAPES[kind])
        values.flat[-1] = np.inf
        signals[name] = values.view(complex)[:, 0] if kind == "complex" else values
    trace = csmc_gym.Trace(np.arange(3.0), signals, {"waveform": ["i", None], "options": {"z": 1j, "taps": (1, 2)}})
    with tempfile.TemporaryDirectory() as folder:
        for suffix in SUFFIXES:
            trace.save(path := f"{folder}/a{suffix}")
            assert_same(csmc_gym.load_trace(path), trace)
        assert all(re.fullmatch(r"(?!end$)[A-Za-z]\w{0,62}", name, re.ASCII) for name, *_ in whosmat(path))


@pytest.fixture(scope="module")
def env():
    class Clashing(VSI):
        def signals(self, x, p):
            return {**super().signals(x, p), "R_load": x.v.real, "I_ref": p.I_ref, "gate": x.i.real, "error": x.v}

    csmc_gym.register_plant(Clashing)
    study = {"duration": 2e-3, "events": [{"t": 1e-3, "R_load": 10, "I_ref": 2}]}
    with pytest.warns(Note, match="returns 'error'"):
        made = gym.make("Clashing-Duty-v0", scenario=study, dead_time=2e-6)
    yield made
    del PLANTS["Clashing"]
    for name in [name for name in gym.registry if name.startswith("Clashing-")]:
        del gym.registry[name]


def run(env):
    return csmc_gym.simulate(env, lambda _: np.array([0.3, 0, -0.3]), seed=0)


def test_signals_named_like_parameters_hide_nothing(env):
    trace = run(env)
    assert trace.info["changing"] == ["R_load_parameter", "I_ref"]
    assert set(trace["R_load_parameter"]) == {5, 10}
    assert_array_equal(trace["R_load"], trace["v"].real)
    assert_array_equal(trace["gate"], trace["i"].real)
    assert trace.metrics()["switching_frequency"] == pytest.approx(50e3, rel=0.011)
    assert "returns 'error'" in trace.info["notes"][0]


@pytest.mark.filterwarnings("ignore:These metrics are of the samples alone")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_windows_and_samples_keep_their_metrics_in_a_file(env, tmp_path, suffix):
    trace = run(env)
    for part in (trace, trace.window(0.51e-3, 0.6e-3), trace.window(0.51e-3).window(None, 1e-3), trace.samples()):
        part.save(path := tmp_path / f"part{suffix}")
        assert_same(loaded := csmc_gym.load_trace(path), part)
        assert loaded.metrics() == part.metrics()
    assert trace.window(0.51e-3, 0.6e-3).metrics() == pytest.approx(trace.metrics(0.51e-3, 0.6e-3))


def test_samples_are_instants_and_have_no_switching_metrics(env):
    samples = run(env).window(0.51e-3, 0.59e-3).samples()
    assert samples.t == pytest.approx([0.52e-3, 0.54e-3, 0.56e-3, 0.58e-3])
    with pytest.warns(Note, match="samples alone"):
        assert set(samples.metrics()) == {"rmse", "max_error", "tripped"}


def test_a_trace_is_the_same_however_often_its_log_is_converted(env, monkeypatch):
    whole = run(env)
    monkeypatch.setattr(recorder, "STEPS_AT_ONCE", 30)
    pieced = run(env)
    np.testing.assert_allclose(pieced.t, whole.t, atol=1e-16)
    assert_same(csmc_gym.Trace(whole.t, pieced.signals, pieced.info), whole)


def test_the_limit_follows_the_real_size_and_refuses_early(env, monkeypatch, tmp_path):
    trace, calls = run(env), []
    real = trace.t.nbytes + sum(values.nbytes for values in trace.signals.values())
    monkeypatch.setattr(recorder, "STEPS_AT_ONCE", 100)
    monkeypatch.setattr(size, "MAX_BYTES", 1.2 * real)
    run(env)
    monkeypatch.setattr(size, "MAX_BYTES", 0.8 * real)
    with pytest.raises(ValueError, match=r"a trace of 100 periods.* MB"):
        csmc_gym.simulate(env, lambda _: calls.append(0) or np.array([0.3, 0, -0.3]))
    assert len(calls) < 20
    for suffix in SUFFIXES:
        trace.save(path := tmp_path / f"a{suffix}")
        monkeypatch.setattr(size, "MAX_BYTES", real)
        csmc_gym.load_trace(path)
        monkeypatch.setattr(size, "MAX_BYTES", real - 1)
        with pytest.raises(ValueError, match="the limit is"):
            csmc_gym.load_trace(path)


def test_compared_policies_share_the_limit(monkeypatch):
    monkeypatch.setattr(size, "MAX_BYTES", 300_000)
    csmc_baselines.compare("VSI", ["zcsa"], duration=2e-3)
    with pytest.raises(ValueError, match="4 traces of 100 periods"):
        csmc_baselines.compare("VSI", ["zcsa"] * 4, duration=2e-3)
    monkeypatch.setenv("CSMC_GYM_TRACE_MB", "1")
    csmc_baselines.compare("VSI", ["zcsa"] * 4, duration=2e-3)


def test_a_header_cannot_hide_a_files_size(tmp_path, monkeypatch):
    header = json.dumps({"version": 2, "points": 1, "layout": {"t": []}, "info": {"version": 2}})
    np.savez_compressed(path := tmp_path / "a.npz", t=np.zeros(1000), **{trace_files.INFO: header})
    monkeypatch.setattr(size, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="the limit is"):
        csmc_gym.load_trace(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_stored_window_of_version_2_keeps_its_figures(data, suffix):
    stored = csmc_gym.load_trace(data / "formats" / f"trace-v2{suffix}")
    assert stored.metrics() == pytest.approx(json.loads((data / "formats" / "trace-v2-metrics.json").read_text()))
    assert stored.info["conditions"]["dead_time"] == 2e-6
