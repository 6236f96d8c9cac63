"""The command `voltage`: volts at the bridge, played by space-vector PWM."""

from dataclasses import replace

import numpy as np

from csmc_baselines.controllers.four_leg import svpwm_3d
from csmc_gym import Values
from csmc_gym.base import Value, phases, space_vector
from csmc_gym.compiler import Real, inputs_of
from csmc_gym.engine import Structure, bridge, rows, sample
from csmc_gym.model import Kind, modulators
from csmc_gym.plants.grid import Grid

LEAST_LINK = 1e-9


def legs_for(voltage: Value, link: Value, legs: int) -> list[Value]:
    """The leg means for a space vector or three phase voltages, shortened if the link is too low for them."""
    if legs == 4:
        return list(svpwm_3d(voltage if isinstance(voltage, tuple) else phases(voltage), link))
    vector = space_vector(*voltage) if isinstance(voltage, tuple) else voltage
    return modulators.svpwm(vector * (2 / np.maximum(link, LEAST_LINK)))


def link_voltage(structure: Structure, si: Values, m: Values) -> Value | None:
    """The whole link's voltage as the controller knows it best, or None if the plant does not say which that is."""
    plant = structure.plant
    if isinstance(plant, Grid):
        return si.v_C
    x = rows.true_state(rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory))
    p, u = rows.true_parameters(plant), bridge.voltage(plant, [Kind.APPLIED.read(leg) for leg in range(plant.legs)])
    driving = inputs_of(rows.flatten(rows.named(plant.derivative, x, u, p)).values())
    if "V_bus" not in plant.parameters or not inputs_of([p.V_bus.node]) <= driving:
        return None
    for name, value in sample.measured(replace(structure, sensors=())).items():
        if isinstance(value, Real) and value.node is p.V_bus.node:
            return si[name]
    return next((known.V_bus for known in (si, m) if "V_bus" in set(known)), None)
