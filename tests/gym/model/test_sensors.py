"""Sensors, on a plant that stands still and observes its readings."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from csmc_gym import Parameter, Plant, phases, register_plant
from csmc_gym.model.registry import unregister_plant

CURRENT, VOLTAGE = 3 + 1j, 2.0
TRUE = np.array([*phases(CURRENT), VOLTAGE])
TURNS = np.exp(2j * np.pi / 3 * np.arange(3))


class Still(Plant):
    parameters = {"Ts": Parameter(1e-4, kind="setting"), "i_trip": Parameter(10, kind="setting")}
    states = {"i": complex, "v": float, "angle": float}
    units = {"i": "A", "v": "V", "legs": "A"}

    def initial(self, p):
        return {"i": CURRENT, "v": VOLTAGE}

    def derivative(self, x, u, p):
        return dict.fromkeys(self.states, 0)

    def error(self, x, p):
        return x.i

    def measure(self, x, p):
        return {"legs": phases(x.i), "v": x.v, "i": x.i, "angle": x.angle}

    def observe(self, s, m):
        return {"legs": s.legs, "v": s.v, "i": s.i, "direction": s.direction}


@pytest.fixture(scope="module", autouse=True)
def registered():
    yield register_plant(Still)
    unregister_plant("Still")


def readings(sensor, members=1, steps=1, seed=0):
    """By step, member and entry: three phases, a real value, then the space vector and the sliding direction."""
    envs = gym.make_vec("Still-Vector-v0", members, sensors=dict.fromkeys(("legs", "v", "i"), sensor))
    rows = [envs.reset(seed=seed)[0], *(envs.step(np.zeros(members, int))[0] for _ in range(steps - 1))]
    return np.array(rows, float)


def test_noise_is_normal_white_and_independent():
    seen = readings({"noise": 0.1}, members=64, steps=500)
    noise = seen[..., :4] - TRUE
    bound = 4 / np.sqrt(64 * 500)
    assert np.abs(noise.mean((0, 1))).max() < 0.1 * bound
    np.testing.assert_allclose(noise.std((0, 1)), 0.1, rtol=bound)
    assert stats.kstest(noise.ravel() / 0.1, "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(noise.reshape(-1, 4).T) - np.eye(4)).max() < bound
    for one, other in ((noise[1:], noise[:-1]), (noise[:, 1:], noise[:, :-1])):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < bound
    # Three sensors make a space vector, so their common part drops out.
    np.testing.assert_allclose(seen[..., 4:6].std((0, 1)), 0.1 * np.sqrt(2 / 3), rtol=bound)


@pytest.mark.parametrize(("effect", "size"), [("offset", 0.2), ("gain_error", 0.2 * np.abs(TRUE))])
def test_a_bound_is_drawn_once_an_episode_for_each_phase(effect, size):
    seen = readings({effect: 0.2}, members=2000, steps=3)[..., :4]
    np.testing.assert_array_equal(seen[0], seen[2])
    drawn = (seen[0] - TRUE) / size
    assert stats.kstest(drawn.ravel(), "uniform", (-1, 2)).pvalue > 0.001
    assert np.abs(np.corrcoef(drawn.T) - np.eye(4)).max() < 0.09


def test_gain_comes_first_then_offset_rounding_and_clipping():
    sensor = {"gain_error": [0.1, -0.2, 0.05], "offset": [0.5, "300 mA", -0.1], "resolution": 0.25, "full_scale": 3.5}
    env = gym.make("Still-Vector-v0", sensors={"legs": sensor, "i": sensor, "v": {"offset": [-0.5]}})
    seen = env.reset(seed=0)[0].astype(float)
    # The true phases are 3, -0.634 and -2.366 A, which become 3.8, -0.207 and -2.584.
    assert seen[:4].tolist() == [3.5, -0.25, -2.5, 1.5]
    current, direction = seen[4:].view(complex)
    assert current == pytest.approx(2 / 3 * seen[:3] @ TURNS)
    assert direction == pytest.approx(-current / abs(current))


def test_errors_follow_the_seed_and_change_with_the_episode():
    sensor = {"noise": 0.1, "offset": 0.1, "gain_error": 0.1}
    batch = readings(sensor, members=20, steps=4, seed=5)
    env = gym.make("Still-Vector-v0", sensors=dict.fromkeys(("legs", "v", "i"), sensor))
    single = [env.reset(seed=5 + 17)[0], *(env.step(0)[0] for _ in range(3))]
    np.testing.assert_array_equal(single, batch[:, 17])
    assert np.all(batch[:, 16] != batch[:, 17])
    assert np.all(env.reset()[0] != single[0])


@pytest.mark.parametrize(
    ("sensors", "message"),
    [
        ({"leg": {"noise": 1}}, "unknown sensor 'leg'; did you mean 'legs'"),
        ({"angle": {"noise": 1}}, "unknown sensor 'angle'"),
        ({"i": {"nosie": 1}}, "did you mean 'noise'"),
        ({"i": 0.1}, "must be a dict"),
        ({"i": {"noise": -1}}, "noise of sensor i .* from 0"),
        ({"i": {"noise": "1 V"}}, "noise of sensor i"),
        ({"i": {"gain_error": 2}}, "gain_error of sensor i .* from 0 to 1"),
        ({"i": {"offset": (1, 2)}}, "needs 3 values, one a phase"),
    ],
)
def test_bad_sensors_are_refused(sensors, message):
    with pytest.raises(ValueError, match=message):
        gym.make("Still-Vector-v0", sensors=sensors)
