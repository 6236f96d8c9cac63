import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csmc_gym.base import Note
from csmc_gym.plants.vsi import VSI
from csmc_gym.scenarios import csv_rows, profiles
from csmc_gym.scenarios.profiles import read_profile

TIMES, FIRST, SECOND = [-0.002, 0, 0.002, 0.004], [-0.04, 0.5, 0.25, 0.125], [1, 1.5, 2.25, 3]


def rows(form, titles=()):
    """`form` is one row, of the number n, the time t or ms, the channels a and b, and a title."""
    samples = zip(TIMES, FIRST, SECOND, [*titles, *[","] * 4], strict=False)
    return "".join(
        form.format(n=n, t=t, ms=t * 1e3, a=a, b=b, title=title) + "\n" for n, (t, a, b, title) in enumerate(samples)
    )


def german(text):
    return text.replace(",", ";").replace(".", ",")


PLAIN, IN_MS = rows("{t:e},{a},{b}"), rows("{ms:.8f},{a:.8f},{b:.8f}")
TBS = ("Record Length,4.0e+00", "Source,CH#", "Vertical Units,V", "Firmware Version,FV:v4.06")
SIGLENT = "Record Length,Analog:4\nVertical Units,CH1:V,CH2:V,,\nHorizontal Units,us,,,\nSoftware Version,1.3.26,,,\n"
MSO = "Model,MSO54\n\nChannel,CH1,,Channel,CH2\nHorizontal Units,s,,Horizontal Units,s\n"
# The name of the second channel, and the file.
FILES = {
    "Tektronix TBS": ("CH2", rows("{title},,   {t:.9f},   {b:.5f},", TBS).replace("#", "2")),
    "Tektronix TBS, all channels": (
        "CH2",
        rows("{title},,{t},{a},,{title},,{t},{b},", TBS).replace("#", "1", 1).replace("#", "2"),
    ),
    "Tektronix MSO5": ("CH2", f"{MSO}Vertical Units,A,,Vertical Units,V\n,\nLabels,,\nTIME,CH1,CH2\n{PLAIN}"),
    "Tektronix MSO2000": (
        "CH2",
        f"Model,MSO2024\nRecord Length,4,4,4,4\nVertical Units,A,V\n,,\nLabel,,\nTIME,CH1,CH2\n{PLAIN}\n",
    ),
    "Keysight": ("2", f"x-axis,1,2\nsecond,Volt,Volt\n-4.0E-03,,\n{PLAIN}+6.0E-03,,\n"),
    "Siglent": ("CH2", f"{SIGLENT}Source,CH1,CH2\nSecond,Volt,Volt\n{PLAIN}"),
    "Siglent, beside its settings": (
        "CH2",
        "Record Length,4,,Source,CH1,CH2\nSample Interval,2e-3,,Second,Volt,Volt\n"
        + rows("{title},,{t},{a},{b}", ["Vertical Scale,CH1:1.00"]),
    ),
    "Rigol": ("CH2", "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2.0e-03,2.0e-03\n" + rows("{n},{a},{b},")),
    "Rigol, no time": ("CH2", "CH1,CH2,Start,Increment,\r\nVolt,Volt,-2.0e-03,2.0e-03\r\n" + rows("{a},{b},\r")),
    "PicoScope": ("Channel B", f"Time,Channel A,Channel B\n(ms),(mV),(V)\n\n{IN_MS}"),
    "PicoScope in German": ("Kanal B", german(f"Zeit,Kanal A,Kanal B\n(ms),(mV),(V)\n\n{IN_MS}")),
    "Rohde & Schwarz": ("C2", f"in s,C1 in V,C2 in V\n{PLAIN}"),
    "German spreadsheet": (
        "Spannung Zwischenkreis",
        "Prüfstand 2;;;\nZeit;12:30;;\n;;;\nDatum;Zeit [ms];Bemerkung;Spannung Zwischenkreis [V]\n"
        + german(rows("#,{ms:.3f},läuft,{b:.3f}")).replace("#", "01.02.2024"),
    ),
}
FORMS = {
    "as saved": lambda text: text,
    "in German": lambda text: text if ";" in text else german(text),
    "with tabs": lambda text: text.replace(";" if ";" in text else ",", "\t") if "Datum" not in text else text,
    "quoted": lambda text: re.sub(r"[^;\r\n]+" if ";" in text else r"[^,\r\n]+", r'"\g<0>"', text),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("scopes") / "scope.csv"

    def written(text, **table):
        path.write_bytes(text.encode("cp1252"))
        return read_profile({"file": path, **table}, VSI.parameters)

    return written


@pytest.mark.parametrize("name", FILES)
def test_a_channel_is_read_with_its_time(read, name):
    channel, text = FILES[name]
    for form, resaved in FORMS.items():
        found = read(resaved(text), columns={"I_ref": channel, "V_bus": channel.lower()}, scale={"I_ref": 10})
        assert list(found) == ["t", "I_ref", "V_bus"]
        np.testing.assert_allclose([*found.values()], [TIMES, np.multiply(SECOND, 10), SECOND], 1e-15, 0, err_msg=form)


@pytest.mark.parametrize("name", FILES)
def test_volts_never_pass_for_amperes(read, name):
    channel, text = FILES[name]
    with pytest.raises(ValueError, match=r"I_ref is in A, got 'V(olt)?'.*scale"):
        read(text, columns={"I_ref": channel})


@pytest.mark.parametrize("name", FILES)
def test_without_columns_the_message_lists_the_channels_and_its_example_works(read, name):
    channel, text = FILES[name]
    with pytest.raises(ValueError, match=rf"They are: .*{channel} \(V") as refusal:
        read(text)
    example = tomllib.loads(re.search(r"profile = \{.*?\} \}", str(refusal.value))[0])["profile"]
    assert len(read(text, columns=example["columns"], scale=example["scale"])["I_ref"]) == 4


def test_a_unit_is_converted_unless_a_scale_takes_its_place(read):
    text = "Time,Channel A\n(us),(mV)\n0,500\n20,750\n"
    assert read(text, columns={"V_bus": "A"})["V_bus"].tolist() == [0.5, 0.75]
    assert read(text, columns={"V_bus": "A"}, scale={"V_bus": 2})["V_bus"].tolist() == [1000, 1500]
    assert read("t,I_ref (V)\n0,-2\n", scale={"I_ref": -10})["I_ref"].tolist() == [20]


def test_columns_can_name_the_time(read):
    found = read("n,Stamp,Last\n1,0,5\n2,20,6\n", columns={"t": "Stamp", "R_load": "Last"}, scale={"t": 1e-3})
    assert {name: column.tolist() for name, column in found.items()} == {"t": [0, 0.02], "R_load": [5, 6]}


def test_the_time_is_told_from_a_temperature_and_the_time_of_day(read):
    for head in ("T;Uhr;Dauer (ms)", "T (°C);Time;t (ms)"):
        found = read(f"{head};I\n25;12:30;20;1\n", columns={"I_ref": "I"})
        assert found["t"].tolist() == [0.02]
    assert read("stamp_ms,I\n20,1\n", columns={"t": "stamp_ms", "I_ref": "I"})["t"].tolist() == [0.02]


def test_only_samples_that_are_played_must_suit_the_parameter(read):
    assert read(f"TIME,CH1,CH2\n{PLAIN}", columns={"I_ref": 1})["I_ref"].tolist() == FIRST
    with pytest.raises(ValueError, match="line 2: I_ref must be a finite number from 0"):
        read("TIME,CH1\n-1,-1\n1,1\n", columns={"I_ref": 1})


def test_rounded_times_get_a_note(read):
    with pytest.warns(Note, match="rounded the times"):
        read("TIME,CH1\n" + "1.00E+00,1\n" * 4, columns={"I_ref": "CH1"})


ONE = {"columns": {"I_ref": "CH1"}}


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ("TIME,CH2\n0,1\n", ONE, "unknown channel 'CH1'; valid: CH2"),
        ("TIME,CH1,CH1\n0,1,2\n", ONE, "names the columns 2 and 3"),
        ("TIME,CH1\n0,1\n", {"columns": {"CH1": "I_ref"}}, "each parameter comes before its channel"),
        ("TIME,CH1\n0,1\n", {"columns": {"Iref": "CH1"}}, "did you mean 'I_ref'"),
        ("TIME,CH1\n0,1\n", {"columns": {"Ts": "CH1"}}, "Ts cannot follow a profile"),
        ("TIME,CH1\n0,1\n", ONE | {"scale": {"CH1": 2}}, "scale 'CH1'; valid: t, I_ref"),
        ("TIME,CH1\n0,1\n", ONE | {"scale": {"I_ref": 0}}, "must not be 0"),
        ("TIME,CH1\n0,1\n", ONE | {"scale": 10}, "scale must be a dict"),
        ("TIME,CH1\n0,1\n", {"column": {}}, "did you mean 'columns'"),
        ("TIME,CH1\n0,1 mV\n", ONE | {"scale": {"I_ref": 2}}, "line 2: I_ref, which has a scale, is a plain number"),
        ("TIME,CH1\n0,1\n1,\n2,1\n", ONE, "line 3: the cell of I_ref is empty"),
        ("Zeit;CH1\n0;1\n1;Infinity\n", ONE, "line 3: I_ref must be a finite number"),
        ("Zeit,CH1\n0,5,1,5\n", ONE, "line 2: column 3 has no name.*semicolons"),
        ("Zeit;CH1\n12:30:01;1\n", ONE, "line 2: t is in s"),
        ("Frequency,CH1\n(Hz),(V)\n0,1\n", ONE, "no row names a time column"),
        ("Record Length,1,,0,1,,Record Length,1,,5,1\n", {"columns": {"L": "Y1", "C": "Y2"}}, "at the same times"),
    ],
)
def test_refusals(read, text, table, message):
    with pytest.raises(ValueError, match=message):
        read(text, **table)


@pytest.mark.parametrize("table", [{}, {"columns": {"L": "R_load"}}])
def test_rows_are_counted_before_any_is_read(read, monkeypatch, table):
    monkeypatch.setattr(profiles, "MAX_ROWS", 30)
    monkeypatch.setattr(csv_rows, "LONGEST_LINE", 20)
    text = "Test 1\nt,R_load\n# 5 ohm\n" + "".join(f"{k},5\n\n" for k in range(30))
    assert read(text, **table)["t"].tolist() == list(range(30))
    with pytest.raises(ValueError, match="line 64: it has more than 20 characters"):
        read(text + "," * 21, **table)
    monkeypatch.setattr(profiles, "_read_rows", None)
    with pytest.raises(ValueError, match="at most 30 rows"):
        read(text + "30,5", **table)


@given(st.sampled_from(sorted(FILES)), st.integers(0, 250), st.integers(0, 9), st.text(',;"\n .-1(X', max_size=3))
def test_a_damaged_file_gives_values_or_a_refusal(read, name, place, lost, added):
    channel, text = FILES[name]
    try:
        found = read(text[:place] + added + text[place + lost :], columns={"I_ref": channel}, scale={"I_ref": 1})
    except ValueError as error:
        assert "scope.csv" in str(error)
    else:
        assert np.isfinite(list(found.values())).all()
