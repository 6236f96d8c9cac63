import pytest
from pyarrow import parquet

SHORT = ("sweep", "VSI", "--policy", "zcsa", "--duration", "4ms", "--workers", 1)


def test_a_sweep_writes_its_table_and_maps_and_then_resumes(cli, tmp_path):
    command = (*SHORT, "--grid", "R_load=3:12:4", "--grid", "C=log:10uF:40uF:3", "--out", tmp_path / "map.parquet")
    first = cli(*command, "--metric", "tripped")
    assert first.status == 0 and "zcsa" in first.out and "12 of 12 cases" in first.err
    table = parquet.read_table(tmp_path / "map.parquet").to_pydict()
    assert set(table["R_load"]) == {3, 6, 9, 12} and set(table["C"]) == {10e-6, 20e-6, 40e-6}
    assert {"report.html", "tripped.png"} < {path.name for path in (tmp_path / "map.sweep").iterdir()}
    again = cli(*command, "--json")
    assert again.json()["cases"] == 12 and "found done" in again.err


def test_a_failed_case_shows_in_the_exit_status(cli):
    result = cli(*SHORT, "--grid", "C=1pF,20uF")
    assert result.status == 1 and "too stiff" in result.out and "1 failed" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*SHORT, "--grid", "L"), "NAME=VALUE"),
        ((*SHORT, "--grid", "L=1", "--grid", "L=2"), "twice"),
        ((*SHORT, "--metric", "rms"), "did you mean 'rmse'"),
        ((*SHORT, "--steps", 5), "needs --train-seeds"),
        ((*SHORT, "--train-seeds", "0-2"), "--policy does not go with"),
        (("sweep", "VSI-cSMC-v0", "--train-seeds", "0-2"), "needs --out"),
        (("sweep", "VSI-cSMC-v0", "--train-seeds", "2-0", "--out", "unused"), "such as 0-4"),
    ],
)
def test_bad_input(cli, arguments, message):
    result = cli(*arguments)
    assert result.status == 2 and message in result.err
