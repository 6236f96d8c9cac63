"""What an export says, and what the firmware may choose at compile time or at run time."""

import ctypes
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import csmc_agents
from csmc_gym.base import Note, collected_notes

OUTPUTS = np.dtype([("compare", np.uint16, 3), ("duty", np.float32, 3), ("action", np.float32, 3)], align=True)


def outputs(folder, policy, *flags, given=(), **keywords):
    """Over 200 fixed samples of the inverter."""
    header, source = csmc_agents.export(policy, folder, **keywords)
    subprocess.run(["gcc", "-Wall", "-Werror", "-shared", "-fPIC", *flags, source, "-o", folder / "a.so"], check=True)
    code, state, out = ctypes.CDLL(folder / "a.so"), np.zeros(64, np.float32), np.zeros(200, OUTPUTS)
    fields = re.findall(r"(?m)^ +float (\w+);", header.read_text().partition("} csmc_inputs")[0])
    code.csmc_init(state.ctypes)
    for k, angle in enumerate(np.linspace(0, 1.2, len(out))):
        wave = dict(zip("abc", np.cos(angle - np.arange(3) * 2 * np.pi / 3), strict=True))
        sample = {f"{name}_{leg}": size * wave[leg] for name, size in (("i", 24), ("v", 120)) for leg in wave}
        sample |= {"phase_re": np.cos(angle), "phase_im": np.sin(angle), "I_ref": 25, "f_ref": 50, **dict(given)}
        values = np.float32([sample[name] for name in fields])
        code.csmc_step(state.ctypes, values.ctypes, ctypes.c_uint16(2000), out[k:].ctypes)
    return out


def test_a_least_compare_value_changes_only_what_lies_below_it(tmp_path):
    released, for_ti = outputs(tmp_path / "a", "zcsa"), outputs(tmp_path / "b", "zcsa", "-DCSMC_MIN_COMPARE=1")
    assert released["compare"].min() == 0
    np.testing.assert_array_equal(for_ti["compare"], np.maximum(released["compare"], 1))


@pytest.mark.filterwarnings("ignore:vsi-duty was trained with V_bus = 600 V, and is exported for")
@pytest.mark.parametrize(
    ("policy", "constant", "values"),
    [("pi", "pi:kp=0.5,ki=0.01", {"kp": 0.5, "ki": 0.01}), ("zcsa", "zcsa:d0=0.4", {"d0": 0.4}), ("vsi-duty", "", {})],
)
def test_an_input_at_run_time_equals_the_same_constant(tmp_path, policy, constant, values):
    bus = {} if policy == "zcsa" else {"V_bus": 480}
    live = outputs(tmp_path / "a", policy, given=values | bus, runtime=[*values, *bus])
    fixed, nominal = outputs(tmp_path / "b", constant or policy, params=bus), outputs(tmp_path / "c", policy)
    np.testing.assert_allclose(live["duty"][:20], fixed["duty"][:20], atol=1e-4)
    assert np.abs(live["duty"] - nominal["duty"]).max() > 0.01


@pytest.mark.parametrize(
    ("policy", "keywords", "message"),
    [
        ("pi", {"runtime": "R_load"}, "unknown component or option in runtime 'R_load'"),
        ("pi", {"runtime": "I_ref"}, "an input already"),
        ("zcsa", {"runtime": ["d0", "V_bus"]}, "does not depend on V_bus"),
        ("vsi-d0", {"runtime": "V_bus", "format": "onnx"}, "runtime cannot change"),
    ],
)
def test_an_input_that_cannot_be_is_refused(tmp_path, policy, keywords, message):
    with pytest.raises(ValueError, match=message):
        csmc_agents.export(policy, tmp_path, **keywords)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "keywords", "said"),
    [
        ("vsi-duty", {"params": {"L": "600 uH"}}, "trained with L = 2 mH"),
        ("vsi-duty", {"delay": 2}, "trained with delay 1"),
        ("vsi-d0", {}, "trained with the paper's pulse order"),
    ],
)
def test_another_converter_delay_or_pulse_order_gets_a_note_that_the_header_keeps(tmp_path, name, keywords, said):
    with pytest.warns(Note, match=said):
        header, _ = csmc_agents.export(name, tmp_path, **keywords)
    assert said in header.read_text()


def test_an_agent_that_is_exported_as_it_was_trained_gets_no_note(tmp_path):
    centred = replace(csmc_agents.load("vsi-d0"), keywords={"pulse_order": "centred"})
    with collected_notes() as notes:
        csmc_agents.export(centred, tmp_path / "a")
        csmc_agents.export("vsi-duty", tmp_path / "b")
    assert notes == []
