"""The expected figures come from an independent implementation of the same equations."""

import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
from csmc_baselines.reproductions import vsi


@pytest.fixture(scope="module")
def comparison():
    return csmc_baselines.compare("VSI")


@pytest.mark.parametrize(("name", "rmse"), [("sbi", 2.99), ("csa", 2.44), ("zcsa", 1.82)])
def test_the_papers_modulators(comparison, name, rmse):
    assert comparison.window == (0.001, 0.075)
    assert comparison[name]["rmse"] == pytest.approx(rmse, rel=0.08)


@pytest.mark.parametrize(
    ("name", "rmse"),
    [("d0-scheduled", 1.28), ("d0-rule", 1.19), ("mpc", 0.86), ("predictive", 0.67), ("pi", 0.21), ("deadbeat", 0.18)],
)
def test_our_baselines(comparison, name, rmse):
    assert 0.8 * rmse < comparison[name]["rmse"] <= 1.1 * rmse


@pytest.mark.parametrize(("name", "kilohertz"), [("sbi", 5.8), ("csa", 23), ("zcsa", 37)])
def test_switching_frequency_and_the_limit_cycle_with_delay(comparison, name, kilohertz):
    trace = comparison.traces[name]
    assert trace.metrics(*vsi.WINDOW)["switching_frequency"] == pytest.approx(kilohertz * 1e3, rel=0.08)
    assert 5e3 < vsi.strongest_line(trace) < 10e3


def test_without_delay_zcsa_switches_at_the_sampling_frequency():
    assert vsi.strongest_line(vsi.run("zcsa", 0)) == pytest.approx(50e3, abs=500)


def test_the_largest_d0():
    assert vsi.largest_d0(10) == pytest.approx(0.3736, abs=5e-5)
    assert vsi.largest_d0(10, capacitor=True) == pytest.approx(0.3773, abs=5e-5)
    assert vsi.largest_d0(10, 2 / np.sqrt(3)) == pytest.approx(0.28, abs=5e-3)


@pytest.mark.parametrize(("factor", "rule"), [(0.7, 1.70), (1.3, 0.89)])
def test_the_rule_with_a_wrong_inductance(factor, rule):
    assert csmc_baselines.compare("VSI", "d0-rule", mismatch={"L": factor})["d0-rule"]["rmse"] <= 1.1 * rule


@pytest.mark.extended
def test_reproduce_gives_table_v_and_the_figures(cli, tmp_path):
    table, claims = cli("reproduce", "VSI", "--json", "--report", tmp_path).json()["tables"]
    measured = [row["RMSE (delay 1)"] for row in table["rows"]]
    assert [row["RMSE (paper)"] for row in table["rows"]][::7] == [1.6711, 0.9360]
    assert measured == pytest.approx([3.19, 2.27, 2.20, 2.11, 2.00, 1.91, 1.81, 1.72], rel=0.08)
    assert measured == sorted(measured, reverse=True)
    assert "RMSE (delay 0.25, a fit)" in table["rows"][0]
    assert [row["measured"] for row in claims["rows"][:2]] == ["0.134", "1.117°"]
    assert (tmp_path / "report.html").read_text().count("data:image/png") == len(list(tmp_path.glob("*.png"))) == 6


def test_compare_takes_any_policy_and_an_environment(tmp_path):
    env = gym.make("VSI-cSMC-v0", scenario="paper", duration=0.004, params={"R_load": 1})
    label = "<script>alert(1)</script> $x^$"
    policies = {label: lambda _: np.array([-0.5]), "same": "zcsa", "stuck": ("VSI-Vector-v0", lambda _: 1)}
    result = csmc_baselines.compare(env, policies)
    assert result[label] == result["same"]
    assert result["stuck"] == {"tripped": True}
    assert "stuck" in str(result)
    result.save_report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "http" not in page.partition("base64")[0]
    with pytest.raises(ValueError, match="name an id"):
        csmc_baselines.compare("VSI", [lambda _: 1])
