import pytest

import csmc_gym
from csmc_gym.model.registry import PLANTS

BUILT_IN = [name for name, plant in PLANTS.items() if plant.__module__.startswith("csmc_gym.plants")]


def test_list_names_every_id_and_describes_a_plant(cli):
    assert all(f"{name}-Duty-v0" in cli("list").out for name in BUILT_IN)
    assert "filter inductance" in cli("list", "VSI").out
    assert cli("list", "VSI", "--json").json()["VSI"]["baselines"]["zcsa"]["options"] == {"d0": 0.25}


def test_run_writes_a_trace_and_a_picture_and_prints_only_json(cli, tmp_path):
    files = "--out", tmp_path / "run.csv", "--plot", tmp_path / "run.png"
    result = cli(
        "run", "VSI", "--policy", "zcsa:d0=0.3", "--set", "L=1.5mH", "--duration", "5ms", *files, "--json"
    ).json()
    trace = csmc_gym.load_trace(tmp_path / "run.csv")
    assert result["metrics"] == trace.metrics(*result["window"])
    assert trace.info["parameters"]["L"] == 1.5e-3
    assert trace["d0"] == pytest.approx(0.3)
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_compare_prints_every_policy_and_writes_a_report(cli, tmp_path):
    result = cli("compare", "VSI", "--duration", "22ms", "--report", tmp_path)
    assert all(word in result.out for word in ("sbi", "deadbeat", "vsi-d0", "RMSE", "THD", "switching", "loss"))
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 2


@pytest.mark.parametrize("plant", BUILT_IN)
def test_every_plant_runs_on_realistic_hardware(cli, plant):
    ideal, real = (cli("run", plant, "--duration", "30ms", "--json", *flag).json() for flag in ([], ["--hardware"]))
    assert not real["metrics"]["tripped"]
    assert real["metrics"]["rmse"] != ideal["metrics"]["rmse"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run VIS", "did you mean 'VSI'"),
        ("run", "Missing argument"),
        ("walk VSI", "No such command"),
        ("run VSI --polcy sbi", "--policy"),
        ("run VSI --policy zsca", "did you mean 'zcsa'"),
        ("run VSI --policy zcsa:d0=2", "from 0 to 1"),
        ("run VSI-Vector-v0 --policy zcsa", "use VSI-cSMC-v0"),
        ("run VSI --set R_laod=1", "did you mean 'R_load'"),
        ("run VSI --set L", "NAME=VALUE"),
        ("run VSI --set L=nan", "finite"),
        ("run VSI --set Vdc=300", "half of V_bus"),
        ("run VSI --out run.xlsx", ".csv"),
        ("run VSI --plot run.doc", ".png"),
        ("run VSI --seed -1", "seed"),
        ("compare VSI --policy sbi --start 30", "start"),
        ("compare VSI --mismatch L=0", "mismatch factor of L"),
        ("reproduce PMSM", "plant with a paper"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, arguments, message):
    result = cli(*arguments.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


@pytest.mark.parametrize("window", [(), ("--start", "30ms"), ("--start", "30ms", "--stop", "50ms")])
@pytest.mark.parametrize("setting", ["L=0.15mH", "i_trip=26"])
def test_a_trip_is_reported_wherever_the_window_lies(cli, setting, window):
    assert cli("run", "VSI", "--set", setting, *window, "--json").json()["metrics"]["tripped"]
    assert "yes" in cli("run", "VSI", "--set", setting, *window).out


def test_run_replaces_a_trace_and_no_other_file_unasked(cli, tmp_path):
    run, out = ("run", "VSI", "--duration", "2ms", "--out"), tmp_path / "load.csv"
    out.write_text("t,R_load\n0,5\n")
    assert cli(*run, out).status == 2
    assert out.read_text() == "t,R_load\n0,5\n"
    assert [cli(*run, out, "--overwrite").status, cli(*run, out).status] == [0, 0]


@pytest.mark.filterwarnings("always:From 50 ms the scenario sets I_ref itself")
@pytest.mark.filterwarnings("always:From 25 ms the scenario sets R_load itself")
@pytest.mark.filterwarnings("always:vsi-d0 was trained with L = 2 mH, delay 1")
@pytest.mark.filterwarnings("always:Every random episode has the I_ref that you set")
@pytest.mark.filterwarnings("always:energy-smc cannot see the C that each episode draws")
@pytest.mark.parametrize(
    ("arguments", "remark"),
    [
        ("run VSI --set I_ref=5", "From 50 ms the scenario sets I_ref itself, first to 15 A"),
        ("sweep VSI --scenario paper --policy pi --grid R_load=3,6 --workers 1", "sets R_load itself"),
        ("run VSI --policy vsi-d0 --set L=3mH --delay 0", "trained with L = 2 mH, delay 1"),
        ("evaluate VSI --policy pi --episodes 2 --nominal --set I_ref=5", "Every random episode has the I_ref"),
        ("evaluate VSI --policy pi --episodes 2 --nominal --scenario paper", "All episodes are the same one"),
        ("run Grid --duration 2ms --set C=200uF:400uF", "assumes the middle"),
        ("sweep VSI --policy zcsa --policy pi --grid d0=0,0.2 --workers 1", "zcsa is best with d0 = 0.200"),
    ],
)
def test_what_is_seldom_meant_gets_a_remark(cli, arguments, remark):
    result = cli(*arguments.split())
    assert result.status == 0
    assert remark in " ".join((result.err + result.out).split())


@pytest.mark.filterwarnings("always:Nothing ran on VSI-cSMC-v0")
def test_a_studys_id_does_not_bind_the_policy_of_run(cli, tmp_path):
    (study := tmp_path / "mine.toml").write_text('plant = "VSI-cSMC-v0"\nduration = 2e-3\n')
    assert cli("run", study, "--policy", "pi", "--json").json()["id"] == "VSI-Duty-v0"
