import gymnasium as gym
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import csmc_gym
from csmc_gym.base.vectors import LEGS, space_vector
from csmc_gym.model import modulators

TS = 20e-6


def played(degrees, d0, order="paper"):
    """The vectors of one period, and their shares."""
    env = gym.make("VSI-zCSA-v0", scenario={"duration": TS}, delay=0, pulse_order=order)
    angle = np.radians(degrees)
    trace = csmc_gym.simulate(env, lambda _: np.array([np.cos(angle), np.sin(angle), 2 * d0 - 1], np.float32))
    numbers = np.array([LEGS.index(tuple(legs)) for legs in trace["u"][:-1]])
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    return numbers[starts].tolist(), np.diff([*trace.t[starts], TS]) / TS


def test_the_papers_example_at_105_degrees():
    direction = np.exp(1j * np.radians(105))
    behind, ahead, d = modulators.sector(direction)
    assert modulators.sbi(direction) == 3
    assert (behind, ahead, d) == (LEGS[2], LEGS[3], pytest.approx(0.75))


@given(st.integers(1, 6), st.floats(0.01, 0.99), st.floats(0.01, 0.99), st.sampled_from(["paper", "centred"]))
def test_zcsa_plays_five_segments_in_order(sector, d, d0, order):
    behind, ahead = sector, sector % 6 + 1
    outer, inner, share, zero = ahead, behind, d, 0 if sector % 2 else 7
    if order == "centred" and sector % 2:
        outer, inner, share, zero = behind, ahead, 1 - d, 7
    vectors, shares = played(60 * (sector - 1 + d), d0, order)
    halves = [(1 - d0) * share / 2, (1 - d0) * (1 - share) / 2]
    assert vectors == [outer, inner, zero, inner, outer]
    assert_allclose(shares, [*halves, d0, *halves[::-1]], atol=1e-6)


@pytest.mark.parametrize("vector", range(1, 7))
def test_a_direction_on_a_vector_makes_no_sliver(vector):
    assert played(60 * (vector - 1), 0)[0] == [vector]


def test_no_direction_is_no_nan():
    env = gym.make("VSI-zCSA-v0", scenario="paper", params={"I_ref": 0}, delay=0)
    assert np.isfinite(env.reset(seed=0)[0]).all()
    env.step([0, 0, -1])
    assert env.unwrapped.signals["i"] == pytest.approx(4, rel=0.01)


def test_csa_deviates_as_its_closed_form_says():
    direction = np.exp(1j * np.linspace(-np.pi, np.pi, 36001))
    sector = modulators.sector(direction)
    phase = np.abs(np.degrees(np.angle(direction / sector.mean)))
    assert_allclose(np.abs(sector.mean) * 3 / 4, np.sqrt(sector.d**2 - sector.d + 1))
    assert phase.max() == pytest.approx(1.117, abs=5e-4)
    assert abs(sector.d[phase.argmax()] - 0.5) == pytest.approx(0.278, abs=1e-3)


@given(st.complex_numbers(max_magnitude=3))
def test_svpwm_gives_the_voltage_or_its_direction(u):
    assume(abs(u) > 1e-6)
    legs = modulators.svpwm(u)
    ratio = space_vector(*legs) / u
    assert max(legs) == pytest.approx(-min(legs))
    assert ratio == pytest.approx(1) or (max(legs) == pytest.approx(1) and ratio == pytest.approx(abs(ratio)))


def test_vector_numbers():
    assert [tuple(modulators.vector_legs(n)) for n in range(8)] == list(LEGS)
    assert_allclose([space_vector(*legs) for legs in LEGS[1:7]], modulators.active_vector(np.arange(1, 7)), atol=1e-15)
