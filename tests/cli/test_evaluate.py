from dataclasses import replace

import pytest

import csmc_agents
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


@pytest.mark.filterwarnings("always:vsi-d0 was trained on the profile .*, which is gone")
def test_an_agent_brings_its_profile_or_says_that_it_is_gone(cli, tmp_path):
    (profile := tmp_path / "load.csv").write_text("t,I_ref\n0,5\n0.002,8\n")
    study, shipped = {"profile": str(profile), "duration": 0.002}, csmc_agents.load("vsi-d0")
    training = {"recipe": {"env": {"scenario": study}}}
    replace(shipped, keywords={"scenario": {"duration": 0.002}}, training=training).save(path := tmp_path / "a.npz")
    command = "evaluate", path, "--policy", "zcsa", "--episodes", 1, "--nominal", "--json"
    expected = evaluate("VSI", [shipped], episodes=1, scenario=study)["vsi-d0"]
    assert cli(*command).json()["nominal"]["policies"][0]["metrics"] == expected
    profile.unlink()
    assert any("which is gone" in text for text in cli(*command).json()["notes"])


def test_a_named_scenario_keeps_the_converter_of_an_agents_study(cli, tmp_path):
    study = {"base": "random", "params": {"L": 3e-3}, "effects": {"delay": 0}}
    replace(csmc_agents.load("vsi-d0"), keywords={"scenario": study}).save(path := tmp_path / "a.npz")
    flags = "--scenario", "paper", "--duration", "2ms", "--policy", "zcsa", "--episodes", 1, "--nominal", "--json"
    conditions = cli("evaluate", path, *flags).json()["conditions"]
    assert (conditions["params"]["L"], conditions["delay"], conditions["random_events"]) == (3e-3, 0, [])
