import gymnasium as gym
import numpy as np

from csmc_gym import Parameter


def course(env, seed=0):
    env.reset(seed=seed)
    return [(env.step(0), [env.unwrapped.signals[name] for name in ("ref", "slope")])[1] for _ in range(30)]


def test_drawn_events_act_as_the_same_events_written_down(own):
    """In any order, and with ramps that later events interrupt."""

    def events(number):
        return [
            {"t": number("t0"), "ramp": number("ramp0"), "ref": 10.0},
            {"t": number("t1"), "ref": 30.0},
            {"t": number("t2"), "ramp": number("ramp2"), "ref": 20.0},
        ]

    names = ["t0", "ramp0", "t1", "t2", "ramp2"]
    env = own(
        {"duration": 0.03},
        more_parameters={"ref": Parameter(1, kind="reference")} | {name: Parameter(1) for name in names},
        memory={"slope": float},
        update=lambda self, s, m: {"slope": m.ref_slope},
        signals=lambda self, x, p: {"ref": p.ref, "slope": x.slope},
        random=lambda self, p, draw: {
            "params": {name: draw.uniform(name, 1e-3, 0.02) for name in names},
            "events": events(lambda name: draw.uniform(name, 1e-3, 0.02)),
        },
    )
    for seed in range(12):
        drawn = course(env, seed)
        written = {"duration": 0.03, "events": events(env.unwrapped.parameters.get)}
        np.testing.assert_allclose(drawn, course(gym.make("Own-Vector-v0", scenario=written)), rtol=1e-9)
