"""The baselines that choose among the 27 vectors of a three-level bridge."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from csmc_baselines.controller import Controller
from csmc_baselines.controllers.midpoint import drift_per_amp, midpoint
from csmc_baselines.controllers.prediction import Forecasting
from csmc_baselines.controllers.sliding import MODEL_BASED
from csmc_gym import Parameter, Values
from csmc_gym.base import Value, space_vector, squared
from csmc_gym.model import three_levels

LEVELS = (-1.0, 0.0, 1.0)
# Of vectors that are equally good, this price picks the one with the fewest changes of level.
LEAST_PRICE = 1e-5


class ThreeLevelSbI(Controller):
    """CSA's leg means, each rounded to the nearest level, for the whole period."""

    name, kind, needs, levels = "sbi", "Vector", ("direction",), 3
    rank = 1

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        means = three_levels.zcsa_means(o.direction, 0.0)
        levels = [np.where(mean > 0.5, 1.0, np.where(mean < -0.5, -1.0, 0.0)) for mean in means]
        return {"vector": three_levels.vector_number(levels)}


class ThreeLevelMPC(Forecasting):
    """The vector with the least cost of error, imbalance and switching one period after the delay."""

    name, kind, needs, levels = "mpc", "Vector", MODEL_BASED, 3
    options = {
        "balance": Parameter(300, "", "the weight of (v_np/Vdc)², against the squared error", low=0, high=1e5),
        "price": Parameter(0.001, "", "the cost of a change of level, against the squared error", low=0, high=0.5),
    }
    memory = {**Forecasting.memory, **{f"level_{leg}": float for leg in "abc"}}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        ahead, before = self.forecast(o, m), [o[f"level_{leg}"] for leg in "abc"]
        wanted, weight = ahead.wanted(), ahead.acting.weight**2
        # From the other rail, a leg goes to 0, then to its level, and back to 0.
        changes = [{s: np.where(s * b < 0, 3.0, abs(s - b)) for s in LEVELS} for b in before]
        drift, pulls, balance = 0.0, [0.0] * 3, 0.0
        if known := midpoint(self.plant, o, m):
            pulls, balance = [-drift_per_amp(m) * current for current in known.currents], m.balance
            drift = known.drift + self.delay * sum((1 - abs(b)) * pull for b, pull in zip(before, pulls, strict=True))

        least: Value = np.inf
        vector: Value = 0.0
        for number, levels in enumerate(product(LEVELS, repeat=3)):
            after = drift + sum(pull for level, pull in zip(levels, pulls, strict=True) if level == 0)
            switching = sum(change[level] for level, change in zip(levels, changes, strict=True))
            cost = weight * squared(wanted - space_vector(*levels)) + balance * after * after
            cost += (m.price + LEAST_PRICE) * switching
            least, vector = np.minimum(cost, least), np.where(cost < least, number, vector)
        chosen = three_levels.vector_legs(vector)
        ends = {f"level_{leg}": np.where(s * b < 0, 0.0, s) for leg, s, b in zip("abc", chosen, before, strict=True)}
        return {"vector": vector, **ends, **ahead.memory(space_vector(*chosen))}
