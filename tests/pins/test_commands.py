"""What each command prints with --json."""

import pytest

from .pinning import TIGHT, WITH_NETWORK

pytestmark = pytest.mark.usefixtures("samples")

BRIEF = "--episodes 4 --duration 1ms"
COMMANDS = {
    "run": "run VSI --duration 1ms",
    "run-study": "run inputs/study.toml --policy pi:kp=0.4 --seed 4 --start 0.5ms --stop 2.5ms --out trace.npz",
    "compare": "compare VSI --duration 1ms",
    "compare-hardware": "compare PMSM --preset servo-2kw --policy pi --hardware --mismatch Ld=0.9 --delay 0.5",
    "compare-device": "compare VSI --policy pi --duration 4ms --device C3M0021120K --cooling T_junction=125",
    "evaluate": f"evaluate VSI --policy pi --policy zcsa --per-episode {BRIEF}",
    "evaluate-hardware": f"evaluate VSI --policy pi --hardware --set L=3mH --mismatch C=0.7:0.9 {BRIEF}",
    "evaluate-agent": f"evaluate vsi-d0-small --policy pi {BRIEF}",
    "evaluate-agent-hardware": f"evaluate vsi-duty --policy pi --hardware {BRIEF}",
    "evaluate-run": f"evaluate run-hardware --policy pi {BRIEF}",
    "evaluate-run-hardware": f"evaluate run-hardware --policy pi --hardware --set i_trip=80 --nominal {BRIEF}",
    "evaluate-run-study-hardware": f"evaluate run-profile --policy pi --hardware --nominal {BRIEF}",
    "evaluate-run-scenario": f"evaluate run-profile --policy pi --scenario paper --nominal {BRIEF}",
    "tune": f"tune VSI --policy pi:ki=0.01 --metric max_error {BRIEF}",
    "sweep": "sweep VSI --policy pi --grid kp=0.2,0.4 --draw mismatch.L=0.8:1.2 --samples 2 --workers 1 --out map.csv "
    f"--hardware {BRIEF}",
    "export": "export vsi-duty --out firmware/agent.c",
}


@pytest.mark.filterwarnings("always:run-hardware was trained with i_trip = 60 A")
@pytest.mark.filterwarnings("always:run-profile was trained on the profile")
@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_prints_what_it_did(pins, cli, name):
    printed = cli(*COMMANDS[name].split(), "--json").json()
    has_agent = name == "compare" or name.startswith(("evaluate-agent", "evaluate-run"))
    pins.check(f"commands/{name}.json", printed, rel=WITH_NETWORK if has_agent else TIGHT)


def test_list(pins, cli):
    plants = ["VSI", "NPC", "IM", "PMSM", "RLE", "Grid", "FourLeg"]
    listed = cli("list", "--json").json()
    # Other tests register plants of their own.
    pins.check("commands/list.json", {name: listed[name] for name in plants})
    assert cli("list", "VSI", "--json").json() == {"VSI": listed["VSI"]}


@pytest.mark.filterwarnings("always:The agent has met one written scenario only")
def test_train(pins, cli):
    command = "train VSI-Duty-v0 --algo fast-ppo --steps 16384 --scenario paper --duration 1ms --out run --json"
    pins.check("commands/train.json", cli(*command.split()).json(), rel=WITH_NETWORK)


@pytest.mark.parametrize("plant", ["VSI", pytest.param("FourLeg", marks=pytest.mark.extended)])
def test_reproduce(pins, cli, plant):
    # These episodes are long, so a sliding loop would show a change of rounding in its statistics.
    pins.check(f"commands/reproduce-{plant}.json", cli("reproduce", plant, "--json").json(), rel=1e-2)
