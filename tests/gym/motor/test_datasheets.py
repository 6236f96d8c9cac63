import gymnasium as gym
import numpy as np
import pytest

from csmc_gym import motor, phases


def test_the_constants_of_one_motor_agree_with_its_waveforms():
    psi_f, pairs, speed = 6.4e-3, 4, 1000 * np.pi / 30
    a, b, _ = phases(psi_f * pairs * speed * np.exp(2j * np.pi * np.arange(3600) / 3600))
    readings = {"line-peak": (a - b).max(), "line-rms": (a - b).std(), "phase-peak": a.max(), "phase-rms": a.std()}
    right = pytest.approx({"psi_f": psi_f, "pole_pairs": pairs}, rel=1e-5)
    for voltage, volts in readings.items():
        assert motor.from_ke(volts, pole_pairs=pairs, voltage=voltage, per="krpm") == right
        assert motor.from_ke(volts / speed, pole_pairs=pairs, voltage=voltage, per="rad/s") == right
        assert motor.from_kv(1000 / volts, pole_pairs=pairs, voltage=voltage) == right
    torque_an_rms_ampere = 3 * a.std() / speed  # the power of three phases, over the speed
    assert motor.from_kt(torque_an_rms_ampere, pole_pairs=pairs, current="rms") == right
    assert motor.from_kt(torque_an_rms_ampere / 2**0.5, pole_pairs=pairs, current="peak") == right


def test_two_terminals_see_two_phases():
    params = motor.from_line_to_line(R="720 mΩ", L="0.4 mH")
    assert params == {"Rs": 0.36, "Ld": 2e-4, "Lq": 2e-4}
    assert motor.from_line_to_line(R=1, Ld=2e-3, Lq=6e-3) == {"Rs": 0.5, "Ld": 1e-3, "Lq": 3e-3}
    gym.make("PMSM-Duty-v0", params=params | motor.from_kv(270, pole_pairs=7, voltage="line-peak"))


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda: motor.from_kv(270, pole_pairs=7), "voltage='line-peak' or"),
        (lambda: motor.from_ke(4.6, pole_pairs=4, voltage="line-rms"), "per='krpm' or"),
        (lambda: motor.from_ke(4.6, pole_pairs=4, voltage="rms", per="krpm"), "unknown voltage"),
        (lambda: motor.from_kt(0.1, pole_pairs=4), "current='peak' or 'rms'"),
        (lambda: motor.from_kt(0.1, pole_pairs=3.5, current="rms"), "pole_pairs"),
        (lambda: motor.from_kv(0, pole_pairs=7, voltage="line-peak"), "Kv"),
        (lambda: motor.from_line_to_line(R=1, Ld=1e-3), "either L, or both"),
        (lambda: motor.from_line_to_line(R=1, L=1e-3, Lq=1e-3), "either L, or both"),
    ],
)
def test_a_convention_is_never_guessed(convert, message):
    with pytest.raises(ValueError, match=message):
        convert()
