import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet
from scipy import stats

from csmc_baselines import evaluate, sweep
from csmc_baselines.sweeps import layout, maps, running
from csmc_baselines.sweeps.axes import drawn_axis
from csmc_baselines.sweeps.tables import write_table
from csmc_gym.experiment.keywords import Setting

QUICK = {"duration": 0.004, "workers": 1, "progress": False}
GRID = {"R_load": [4, 8, 11], "I_ref": "10:20:2", "d0": "0.2,0.5,0.8"}


@pytest.fixture(scope="module")
def result():
    return sweep("VSI", ["zcsa", "d0-rule"], grid=GRID, episodes=2, **QUICK)


def row(result, **values):
    (index,) = np.flatnonzero(np.all([result[name] == value for name, value in values.items()], axis=0))
    return {name: result[name][index] for name in result}


def test_a_case_is_the_episode_that_evaluate_gives():
    grid = {"L": ["1 mH", "3 mH"], "mismatch.C": [0.5, 1], "d0": [0.1, 0.4], "delay": [0, 1], "sensors.i.noise": [0.5]}
    result = sweep("VSI", "zcsa", grid=grid, episodes=3, sensors={"i": {"offset": 0.2}}, **QUICK)
    assert len(result["seed"]) == 48 and set(result["seed"]) == {2**32, 2**32 + 1, 2**32 + 2}
    for L, C, d0, delay in [(1e-3, 1, 0.4, 0), (3e-3, 0.5, 0.1, 1)]:
        case = row(result, L=L, d0=d0, delay=delay, seed=2**32 + 2, **{"mismatch.C": C})
        keywords = {"params": {"L": L}, "mismatch": {"C": C}, "sensors": {"i": {"offset": 0.2, "noise": 0.5}}}
        alone = evaluate(
            "VSI", {"": f"zcsa:d0={d0}"}, episodes=1, seed=2**32 + 2, delay=delay, duration=0.004, **keywords
        )
        expected = next(iter(alone.episodes.values()))
        assert {name: case[name] for name in expected} == {name: values[0] for name, values in expected.items()}


def test_a_policy_without_the_option_runs_once(result):
    rule = result["policy"] == "d0-rule"
    assert rule.sum() == 12 and (~rule).sum() == 36
    assert np.isnan(result["d0"][rule]).all()
    assert list(result)[:7] == ["policy", "id", "R_load", "I_ref", "d0", "seed", "rmse"]


def test_best_keeps_the_lowest_mean_at_each_point(result):
    best = result.best("d0")
    assert len(best["rmse"]) == 24
    for load in (4, 11):
        here, kept = ((r["policy"] == "zcsa") & (r["R_load"] == load) & (r["I_ref"] == 20) for r in (result, best))
        means = {d0: result["rmse"][here & (result["d0"] == d0)].mean() for d0 in (0.2, 0.5, 0.8)}
        assert set(best["d0"][kept]) == {min(means, key=means.get)}


@pytest.mark.filterwarnings("ignore:In one or more cases of the sweep, the operating point .* needs a current")
@pytest.mark.filterwarnings("ignore:Every random episode has the I_ref that you set")
def test_a_value_that_trips_is_never_best():
    result = sweep("VSI", "zcsa", grid={"i_trip": [20, 60]}, params={"I_ref": 25}, **QUICK)
    assert result["tripped"].tolist() == [True, False] and result["rmse"][0] == np.inf
    assert result.best("i_trip", metric="switching_loss")["i_trip"].tolist() == [60]


def test_maps_show_the_best_option_on_one_scale(result, tmp_path):
    panels = [axes for axes in result.plot(tmp_path / "maps.png").axes if axes.images]
    assert [axes.get_title() for axes in panels] == ["zcsa, best d0", "d0-rule", "the best d0 of zcsa"]
    best = result.best("d0")
    cell = (best["policy"] == "zcsa") & (best["R_load"] == 11) & (best["I_ref"] == 10)
    assert panels[0].images[0].get_array()[0, 2] == pytest.approx(best["rmse"][cell].mean())
    assert panels[2].images[0].get_array()[0, 2] == best["d0"][cell][0]
    assert panels[0].images[0].get_clim() == panels[1].images[0].get_clim()
    curves = result.plot(tmp_path / "curves.png", x="d0").axes[0].lines
    assert len(set(curves[0].get_ydata())) == 3 and len(set(curves[1].get_ydata())) == 1


def test_samples_are_shared_by_policies_and_keep_their_values():
    draw = {"mismatch.L": (0.7, 1.3)}
    few = sweep("VSI", ["zcsa", "csa"], draw=draw, samples=5, episodes=2, **QUICK)
    more = sweep("VSI", "zcsa", draw={"C": "log:10uF:40uF", **draw}, samples=50, episodes=2, **QUICK)
    assert few["mismatch.L"][:10].tolist() == few["mismatch.L"][10:].tolist() == more["mismatch.L"][:10].tolist()
    assert len(set(more["seed"])) == 100 and len(set(more["C"])) == 50
    cells = maps.Bins.of(more._axes[0], 5).cells(more["C"])
    assert np.bincount(cells).tolist() == [20] * 5


@pytest.mark.parametrize(
    ("text", "law"),
    [("1:3", stats.uniform(1, 2)), ("log:1:100", stats.loguniform(1, 100)), ("normal:5:0.5", stats.norm(5, 0.5))],
)
def test_draws_follow_their_law(text, law):
    values = drawn_axis("x", Setting(("params", "x"), ""), text, 2000, 0).values
    assert stats.kstest(values, law.cdf).pvalue > 0.01


def test_a_failed_case_is_recorded_and_its_batch_mates_are_untouched():
    good = sweep("VSI", "zcsa", grid={"C": "10uF:40uF:10"}, **QUICK)
    mixed = sweep("VSI", "zcsa", grid={"C": [*good["C"][:4], 1e-12, *good["C"][4:]]}, **QUICK)
    assert "too stiff" in mixed["failure"][4] and np.isnan(mixed["rmse"][4]) and "too stiff" in repr(mixed)
    assert np.delete(mixed["rmse"], 4).tolist() == good["rmse"].tolist()


def test_a_policy_that_raises_fails_only_its_own_cases():
    def policy(observation):
        if observation[-2] > 0.4:
            raise ZeroDivisionError("too much")
        return np.zeros(1)

    result = sweep("VSI-cSMC-v0", policy, grid={"I_ref": [10, 30, 20]}, **QUICK)
    assert result["failure"].tolist() == ["", "ZeroDivisionError: too much", ""]


def test_an_interrupted_sweep_resumes_with_what_is_missing(tmp_path, monkeypatch, result):
    monkeypatch.setattr(layout, "BATCH_SIZE", 6)
    save, saved = running.save_batch, []

    def save_until_interrupted(folder, number, *content):
        if len(saved) == 3:
            saved.append("interrupted")
            raise KeyboardInterrupt
        saved.append(number)
        save(folder, number, *content)

    monkeypatch.setattr(running, "save_batch", save_until_interrupted)
    arguments = {"grid": GRID, "episodes": 2, "out": tmp_path, **QUICK}
    with pytest.raises(KeyboardInterrupt):
        sweep("VSI", ["zcsa", "d0-rule"], **arguments)
    assert not (tmp_path / "results.csv").exists()
    damaged = tmp_path / "batches" / "000001.npz"
    damaged.write_bytes(damaged.read_bytes()[:300])
    assert sweep("VSI", ["zcsa", "d0-rule"], **arguments) == result
    assert saved == [0, 1, 2, "interrupted", 1, 3, 4, 5, 6, 7]


def constant(action):
    return lambda observation: np.array([action])


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"grid": {"R_load": [4, 6]}}, "grid"),
        ({"policies": constant(0.1)}, "policies"),
        ({"reward": lambda r: 2.0}, "reward code"),
        ({"seed": 1}, "seed"),
    ],
)
def test_a_folder_takes_only_its_own_sweep(tmp_path, change, named):
    arguments = {"policies": constant(0.0), "grid": {"R_load": [4, 5]}, "reward": lambda r: 1.0, "out": tmp_path}
    first = sweep("VSI-cSMC-v0", **arguments, **QUICK)
    table = (tmp_path / "results.csv").read_bytes()
    with pytest.raises(ValueError, match=f"another sweep, which differs in .*{named}"):
        sweep("VSI-cSMC-v0", **arguments | change, **QUICK)
    assert (tmp_path / "results.csv").read_bytes() == table
    assert sweep("VSI-cSMC-v0", **arguments | {"policies": constant(0.0)}, **QUICK) == first


def test_other_files_and_newer_folders_are_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    for out in (tmp_path, tmp_path / "results.csv"):
        with pytest.raises(ValueError, match="exists"):
            sweep("VSI", "zcsa", out=out, **QUICK)
    (tmp_path / "sweep.json").write_text(json.dumps({"version": 4}))
    with pytest.raises(ValueError, match="upgrade"):
        sweep("VSI", "zcsa", out=tmp_path, **QUICK)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_both_formats_hold_the_table_exactly(tmp_path, result):
    result.save(tmp_path / "t.csv")
    result.save(tmp_path / "t.parquet")
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    stored = parquet.read_table(tmp_path / "t.parquet").to_pydict()
    assert list(rows[0]) == list(stored) == [*result, "format_version"]
    assert [float(row["rmse"]) for row in rows] == stored["rmse"] == result["rmse"].tolist()
    assert rows[-1]["d0"] == "" and rows[-1]["format_version"] == "1"


@given(st.text('=+-@ \t\r\n",;aΩ', min_size=1, max_size=6))
def test_text_in_a_csv_is_one_cell_and_never_a_formula(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "text.csv"
    write_table(path, {"policy": np.array([text], object), "x": np.array([-1.5])})
    with path.open(encoding="utf-8", newline="") as file:
        _, (cell, number, _) = csv.reader(file)
    assert cell in (text, f"'{text}") and not cell.lstrip().startswith(tuple("=+-@")) and number == "-1.5"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {"Rload": [1]}}, "did you mean 'R_load'"),
        ({"grid": {"Vdc": [1]}}, "half of V_bus"),
        ({"grid": {"seed": [1]}}, "episodes says"),
        ({"grid": {"L": []}}, "at least one value"),
        ({"grid": {"L": "1:2"}}, "low:high:count"),
        ({"grid": {"L": "1mF,2mF"}}, "L is in H"),
        ({"grid": {"L": [1e-3, "1 mH"]}}, "twice"),
        ({"grid": {"L": [1e-3, -1]}}, "L must be a finite number from"),
        ({"grid": {"d0": [0.5, 1.5]}}, "d0 must be a finite number from 0 to 1"),
        ({"grid": {"d0": [0.5]}, "policies": "zcsa:d0=0.3"}, "fixes it"),
        ({"grid": {"delay": [0, 3]}}, "delay"),
        ({"grid": {"pulse_order": "paper,centered"}}, "did you mean 'centred'"),
        ({"grid": {"L": [1e-3]}, "draw": {"params.L": (1e-3, 2e-3)}}, "swept twice"),
        ({"grid": {"L": "1:2:9999", "C": "1:2:9999"}}, "the limit is"),
        ({"draw": {"L": (2e-3, 1e-3)}}, "must rise"),
        ({"draw": {"L": ("normal", 1e-3, 1e-3)}}, "L must be a finite number from"),
        ({"draw": {"pulse_order": (0, 1)}}, "cannot be drawn"),
        ({"samples": 5}, "nothing is drawn"),
        ({"params": {"L": np.ones(3)}}, "grid="),
        ({"start": 1}, "no whole period"),
        ({"policies": "zcsa:d=1"}, "did you mean 'd0'"),
        ({"mismach": {}}, "did you mean 'mismatch'"),
        ({"workers": 0}, "workers must be"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "give one"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        sweep("VSI", out=tmp_path / "out", **{"policies": "zcsa", **QUICK, **arguments})
    assert not list(tmp_path.iterdir())
