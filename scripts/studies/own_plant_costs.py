"""What a table and a diode add to a step of your own plant. The figures are processor time, so compare their ratios."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from csmc_gym import Parameter, Plant, Table, Values, register_plant

MEMBERS, STEPS, ROUNDS = 1024, 100, 15
# A period has three stretches between edges. Each takes one Runge-Kutta step, which has four stages.
LOOK_UPS = 3 * 4


class Chopper(Plant):
    parameters = {"Ts": Parameter(1e-5, kind="setting"), "i_trip": Parameter(1e3, kind="setting")}
    legs, states, scenarios = 1, {"i": float, "v": float}, {"long": {"duration": 1.0}}

    def loss(self, x: Values) -> Any:
        return 0.01 * x.i

    def derivative(self, x: Values, u: Any, p: Values) -> dict[str, Any]:
        return {"i": (24 * (1 + u[0]) - x.v - self.loss(x)) / 20e-6, "v": (x.i - x.v / 2) / 100e-6}

    def leg_currents(self, x: Values, p: Values) -> tuple[Any]:
        return (x.i,)

    def error(self, x: Values, p: Values) -> Any:
        return x.v - 24

    def observe(self, s: Values, m: Values) -> dict[str, Any]:
        return {"v": s.v / 48}


def made(name: str, **members: Callable[..., Any]) -> str:
    register_plant(type(name, (Chopper,), {"__module__": __name__, **members}))
    return f"{name}-Duty-v0"


def with_table(points: int, axes: int) -> str:
    axis = np.linspace(-10, 50, points)
    table = Table((axis,) * axes, np.tanh(sum(np.meshgrid(*[axis] * axes)) / 100))
    return made(f"Table{axes}x{points}", loss=lambda _, x: table(*(x.i, x.v)[:axes]), fastest_rate=lambda *_: 2.3e4)


def nanoseconds(ids: Mapping[str, str]) -> dict[str, float]:
    """Of one member's period, at duties from 0.4 to 0.8, where the current never stops."""
    vectors = {label: gym.make_vec(id, MEMBERS, scenario="long") for label, id in ids.items()}
    actions, best = np.linspace(-0.2, 0.6, MEMBERS, dtype=np.float32)[:, None], dict.fromkeys(ids, np.inf)
    for envs in vectors.values():
        envs.reset(seed=0)
    for _ in range(ROUNDS):
        for label, envs in vectors.items():
            start = time.process_time()
            for _ in range(STEPS):
                envs.step(actions)
            best[label] = min(best[label], (time.process_time() - start) / STEPS / MEMBERS * 1e9)
    return best


if __name__ == "__main__":
    tables = {" x ".join([str(n)] * axes): with_table(n, axes) for n, axes in ((17, 1), (1024, 1), (17, 2), (129, 2))}
    plain = made("Plain", fastest_rate=lambda *_: 2.3e4)
    diodes = {"no diode": made("NoDiode"), "diode": made("Diode", constrain=lambda _, x, p: {"i": np.maximum(x.i, 0)})}
    costs = nanoseconds({"no table": plain, **tables, **diodes})
    for label, cost in costs.items():
        each = f", {(cost - costs['no table']) / LOOK_UPS:.1f} ns a look-up" if label in tables else ""
        print(f"{label}: {cost:.0f} ns a period{each}")
