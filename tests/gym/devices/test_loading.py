import json
import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csmc_gym.compiler import graph, variable
from csmc_gym.devices import built_in_devices, formulas, load_device
from csmc_gym.devices.device import Foster
from csmc_gym.engine.kernels.elementwise import Elementwise

SHEET = {
    "kind": "igbt", "I_ref": "50 A", "V_ref": 400, "T_ref": "150 °C",
    "transistor": {"V0": 0.8, "r": ["10 mΩ", "15 mΩ"], "E_on": "2 mJ", "E_off": 1e-3, "R_th": 0.4, "tau": "20 ms"},
    "diode": {"V0": 1, "r": 0.01, "E_rr": {"E": "1 mJ", "Ki": 0.5}, "R_th": np.array([0.3, 0.4]), "tau": (0.01, 0.1)},
}  # fmt: skip


@pytest.fixture
def edited(data, tmp_path):
    def write(name, *changes):
        text = (data / name).read_text()
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (path := tmp_path / name).write_text(text)
        return path

    return write


def test_datasheet_values_scale_by_the_usual_laws():
    device = load_device(SHEET)
    assert device.drop(i=20, T=75) == pytest.approx(0.8 + 20 * 0.0125)
    assert device.turn_on(i=25, v=800, T=50) == pytest.approx(2e-3 * 0.5 * 2**1.3 * 0.7)
    assert device.recovery(i=200, v=400, T=150) == pytest.approx(2e-3)
    assert device.recovery(i=200, v=400, T=-40) == 0


def test_each_built_in_device_is_whole_and_names_its_source():
    assert len(built_in_devices()) == 3
    for name, sheet in built_in_devices().items():
        assert all(load_device(name.lower()).parts())
        assert "our" in sheet["source"]
    assert load_device("2MBI100XAA120-50").turn_on(i=100, v=600, T=125) == 12.65e-3


def test_a_description_gives_its_tables_through_its_formulas(data):
    device = load_device(data / "igbt.xml", diode=data / "diode.xml", Rg="6 Ω")
    assert device.turn_on(i=75, v=300, T=75) == pytest.approx(8.5e-3 / 2 * 2)
    assert device.turn_on(i=150, v=600, T=225) == pytest.approx(28e-3 * 2)
    assert device.turn_off(i=50, v=1200, T=75) == pytest.approx(2.5e-3 * 4)
    assert device.drop(i=[0, 50], T=125) == pytest.approx([0.7, 1.3])
    assert device.recovery(i=50, v=300, T=25) == pytest.approx(1.5e-3)
    assert device.diode.thermal == ((0.5,), (0.02,))
    assert {(limit.quantity, limit.value) for limit in device.limits} >= {("v", 1200), ("i", 100), ("T", 175)}


def test_a_device_compiles_and_outlives_its_files(edited):
    files = edited("igbt.xml"), edited("diode.xml")
    device = load_device(files[0], diode=files[1])
    for file in files:
        file.unlink()
    assert load_device(json.loads(json.dumps(device.definition))) == pickle.loads(pickle.dumps(device)) == device
    with graph.tracing():
        laws = {law.__name__: law(*map(variable, "ivT")).node for law in (device.turn_on, device.turn_off)}
    found = Elementwise(laws)({"i": 75, "v": 300, "T": 75}, 1)
    assert [*found["turn_on"], *found["turn_off"]] == pytest.approx([4.25e-3, 3.75e-3 / 4])


@pytest.mark.parametrize(
    "changes",
    [
        ("-600 0<", "0 600<", "1 5</Voltage><Voltage>0 0", "0 0</Voltage><Voltage>1 5"),
        ("Table only</ComputationMethod>\n        <CurrentAxis>0 100</CurrentAxis><V",
         "Formula only</ComputationMethod><Formula>-3e-3*v/600</Formula><CurrentAxis>0</CurrentAxis><V"),
    ],
)  # fmt: skip
def test_a_diodes_recovery_is_found_under_either_sign_of_the_voltage(edited, changes):
    assert load_device(edited("diode.xml", *changes)).recovery(i=50, v=300, T=25) == pytest.approx(1.5e-3)


def test_a_file_with_its_diode_has_that_at_negative_currents(edited):
    rows = "0 100</CurrentAxis><T", "-100 0 100</CurrentAxis><T", ">0.8 1.6", ">-3 0 1.6", ">0.7 1.9", ">-2 0 1.9"
    device = load_device(edited("igbt.xml", 'class="IGBT"', 'class="MOSFET with Diode"', *rows))
    assert (device.drop(i=50, T=25), device.diode_drop(i=50, T=25)) == pytest.approx((0.8, 1.5))
    assert (device.recovery(i=50, v=600, T=25), device.diode.thermal) == (0, None)


def test_a_lone_file_loads_and_asks_for_the_rest(data, edited):
    with pytest.raises(ValueError, match=r"MADE-UP-1 is a transistor alone.*body_diode="):
        load_device(data / "igbt.xml").parts()
    assert load_device(data / "diode.xml").drop(i=50, T=25) == 1.5
    mosfet = edited("igbt.xml", 'class="IGBT"', 'class="MOSFET"')
    assert load_device(mosfet, body_diode=data / "diode.xml").diode.thermal is None
    with pytest.raises(ValueError, match="IGBT, which takes no body_diode="):
        load_device(data / "igbt.xml", body_diode=data / "diode.xml")


@given(st.lists(st.tuples(st.floats(0.01, 1), st.floats(1e-3, 1)), min_size=1, max_size=6), st.floats(0, 1e4))
def test_a_cauer_chain_and_its_foster_terms_have_the_same_impedance(chain, w):
    impedance = 0
    for R, C in reversed(chain):
        impedance = 1 / (1j * w * C + 1 / (R + impedance))
    foster = Foster.from_cauer(*zip(*chain, strict=True))
    assert sum(R / (1 + 1j * w * tau) for R, tau in zip(*foster, strict=True)) == pytest.approx(impedance, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "value"),
    [("-i^2", -9), ("2^-1", 0.5), ("1+-i*.5", -0.5), ("(i>2)-(i~=3)+(i>=3)", 2), ("max(i, 4)/2^(1^2)", 2)],
)
def test_formulas_follow_the_rules_of_arithmetic(text, value):
    assert formulas.evaluate(formulas.parse(text, ["i"], {}), {"i": 3.0}) == value


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</Package>", "", "not well-formed XML"),
        ("<!-- A made", '<!DOCTYPE a [<!ENTITY b "c">]><!-- A made', "DOCTYPE"),
        ("<Variables>", "<a>" * 100 + "</a>" * 100 + "<Variables>", "<a> is nested more than"),
        ('class="IGBT"', 'class="Thyristor"', "class of <Package> 'Thyristor'"),
        ("</Branch>", "</Branch><Branch/>", "<ThermalModel> needs one <Branch>, and has 2"),
        ('C="0.3"', 'C="0"', "each <RCElement> must be positive"),
        ("0 4 10", "0 4", "<TurnOnLoss>: <Voltage> has 2 entries, and <CurrentAxis> has 3"),
        ("0 50 100", "0 100 50", "<TurnOnLoss>: <CurrentAxis> does not rise"),
        ("0 4 10", "0 nan 10", "<Voltage> must hold finite numbers"),
        ("Formula only", "Guess", "<TurnOffLoss>: unknown <ComputationMethod> 'Guess'"),
        ("<DefaultValue>2</DefaultValue>", "", "Rg () has no default"),
        ("<DefaultValue>2", "<DefaultValue>20", "<Variable> Rg must be a finite number from 1 to 10"),
        ("(v/600)^2", "g", "<TurnOffLoss>: <Formula>: unknown name 'g'"),
        ("(v/600)^2", "open('x', 'w')", "it calls open"),
        ("(v/600)^2", "v.real", "is not arithmetic"),
        ("(v/600)^2", "2^3^2", "two ways"),
        ("(v/600)^2", "9^(9^(9^9))", "no finite number"),
        ("(v/600)^2", "(" * 900 + "v" + ")" * 900, "not a formula"),
        ("(v/600)^2", "-" * 900 + "v", "nested"),
        ("'off', i, T", "'off', i", "has 2 axes"),
    ],
    ids=lambda text: text[:20],
)
def test_a_file_that_cannot_be_read_is_refused_by_its_element(edited, old, new, message):
    with pytest.raises(ValueError, match=f"^igbt.xml: .*{re.escape(message)}"):
        load_device(edited("igbt.xml", old, new))


@pytest.mark.parametrize(
    ("source", "keywords", "message"),
    [
        ("C3M0021120", {}, "did you mean 'C3M0021120K'"),
        ("part.pdf", {}, "type of device file"),
        ({**SHEET, "transistor": {**SHEET["transistor"], "E_on": 2.5}}, {}, 'write "2.5 mJ"'),
        ({**SHEET, "diode": {"V0": 1}}, {}, "diode needs r, E_rr, R_th, tau"),
        (SHEET, {"Rgon": 2}, "unknown key of a device 'Rgon'"),
    ],
)
def test_bad_values_are_named(source, keywords, message):
    with pytest.raises(ValueError, match=message):
        load_device(source, **keywords)
