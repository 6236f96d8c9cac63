from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
from csmc_baselines.controllers.rle import CLAMPED_TABLE, TABLE, look_up
from csmc_baselines.making.registry import controllers_for
from csmc_baselines.reproductions import reproduce
from csmc_gym import simulate
from csmc_gym.plants.rle import RLE, back_emf
from csmc_gym.plants.vsi import VSI

POLICIES = ["smc-table", "smc-vc"]
# Thousands of edges a second with delay 0 and 1, from a separate implementation of the same laws.
EDGES = {
    ("smc-table", 0): (25.1, 10.6),
    ("smc-table", 45): (24.9, 10.7),
    ("smc-vc", 0): (26.2, 12.1),
    ("smc-vc", 45): (21.9, 10.7),
}


@pytest.fixture(scope="module")
def report():
    return reproduce("RLE")


@pytest.fixture(scope="module")
def found(report):
    return {(row["policy"], row["lead (°)"], delay): row for delay in (0, 1) for row in report.tables[1 + delay].rows}


def test_the_tables_are_the_paper_s():
    signs = list(product((1, -1), repeat=4))
    for table, printed in ((TABLE, "2116200630053445"), (CLAMPED_TABLE, "2116200620062006")):
        assert "".join(str(look_up(table, complex(a, c), complex(b, d))) for a, b, c, d in signs) == printed
    assert look_up(TABLE, 0j, 0j) == 2


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize(("name", "lead"), EDGES)
def test_the_drift_derivative_tracks(found, name, lead, delay):
    row = found[name, lead, delay]
    assert row["distortion (%)"] < (3.5, 7)[delay]
    assert row["fundamental error (%)"] < 4
    assert row["largest error (A)"] < (0.12, 0.2)[delay]
    assert 0 < row["rise (ms)"] < 1
    assert row["edges (1000/s)"] == pytest.approx(EDGES[name, lead][delay], rel=0.15)


@pytest.mark.parametrize(("lead", "delay"), list(product((0, 45), (0, 1))))
def test_the_table_switches_less_than_sbi(found, lead, delay):
    assert found["smc-table", lead, delay]["edges (1000/s)"] < 0.75 * found["sbi", lead, delay]["edges (1000/s)"]


@pytest.mark.parametrize(("lead", "most"), [(0, 0.95), (45, 0.78)])
def test_clamping_lowers_the_loss(found, lead, most):
    assert found["smc-vc", lead, 0]["loss (kA/s)"] < most * found["smc-table", lead, 0]["loss (kA/s)"]


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize(("lead", "shift"), [(0, 0), (20, 0), (45, 15), (-45, -15)])
def test_the_clamped_leg_never_moves_within_its_sector(lead, shift, delay):
    env = gym.make("RLE-Vector-v0", scenario={"duration": 0.15}, params=back_emf(50, lead), delay=delay)
    samples = simulate(env, csmc_baselines.make("smc-vc", env)).window(0.05).samples()
    for sector, (leg, level) in enumerate([("a", 1), ("c", -1), ("b", 1), ("a", -1), ("c", 1), ("b", -1)]):
        off_centre = np.angle(samples["ref"] * np.exp(1j * np.radians(shift - 60 * sector)), deg=True)
        # The sector's ends wander a little with the filtered voltage.
        inside = samples[f"u_{leg}"][np.abs(off_centre) < 27]
        assert len(inside) > 290
        assert np.all(inside == level)


def test_the_errata(found):
    assert found["smc-vc:derivative=literal", 0, 0]["fundamental error (%)"] > 40
    printed, ours = found["smc-table:zero_rule=printed", 0, 0], found["smc-table", 0, 0]
    assert printed["distortion (%)"] == pytest.approx(ours["distortion (%)"])
    assert printed["edges (1000/s)"] / ours["edges (1000/s)"] == pytest.approx(1.13, abs=0.03)


def test_only_the_drift_derivative_holds_from_20_to_100_volts(report):
    rows = {row["terminal voltage (V)"]: row for row in report.tables[3].rows}
    assert all(row[name] < 40 for voltage, row in rows.items() if voltage >= 20 for name in POLICIES)
    assert rows[40]["smc-table:derivative=literal"] < 40
    assert (rows[80]["smc-table:derivative=literal"] or np.inf) > 200


def test_the_published_distortions_are_reported_as_not_reproduced(report):
    assert [row["holds"] for row in report.tables[0].rows if "THD" in row["claim"]] == ["no"] * 3


@pytest.mark.extended
def test_the_report_draws_its_pictures(report, tmp_path):
    report.save(tmp_path)
    assert {path.name for path in tmp_path.glob("*.png")} == {"rle-trade-off.png", "rle-clamping.png"}


@pytest.mark.parametrize("name", ["sbi", "csa", "zcsa", "d0-rule"])
def test_the_shared_baselines_are_the_inverter_s_own(found, name):
    assert controllers_for(RLE)[name] is controllers_for(VSI)[name]
    assert found[name, 0, 0]["distortion (%)"] < 3.5


@pytest.mark.parametrize(
    ("keywords", "low"),
    [({}, 0.64), ({"mismatch": {"L": (0.8, 1.2), "R": (0.8, 1.2)}}, 0.62), ({"hardware": True}, 0.62)],
    ids=["nominal", "mismatch", "hardware"],
)
def test_the_paper_s_controllers_earn_about_two_thirds_on_random(keywords, low):
    for metrics in csmc_baselines.evaluate("RLE", POLICIES, episodes=256, **keywords).values():
        assert metrics["trips"] == 0
        assert low < metrics["reward"] < 0.74
