import re

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csmc_gym import Parameter
from csmc_gym.plants.vsi import VSI
from csmc_gym.scenarios import profile_source, profiles
from csmc_gym.scenarios.profiles import read_profile

CLEAN = "t,V_bus,I_ref\n0,1200.5,10\n0.0125,1500,25.125\n0.06,950,17.25\n"
VALUES = {"t": [0, 0.0125, 0.06], "V_bus": [1200.5, 1500, 950], "I_ref": [10, 25.125, 17.25]}
HEADER, ROWS = CLEAN.split("\n", 1)
IN_MS = "0,1200.5,10\n12.5,1500,25.125\n60,950,17.25\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
MICRO = "t (µs),V_bus,I_ref\n0,1200.5,10\n12500,1500,25.125\n60000,950,17.25\n"
FORMS = {
    "clean": CLEAN,
    **{name: MICRO.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "Excel's Unicode text": EUROPEAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "spaces": "  t (ms)   V_bus [V]  I_ref\n" + IN_MS.replace(",", "   "),
    "numpy": "# t V_bus I_ref\n" + ROWS.replace(",", " "),
    "pandas index": f",{HEADER}\n" + "".join(f"{k},{row}\n" for k, row in enumerate(ROWS.split())),
    "padded": CLEAN.replace(",", " , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "titles": f'Load test, 3" coil; time in s\nTime,12:30\nL,2 mH\n\n{CLEAN}',
    "blank rows": "\n,,\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "comments": CLEAN.replace("\n", "\n# a note, 1,5\n"),
    "empty columns": re.sub(r"(?m)^.+", r"\t\g<0>\t\t", CLEAN.replace(",", "\t")),
    "capitals": "T (MS),V_BUS (V),I_REF (A)\n" + IN_MS,
    "small letters": "time [ms],v bus / v,i_ref in a\n" + IN_MS,
    "oscilloscope": "Model,DSO\nRecord Length,3\n\nTIME,V_bus,I_ref\n(ms),(V),(A)\n\n" + IN_MS,
    "exponents": "t;V_bus;I_ref\n0,0E+00;1,2005E+03;1,0E+01\n1,25E-02;1,500E+03;2,5125E+01\n6E-2;950;17,25",
    "prefixes": "t,V_bus (kV),I_ref (mA)\n0,1.2005,10000\n0.0125,1.5,25125\n0.06,0.95,17250\n",
    "units in cells": "t (ms),V_bus,I_ref\n0,1200.5 V,10\n12.5 ms,1.5 kV,25.125\n0.06 s,950,17.25 A\n",
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("1500", '"1,500"'),
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("1500", "1.500"),
    "thousands spaces": EUROPEAN.replace("1200", "1\xa0200").replace("1500", "1\u202f500"),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("profiles") / "load.csv"

    def written(content, parameters=VSI.parameters):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return {name: column.tolist() for name, column in read_profile(path, parameters).items()}

    return written


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    assert read(FORMS[form]) == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\nt,I_ref\n0,1\n\n2,1\n1,1\n", "line 7: time runs backwards, from 2 s to 1 s"),
        ("t,I_ref,R_load\n0,,1\n", "line 2: the cell of I_ref is empty"),
        ("t,I_ref,R_load\n0,1,1\n1,1\n", "line 3: the cell of R_load is empty"),
        ("t,I_ref\n,1\n", "line 2: the cell of t is empty"),
        ("Title\nt,Iref\n0,1\n", "line 2: unknown column 'Iref'; did you mean 'I_ref'"),
        ("t;R_load;Remarks\n0;1;ok\n", "line 1: unknown column 'Remarks'"),
        ("t,Ts\n0,1\n", "line 1: Ts cannot follow a profile"),
        ("t,I_ref,i_ref\n0,1,2\n", "two columns are named I_ref"),
        ("R_load,I_ref\n1,1\n", "no time column"),
        ("t\n0\n", "no column beside t"),
        ("t,I_ref (V)\n0,1\n", "line 1: I_ref is in A, got 'V'"),
        ("t (ms),I_ref\ns,A\n0,1\n", "line 2: expected numbers, or the header's units"),
        ("t,I_ref\n0,1\n1,n/a\n", "line 3: I_ref must be a number"),
        ("t,I_ref\n0,1\n#DIV/0!,1\n", "line 3: t must be a number"),
        ("t,I_ref\n0,1\n1,nan\n", "line 3: I_ref must be a finite number"),
        ("t,R_load\n0,1\n1,-5\n", "line 3: R_load must be a finite number from"),
        ("t,I_ref\n0,5,1,5\n", "line 2: column 3 has no name.*semicolons"),
        ('t,I_ref\n0,"1\n1,2\n', "line 2: a quotation mark is not closed"),
        ("t\tV_bus\n0\t1,500\n", "line 2: V_bus is '1,500', which may mean 1.500 or 1500"),
        ("t;V_bus\n0;1.500\n", "may mean"),
        ("t;V_bus\n0.5;2,5\n1;1,500\n", "line 3: .* may mean"),
        ("t,I_ref\n", "no rows"),
        ("0,1\n1,2\n", "no row names the columns"),
        ("", "no row names the columns"),
        (b"PK\x03\x04", "workbook"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=rf"load\.csv.*{message}"):
        read(content)


def test_case_decides_between_names_that_differ_only_in_it(read):
    parameters = {"r": Parameter(1, "Ω"), "R": Parameter(1, "Ω"), "speed": Parameter(1, "rad/s")}
    assert read("t,R,r,SPEED (RPM)\n0,1,2,30\n", parameters) == {"t": [0], "R": [1], "r": [2], "speed": [np.pi]}


def test_limits(read, monkeypatch):
    monkeypatch.setattr(profiles, "MAX_ROWS", 2)
    with pytest.raises(ValueError, match="at most 2 rows"):
        read("t,I_ref\n0,1\n1,1\n2,1\n")
    monkeypatch.setattr(profile_source, "MAX_MEGABYTES", 1)
    with pytest.raises(ValueError, match="the limit is 1 MB"):
        read(CLEAN + "\n" * 10**6)


@given(st.lists(st.floats(0, 1e9), min_size=1, max_size=5), st.sampled_from([",.", "\t.", ";,"]))
def test_any_values_are_read_exactly(read, values, marks):
    rows = [f"{k}{marks[0]}{repr(value).replace('.', marks[1])}" for k, value in enumerate(values)]
    assert read("\n".join([f"t{marks[0]}I_ref", *rows]))["I_ref"] == values


@given(st.text('tI_ref,;\t"\n .-e019#()µ', max_size=40), st.sampled_from(["", "t,I_ref\n", "t;I_ref\n"]))
def test_no_text_gives_anything_but_values_or_a_refusal(read, text, header):
    try:
        assert np.isfinite(list(read(header + text).values())).all()
    except ValueError as error:
        assert "load.csv" in str(error)


def test_a_name_that_could_mean_two_parameters_is_refused(tmp_path):
    (tmp_path / "load.csv").write_text("t,R\n0,5\n0.01,10\n")
    with pytest.raises(ValueError, match="unknown column 'R'"):
        gym.make("VSI-cSMC-v0", scenario={"profile": tmp_path / "load.csv"})
