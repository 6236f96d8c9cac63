import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csmc_gym import Trace
from csmc_gym.base import Note, collected_notes

SHIFTS = 2 * np.pi / 3 * np.arange(3)


def made(t, i, frequency, version=2, **changing):
    held = {"u": np.ones((len(t), 3)), "step": np.arange(len(t)), "i_leg": np.zeros((len(t), 3))}
    info = {"version": version, "plant": "", "policy": "p", "Ts": t[1], "tripped": False, "changing": list(changing)}
    info |= {"statistics": {}, "waveform": ["i", None]}
    return Trace(t, {"i": i, "frequency": frequency + 0 * t, **held, **changing}, info)


def wave(t, frequency, phases=3):
    """With 3 % of the fifth harmonic and 4 % of the second: a THD of 5 %."""
    angle = 2 * np.pi * frequency * t[:, None] - SHIFTS[:phases] + 1
    return np.cos(angle) + 0.03 * np.cos(5 * angle) + 0.04 * np.sin(2 * angle)


@pytest.mark.filterwarnings("ignore:With p, THD and distortion from .* are taken at the .* Hz that i has")
@given(
    st.floats(0.7, 1.4) | st.floats(0.99, 1.01) | st.sampled_from([1, 2, 4]), st.floats(1.7, 8), st.sampled_from([1, 3])
)
def test_thd_is_taken_at_the_frequency_that_the_waveform_has(ratio, cycles, phases):
    t = np.linspace(0, cycles / 50, 20000)
    trace = made(t, wave(t, 50 * ratio, phases), 50)
    assert trace.whole_cycles()[1] == pytest.approx(50 * ratio, rel=0.01)
    assert trace.metrics()["distortion"] == pytest.approx(0.05, rel=0.06)


def test_another_frequency_than_the_stated_one_gets_a_note():
    t = np.linspace(0, 0.1, 5000)
    with pytest.warns(Note, match="at the 60 Hz that i has, and not at the 50 Hz"):
        assert made(t, wave(t, 60), 50).metrics()["thd"] == pytest.approx(0.05, rel=0.01)


def test_ripple_is_never_taken_for_the_fundamental():
    t = np.linspace(0, 0.04, 20000)
    metrics = made(t, 0.1 * wave(t, 50) + np.cos(2 * np.pi * 2000 * t)[:, None], 50).metrics()
    assert metrics["distortion"] == pytest.approx(10, rel=0.01)


def test_spectral_metrics_keep_clear_of_a_step_and_format_1_gets_a_note():
    t = np.linspace(0, 0.08, 8001)
    level = np.where(t < 0.055, 1.0, 2.0)
    with collected_notes() as notes:
        assert made(t, level[:, None] * wave(t, 50), 50, I_ref=level).metrics()["thd"] == pytest.approx(0.05, rel=1e-3)
        assert "thd" not in made(t, level[:, None] * wave(t, 50), 50, I_ref=level).metrics(0.04, 0.07)
    assert notes == []
    with pytest.warns(Note, match="include the changes of I_ref"):
        assert made(t, level[:, None] * wave(t, 50), 50, version=1, I_ref=level).metrics()["distortion"] > 0.2


@pytest.mark.parametrize(
    ("envelope", "is_parameter", "words"),
    [
        (lambda t: 1 + t * 10, True, "changes of I_ref"),
        (lambda t: np.where(t < 0.03, 1.0, 1.5), False, "transient"),
        (lambda t: 1 - np.exp(-t / 2e-4), False, "transient"),
    ],
)
def test_a_ramp_a_hidden_step_and_a_start_up_get_a_note(envelope, is_parameter, words):
    t = np.linspace(0, 0.06, 6001)
    trace = made(t, envelope(t)[:, None] * wave(t, 50), 50, **({"I_ref": envelope(t)} if is_parameter else {}))
    with pytest.warns(Note, match=words):
        assert "thd" in trace.metrics()


def test_format_1_keeps_a_wrong_frequency_with_a_note():
    t = np.linspace(0, 0.1, 5000)
    with pytest.warns(Note, match="although i has 51 Hz"):
        assert made(t, wave(t, 51), 50, version=1).whole_cycles()[1] == pytest.approx(50)


def test_ripple_alone_has_no_thd():
    t = np.linspace(0, 0.04, 20000)
    assert "thd" not in made(t, 1e-3 * wave(t, 50) + np.cos(2 * np.pi * 2000 * t)[:, None], 50).metrics()
