import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from csmc_gym.traces import metrics

# One cycle of a triangle wave of amplitude 1 at 1 Hz: odd harmonics of 8/(πn)².
T, TRIANGLE = np.array([0, 0.25, 0.75, 1]), np.array([[0.0], [1], [-1], [0]])


def test_statistics_of_a_triangle_wave():
    expected = {"mean": 2, "std": 3**-0.5, "rms": (4 + 1 / 3) ** 0.5, "peak": 3}
    assert {kind: metrics.statistic(T, TRIANGLE + 2, kind) for kind in expected} == pytest.approx(expected)


def test_spectrum_of_a_triangle_wave():
    assert metrics.spectral(T, TRIANGLE, 2 * TRIANGLE, 1) == pytest.approx(
        {
            "thd": np.sqrt(np.sum(np.arange(3, 51, 2.0) ** -4)),
            "distortion": np.sqrt(np.pi**4 / 96 - 1),
            "fundamental_error": 0.5,
        }
    )


@given(st.integers(2, 70), st.floats(0.01, 0.5))
def test_thd_stops_at_the_50th_harmonic_and_distortion_does_not(order, share):
    t = np.linspace(0, 0.04, 40001)
    x = (np.cos(2 * np.pi * 50 * t) + share * np.sin(2 * np.pi * 50 * order * t))[:, None]
    expected = {"thd": share * (order <= 50), "distortion": share}
    assert metrics.spectral(t, x, None, 50) == pytest.approx(expected, abs=1e-4)


def test_a_dead_signal_has_no_spectral_metrics():
    assert metrics.spectral(T, 0 * TRIANGLE, 0 * TRIANGLE, 1) == {}


def test_edges_ignore_segments_of_zero_length():
    t = np.array([0, 1, 1, 2, 3, 4.0])
    levels, currents = np.array([[-1], [1], [-1], [1], [-1], [1]]), np.array([[1], [2], [3], [-4], [5], [6.0]])
    assert metrics.switching(t, levels, np.array([-1]), currents) == {
        "switching_frequency": 0.25,
        "switching_loss": 2.25,
    }


def test_spectrum_of_a_square_wave():
    amplitudes = metrics.level_spectrum(np.array([0, 0.5, 1]), np.array([1, -1, -1]), np.arange(1, 5))
    assert_allclose(amplitudes, [4 / np.pi, 0, 4 / 3 / np.pi, 0], atol=1e-15)
