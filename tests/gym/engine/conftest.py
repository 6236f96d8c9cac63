import gymnasium as gym
import pytest

from csmc_gym import Parameter, Plant, register_plant
from csmc_gym.model.registry import PLANTS, unregister_plant


class Bare(Plant):
    parameters = {"Ts": Parameter(1e-3, kind="setting"), "i_trip": Parameter(1e9, kind="setting")}
    states = {"i": complex, "clock": float}
    actions, delay = ("Duty", "Vector"), 0

    def derivative(self, x, u, p):
        return {"i": u - x.i, "clock": 1.0}

    def error(self, x, p):
        return x.i

    def observe(self, s, m):
        return {"i": s.i}


@pytest.fixture
def own():
    """Registers the plant `Own`, a bare one with the given members, and makes a `Vector` environment of it."""

    def make(keywords=None, base=Bare, more_parameters=None, **members):
        parameters = {**base.parameters, **(more_parameters or {})}
        register_plant(type("Own", (base,), {"__module__": __name__, "parameters": parameters, **members}))
        return gym.make("Own-Vector-v0", **(keywords or {}))

    yield make
    if "Own" in PLANTS:
        unregister_plant("Own")
