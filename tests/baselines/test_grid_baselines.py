import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
import csmc_gym
from csmc_baselines.reproductions import reproduce
from csmc_baselines.reproductions.grid import run
from csmc_gym import simulate

POLICIES = ["energy-smc", "pi"]


@pytest.fixture(scope="module")
def report():
    return reproduce("Grid")


@pytest.fixture(scope="module")
def tables(report):
    return {table.title: table.rows for table in report.tables}


@pytest.mark.extended
@pytest.mark.parametrize(
    ("measure", "limits"),
    [
        ("largest DC-link error (V)", (0.8, 1.0)),
        ("largest DC-link error, worst corner (V)", (1.3, 2.0)),
        ("largest Q error before the sag (var)", (30, 30)),
        ("time until Q is within 20 var (ms)", (0.5, 2.5)),
        ("largest input-power error (W)", (70, 70)),
        ("time to 1 % of a 2 kW step (ms)", (3, 3)),
        ("largest DC-link error over that of pi", (0.2, 0.2)),
    ],
)
def test_the_paper_s_test(tables, measure, limits):
    (row,) = (row for row in tables["Claims"] if row["measure"] == measure)
    assert 0 < row["delay 0"] < limits[0]
    assert 0 < row["delay 1"] < limits[1]


@pytest.mark.extended
def test_the_claims_that_do_not_hold_are_reported(tables):
    failed = [row["claim"] for row in tables["Claims"] if not row["holds"]]
    assert failed == ["The DC link stays within 0.6 V", "The observer settles in 2 ms"]


@pytest.mark.extended
def test_every_corner_has_a_clean_current_and_the_inductor_s_offset(tables):
    rows = tables["Mismatch in L and C"]
    assert len({(row["delay"], row["L factor"], row["C factor"]) for row in rows}) == 10
    for row in rows:
        assert row["THD (%)"] < 0.5
        assert row["offset (V)"] == pytest.approx(-0.409, abs=0.03)
        assert row["offset in sag (V)"] == pytest.approx(-0.638, abs=0.03)
    # C·V·offset is the energy in the three inductors at 2 kW and 1 kvar.
    amplitude = np.hypot(2000, 1000) / (1.5 * 220 * np.sqrt(2))
    assert rows[0]["offset (V)"] == pytest.approx(-0.75 * 5e-3 * amplitude**2 / (300e-6 * 700), rel=0.01)


@pytest.mark.extended
def test_the_printed_delta_chatters_and_a_slower_observer_cures_slow_sampling(tables):
    swings = [max(row["P swing (W)"], row["Q swing (var)"]) for row in tables["What sampling changes"]]
    ours, printed, (slow, cured) = swings[:2], swings[2:4], swings[4:]
    assert max(ours) < 2
    assert min(printed) > 500
    assert slow > 1000 > 30 > cured


@pytest.mark.extended
def test_the_report_draws_its_pictures(report, tmp_path):
    report.save(tmp_path)
    assert {path.name for path in tmp_path.glob("*.png")} == {"grid-tracking.png", "grid-corners.png"}


@pytest.mark.parametrize("delay", [0, 1, 2])
def test_the_observer_has_no_steady_error(delay):
    assert run(delay=delay, duration=0.05).peak("P_error", 0.04) < 1


def test_pi_leaves_no_steady_error():
    one = run("pi", scenario={"duration": 0.06}, params={"P_in": 2000, "Q_ref": -1000}, factors=(1.5, 0.5))
    assert one.peak("v_error", 0.055) < 0.02
    assert one.peak("Q_error", 0.055) < 1


@pytest.mark.filterwarnings("ignore:After the scenario's event that sets V_grid .* needs a current")
def test_pi_limits_its_current_in_a_deep_sag_and_recovers():
    events = [{"t": 0.005, "V_grid": 60}, {"t": 0.02, "V_grid": 311}]
    one = run("pi", scenario={"duration": 0.08, "events": events}, params={"P_in": 3000})
    assert one.peak("i", 0.015, 0.02) == pytest.approx(0.7 * 30, rel=0.03)
    assert not one.trace.info["tripped"]
    assert one.peak("v_error", 0.07) < 0.5


@pytest.mark.filterwarnings("ignore:V_grid is 0, so P_in = 1 kW has nowhere to go")
@pytest.mark.parametrize("name", POLICIES)
def test_a_dead_grid_gives_finite_actions(name):
    env = gym.make("Grid-Duty-v0", scenario={"duration": 0.002}, params={"V_grid": 0, "P_in": 1000})
    assert np.isfinite(simulate(env, csmc_baselines.make(name, env))["action"]).all()


def test_delta_follows_the_inductance():
    assert run(params={"L": 1e-3}, duration=0.05).peak("Q_error", 0.04) < 5


def test_the_paper_s_controller_earns_about_two_thirds_on_random():
    result = csmc_baselines.evaluate("Grid", POLICIES, episodes=256)
    assert result["energy-smc"]["reward"] == pytest.approx(2 / 3, abs=0.04)
    assert result["energy-smc"]["v_rmse"] < result["pi"]["v_rmse"]
    assert [result[name]["trips"] for name in POLICIES] == [0, 0]


def test_both_hold_with_real_hardware_and_a_long_delay():
    result = csmc_baselines.evaluate("Grid", POLICIES, episodes=64, delay=2, hardware=True)
    # The link's sensor is off by up to 1 % and 1.8 V.
    assert all(result.worst[name]["v_rmse"][0] < 10 for name in POLICIES)


@pytest.mark.filterwarnings("ignore:.*The error is then mostly ripple")
def test_a_small_ripple_has_one_rms_in_a_trace_and_in_the_kernel():
    scenario = {"duration": 0.06, "events": [{"t": 0.025, "Q_ref": 175.0, "ramp": 0.0075}]}
    env = gym.make("Grid-Duty-v0", preset="grid-690v-1mw", scenario=scenario, delay=2, mismatch={"L": (0.85, 1.15)})
    summed = csmc_baselines.evaluate(env, "pi", episodes=1, seed=8, start=0)["pi"]
    assert summed["v_rmse"] == pytest.approx(csmc_gym.simulate(env, "pi", seed=8).metrics()["v_rmse"], rel=1e-4)
