import pytest

from csmc_baselines import evaluate

SHORT = ("evaluate", "VSI", "--policy", "d0-rule", "--policy", "zcsa", "--episodes", 8)


def test_json_holds_both_conditions(cli):
    found = cli(*SHORT, "--mismatch", "L=0.7", "--json", "--per-episode").json()
    for name, mismatch in {"nominal": {}, "mismatched": {"L": 0.7}}.items():
        expected, first = evaluate("VSI", "d0-rule", episodes=8, mismatch=mismatch), found[name]["policies"][0]
        assert first["metrics"] == expected["d0-rule"]
        assert first["episodes"]["rmse"] == expected.episodes["d0-rule"]["rmse"].tolist()
        assert first["win_rates"] == {"zcsa": 1}


def test_tables_and_report(cli, tmp_path):
    result = cli(*SHORT, "--report", tmp_path)
    assert "VSI, nominal" in result.out and "L, C, r × 0.8–1.2" in result.out
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "nominal.png", "mismatched.png"}


def test_hardware_changes_the_result(cli):
    ideal, real = (cli(*SHORT, "--nominal", "--json", *flag).json() for flag in ((), ("--hardware",)))
    assert "mismatched" not in real
    assert ideal["nominal"]["policies"][0]["metrics"] != real["nominal"]["policies"][0]["metrics"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("evaluate", "VIS"), "did you mean 'VSI'"),
        ((*SHORT, "--nominal", "--mismatch", "L=2"), "give one of them"),
        ((*SHORT, "--per-episode"), "needs --json"),
    ],
)
def test_bad_input(cli, arguments, message):
    result = cli(*arguments)
    assert result.status == 2 and message in result.err
