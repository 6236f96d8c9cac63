"""gym-electric-motor's induction motor with switching states, at its fastest: Euler steps and no visualisation."""

import gym_electric_motor as gem
import numpy as np
from gym_electric_motor.physical_systems.solvers import EulerSolver

from timing import serve

env = gem.make("Finite-TC-SCIM-v0", ode_solver=EulerSolver(), visualization=()).unwrapped
env.reset(seed=0)
actions = np.random.default_rng(0).integers(8, size=200).tolist()


def work() -> int:
    for action in actions:
        if any(env.step(action)[2:4]):
            env.reset()
    return len(actions)


serve(work)
