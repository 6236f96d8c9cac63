import gymnasium as gym
import numpy as np
import pytest

import csmc_baselines
import csmc_gym
from csmc_gym.base.vectors import space_vector
from csmc_gym.motor import estimate_flux


def test_it_recovers_the_torque_of_another_simulator(data):
    rows = np.loadtxt(data / "im-motulator.csv", delimiter=",", skiprows=1)
    # The recording joins a run that is under way, so the estimate starts wrong.
    i, speed, torque = rows[500:, 3:6], rows[500:, 6], rows[500:, 7]
    psi = estimate_flux(i, 400 * rows[501:, :3], speed, "20 us", tuning="paper")
    miss = abs(1.5 * 3 * 0.1 / 0.1093 * (space_vector(*i.T) * psi.conj()).imag - torque)
    assert miss[0] > 1
    assert miss[-500:].max() < 0.01


@pytest.mark.parametrize("tuning", ["robust", "paper"])
def test_it_equals_the_observer_in_the_environment(tuning):
    params = {"Lr": 0.12, "Rr": 0.8, "pole_pairs": 2, "speed_ref": -60, "psi_hat_offset": 0.01}
    env = gym.make("IM-Vector-v0", params=params, tuning=tuning, duration=0.01)
    s = csmc_gym.simulate(env, csmc_baselines.make("mpc", env), 0).samples()
    psi = estimate_flux(s["i"], 400 * s["u"], s["speed"], 20e-6, params=params, tuning=tuning, initial=s["psi_hat"][0])
    np.testing.assert_allclose(psi[:-1], s["psi_hat"][:-1], atol=1e-10)


@pytest.mark.parametrize("speed", [0, 50, 100, -100])
def test_its_error_decays_as_the_paper_derives(speed):
    beta, nothing = 0.1 / (0.1093**2 - 0.1**2), np.zeros(101, complex)
    psi = estimate_flux(nothing, nothing, speed, 20e-6, tuning="paper", initial=0.01)
    rate = 0.5 / 0.1093 * (1 + 0.5 * beta) + 0.1 * beta * 3 * abs(speed)
    assert np.log(0.01 / abs(psi[-1])) / 2e-3 == pytest.approx(rate, rel=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"i": np.zeros(5)}, r"i must be complex space vectors of shape \(n,\) or real phases"),
        ({"i": np.zeros((3, 5))}, r"shape \(3, 5\)"),
        ({"i": np.zeros((0, 3))}, "i holds no samples"),
        ({"i": [[0, 0, 0], [0]]}, "rows of i must have one length"),
        ({"voltage": np.zeros((3, 3))}, "voltage needs 4 or 5 rows"),
        ({"voltage": [0j, 0, np.nan, 0]}, "voltage is not finite in row 2"),
        ({"speed": [1, 2]}, "speed must be one real number or 5"),
        ({"speed": "fast"}, "speed must hold numbers"),
        ({"Ts": 0}, "Ts must be"),
        ({"initial": [0, 1]}, "initial must be one complex number"),
        ({"tuning": "fast"}, "unknown tuning"),
        ({"params": {"RR": 1}}, "unknown parameter 'RR'"),
        ({"params": {"M": 0.2}}, "M must be below"),
    ],
)
def test_bad_recordings_are_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        estimate_flux(**{"i": np.zeros((5, 3)), "voltage": np.zeros((5, 3)), "speed": 0, "Ts": 1e-4} | change)
