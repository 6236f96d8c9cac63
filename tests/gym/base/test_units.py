import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from csmc_gym.base.units import format_quantity, parse_quantity

SPELLINGS = {
    ("H", 2e-3): ["2e-3", "2 mH", "2mH", "2000 uH", "2\xa0mH", " +.002 H ", "2 mh", "２ mH", "2m", "2 m", "2m0"],
    ("F", 20e-6): ["20 uF", "20\u00b5F", "20 \u03bcF", "20 uf", "20000 nF", "20u", "20µ", "20U"],
    ("Hz", 50e3): ["50 kHz", "50 KHz", "50khz", "0.05 MHz"],
    ("Ω", 2.5): ["2.5 \u03a9", "2.5 \u2126", "2.5 ohm", "2.5 Ohm", "2.5 OHMS", "2500 mΩ", "0.0025 kohm", "2R5"],
    ("Ω", 4700): ["4k7", "4K7", "4k7Ω", "4.7k", "4700R", "0.0047M", "0.0047meg"],
    ("V", 800): ["800 Vdc", "800VDC", "800 V DC", "0.8 kVdc", "0.8k"],
    ("m", 2): ["2m", "2000 mm"],
    ("s", 0.025): ["25 ms", "25 MS", "25 msec", "25000 µs"],
    ("N·m", -3): ["-3 N·m", "−3 Nm", "-3 N m", "-3 N*m", "-3 N.m", "-3 N-m", "-3000 mNm"],
    ("kg·m²", 0.015): ["0.015 kg·m²", "0.015 kg m^2", "0.015 kgm2", "15 g·m²", "150 kg·cm²"],
    ("N·m·s", 1e-3): ["1 mN·m·s", "0.001 Nm/(rad/s)", "0.001 Nms/rad"],
    ("rad/s", 50 * math.pi): [
        "1500 rpm",
        "1500 RPM",
        "1500 r/min",
        "1.5 krpm",
        "1500 1/min",
        "1500 min⁻¹",
        "1500 U/min",
        "25 rev/s",
    ],
    ("rpm", 1500): ["1500 rpm", f"{50 * math.pi} rad/s"],
    ("rad", math.pi / 2): ["90°", "90 deg"],
    ("var", 2000): ["2 kvar", "2 kVAr", "2 KVAR"],
    ("W", 2e6): ["2 MW", "2000 kW"],
    ("Wb", 0.5): ["500 mWb", "0.5 V·s"],
    ("1/s", 40): ["40 1/s", "40/s", "40 s⁻¹"],
    ("1/s²", 40): ["40 1/s^2"],
    ("", 0.7): ["0.7", "70 %"],
    ("Pa", 3000): ["3 kPa"],
}


@pytest.mark.parametrize(("unit", "value"), SPELLINGS)
def test_every_spelling_gives_the_value(unit, value):
    for text in SPELLINGS[unit, value]:
        assert parse_quantity("x", text, unit) == pytest.approx(value, rel=1e-15), text


def test_a_prefix_adds_no_rounding():
    assert parse_quantity("x", "20 us", "s") == 20e-6 != 20 * 1e-6


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("2 mF", "H", "is in H"),
        ("2M", "H", "write mH"),
        ("2m", "mm", "is in mm"),
        ("300 K", "°C", "is in °C"),
        ("5 N", "N·m", "is in N·m"),
        ("20u", "", "plain number"),
        ("1m30s", "s", "is in s"),
        ("5 Vrms", "V", "an amplitude is"),
        ("5 A rms", "A", "an amplitude is"),
        ("50 Hz", "rad/s", "electrical or mechanical"),
        ("2 MH", "H", "write mH"),
        ("2 MOHM", "Ω", "milli from mega"),
        ("50 rad/s", "Hz", "is in Hz"),
        ("2 kW", "var", "is in var"),
        ("2 nm", "kg·m²", "is in kg·m²"),
        ("2 mm²", "m²", "is in m²"),
        ("2 A", "", "plain number"),
        ("2,5 mH", "H", "decimal point"),
        ("1 000 V", "V", "decimal point"),
        ("nan", "H", "finite number"),
        ("", "H", "finite number"),
    ],
)
def test_refusals(text, unit, message):
    with pytest.raises(ValueError, match=message):
        parse_quantity("x", text, unit)


@given(st.floats(-1e12, 1e12), st.sampled_from(sorted({unit for unit, _ in SPELLINGS} | {"A/V", "µm"})))
def test_formatting_round_trips(value, unit):
    assert parse_quantity("x", format_quantity(value, unit), unit) == value
