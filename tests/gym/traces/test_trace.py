import csv

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import csmc_baselines
import csmc_gym

SCENARIO = {"duration": 0.03, "events": [{"t": 0.024, "I_ref": 15}]}


@pytest.fixture(scope="module")
def trace():
    env = gym.make("VSI-zCSA-v0", scenario=SCENARIO)
    return csmc_gym.simulate(env, csmc_baselines.make("predictive", env), seed=0)


def test_an_idle_inverter_has_the_references_rms_as_its_error():
    trace = csmc_gym.simulate(gym.make("VSI-Duty-v0", scenario={"duration": 0.02}), lambda _: np.zeros(3))
    metrics = trace.metrics(start=0.001)
    assert (metrics["rmse"], metrics["max_error"]) == pytest.approx((25 / np.sqrt(2), 25), rel=1e-5)
    assert metrics["switching_frequency"] == pytest.approx(50e3)


def test_a_window_leaves_out_a_step_at_its_end_and_takes_in_one_at_its_start(trace):
    assert trace.metrics(0.004, 0.024)["max_error"] < 3
    assert trace.metrics(0.024, 0.025)["max_error"] > 8
    assert trace.steady() == pytest.approx((0, 0.024))


def test_windows_add_up_even_between_samples(trace):
    cut = 0.0123456
    first, second, whole = trace.metrics(0, cut), trace.metrics(cut), trace.metrics()
    for name, power in (("rmse", 2), ("switching_frequency", 1), ("switching_loss", 1)):
        assert first[name] ** power * cut + second[name] ** power * (0.03 - cut) == pytest.approx(
            whole[name] ** power * 0.03
        )


def test_spectral_metrics_need_a_whole_cycle(trace):
    assert "thd" not in trace.metrics(0.004, 0.0239)
    assert trace.metrics(0.001, 0.024)["thd"] == pytest.approx(trace.metrics(0.004, 0.024)["thd"])


@pytest.mark.parametrize(("start", "stop"), [(0.02, 0.01), (30, 50), (0, 1), (-1, 0.01), (float("nan"), None)])
def test_a_bad_window_is_refused(trace, start, stop):
    with pytest.raises(ValueError, match=r"start|stop|empty"):
        trace.metrics(start, stop)


def test_signals_by_name_and_phase(trace):
    assert_allclose(trace["i_b"], trace["i_leg"][:, 1], atol=1e-12)
    assert set(trace["u_a"]) == {-1, 1}
    assert_allclose(trace.samples().t, np.arange(1501) * 20e-6, atol=1e-15)
    with pytest.raises(ValueError, match="did you mean 'sigma'"):
        trace["sigm"]


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
def test_files_round_trip_exactly_and_damage_is_refused(trace, tmp_path, suffix):
    path = tmp_path / "new folder" / f"run{suffix}"
    trace.save(path)
    loaded = csmc_gym.load_trace(path)
    assert_array_equal(loaded.t, trace.t)
    assert list(loaded.signals) == list(trace.signals)
    for name in trace.signals:
        assert_array_equal(loaded[name], trace[name], strict=True)
    assert loaded.metrics(0.004, 0.024) == trace.metrics(0.004, 0.024)
    assert [file.name for file in path.parent.iterdir()] == [path.name]
    whole = path.read_bytes()
    for damaged in (whole[: len(whole) // 2], b"", b"t,i\n0,1\n"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=path.name):
            csmc_gym.load_trace(path)


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
def test_version_1_files_open(data, suffix):
    stored = csmc_gym.load_trace(data / "formats" / f"trace-v1{suffix}")
    assert stored.info["id"] == "VSI-cSMC-v0"
    assert stored.metrics()["rmse"] == pytest.approx(14.5, abs=3)
    assert stored.plot(signals=["i", "d0"]).axes


def test_csv_is_a_plain_table_whatever_the_policy_is_called(tmp_path):
    def policy(_):
        return 1

    policy.__name__ = '=cmd|"a,b"\n$x^$'
    trace = csmc_gym.simulate(gym.make("VSI-Vector-v0", duration=1e-4), policy, seed=0)
    trace.save(tmp_path / "run.csv")
    trace.plot(tmp_path / "run.png")
    header, *rows = csv.reader((tmp_path / "run.csv").read_text().splitlines())
    assert {"t", "i_a", "i_re", "u_c"} <= set(header)
    assert np.array(rows, float).shape == (len(trace.t), len(header))
    assert csmc_gym.load_trace(tmp_path / "run.csv").info["policy"] == policy.__name__


def test_a_failed_save_keeps_the_old_file(trace, tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    path.write_text("old")

    def disk_full(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez_compressed", disk_full)
    with pytest.raises(ValueError, match="No space left"):
        trace.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_simulate_goes_through_wrappers_and_refuses_what_it_cannot_run():
    env = gym.wrappers.TimeLimit(gym.make("VSI-Vector-v0"), 7)
    assert csmc_gym.simulate(env, lambda _: 0).t[-1] == pytest.approx(7 * 20e-6)
    with pytest.raises(ValueError, match="needs a predict method"):
        csmc_gym.simulate(env, 7)
    with pytest.raises(ValueError, match="single"):
        csmc_gym.simulate(gym.make_vec("VSI-Vector-v0", 2), lambda _: 0)
    with pytest.raises(ValueError, match="1,000,000 periods"):
        csmc_gym.simulate(gym.make("VSI-Vector-v0", duration=100), lambda _: 0)
