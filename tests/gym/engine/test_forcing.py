"""Sources that are fast although no pole is. A state integrates each, and a fine sum says what it should hold."""

import numpy as np
import pytest

from csmc_gym import Parameter, simulate
from csmc_gym.plants.vsi import VSI

W, TS, PERIODS = 2 * np.pi * 50, 1e-3, 12
# Each is a function of the time, of an angle that a speed state turns, and of a phasor.
SOURCES = {
    "harmonic of an angle": lambda t, angle, phasor: np.cos(19 * angle),
    "power of a phasor": lambda t, angle, phasor: (phasor**19).real,
    "chirp": lambda t, angle, phasor: np.sin(4e5 * t * t),
    "square wave": lambda t, angle, phasor: np.sign(np.sin(7 * angle)),
    "chopper": lambda t, angle, phasor: 1.0 if t % 3.1e-4 < 1e-4 else -0.5,
    "short pulse": lambda t, angle, phasor: np.where((t > 2.1e-3) & (t < 2.3e-3), 1.0, 0.0),
    "table": lambda t, angle, phasor: np.interp(t, [3.05e-3, 3.2e-3, 3.4e-3], [0, 1, 0]),
    "bell": lambda t, angle, phasor: np.exp(-(((t - 4.27e-3) / 6e-5) ** 2)),
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_source_is_integrated_whatever_the_period(own, name):
    source = SOURCES[name]

    def derivative(self, x, u, p):
        return {
            "i": source(x.clock, x.angle, x.phasor),
            "clock": 1.0,
            "speed": 1e-30 * x.i.real,
            "angle": x.speed,
            "phasor": 1j * W * x.phasor,
        }

    env = own(
        states={"i": complex, "clock": float, "speed": float, "angle": float, "phasor": complex},
        derivative=derivative,
        initial=lambda self, p: {"speed": W, "phasor": 1},
        fastest_rate=lambda self, x, p: 4 * W,
    )
    env.reset(seed=0)
    got = [(env.step(0), env.unwrapped.signals["i"].real)[1] for _ in range(PERIODS)]
    t = (np.arange(PERIODS * 10_000) + 0.5) * TS / 10_000
    values = (np.vectorize(source) if name == "chopper" else source)(t, W * t, np.exp(1j * W * t))
    exact = np.cumsum(values) * TS / 10_000
    np.testing.assert_allclose(got, exact[9_999::10_000], rtol=0, atol=2e-3 * abs(exact).max())


def test_a_fast_reference_gives_its_true_rms_error(own):
    env = own({"duration": 0.01}, error=lambda self, x, p: x.i + np.sin(2 * np.pi * 2000 * x.clock))
    assert simulate(env, lambda observation: 0, seed=0).metrics()["rmse"] == pytest.approx(0.5, rel=2e-3)


def test_a_source_too_fast_to_follow_is_refused(own):
    with pytest.raises(ValueError, match="too stiff"):
        own(derivative=lambda self, x, u, p: {"i": np.sin(1e7 * x.clock), "clock": 1.0})


def test_a_subclass_may_be_faster_than_its_parent_says(own):
    def derivative(self, x, u, p):
        return {**VSI.derivative(self, x, u, p), "filtered": (1 - x.filtered) / p.tau}

    more = {"tau": Parameter(4e-6)}
    env = own(base=VSI, more_parameters=more, states={**VSI.states, "filtered": float}, derivative=derivative)
    env.reset(seed=0)
    env.step(0)
    assert env.unwrapped._batch.row("state/filtered")[0] == pytest.approx(1 - np.exp(-5), rel=1e-4)
