"""The command `voltage`: volts at the bridge, played by space-vector PWM, or by plain PWM on one or two legs."""

from dataclasses import replace

import numpy as np

from csmc_baselines.controllers.four_leg import svpwm_3d
from csmc_gym import Plant, Values
from csmc_gym.base import Value, phases, space_vector
from csmc_gym.compiler import Real, inputs_of
from csmc_gym.engine import Structure, bridge, return_path, rows, sample
from csmc_gym.model import Kind, modulators
from csmc_gym.plants.grid import Grid

LEAST_LINK = 1e-9


def legs_for(voltage: Value, link: Value, plant: Plant) -> list[Value] | None:
    """The leg means for the voltage, shortened if the link is too low for it. None if the plant leaves them open."""
    if plant.legs < 3:
        return _few_legs(voltage / np.maximum(link, LEAST_LINK), plant)
    if plant.legs == 4:
        return list(svpwm_3d(voltage if isinstance(voltage, tuple) else phases(voltage), link))
    vector = space_vector(*voltage) if isinstance(voltage, tuple) else voltage
    return modulators.svpwm(vector * (2 / np.maximum(link, LEAST_LINK)))


def _few_legs(share: Value, plant: Plant) -> list[Value] | None:
    """`share` of the link lies between the legs of an H-bridge, or else between each leg and its current's return."""
    if (path := return_path(plant)) is None:
        return None
    if path.link is None:
        means = [share, -share][: plant.legs]
    else:
        means = [path.level + (-2 if path.level > 0 else 2) * share] * plant.legs
    return [np.clip(mean, -1.0, 1.0) for mean in means]


def link_voltage(structure: Structure, si: Values, m: Values) -> Value | None:
    """The whole link's voltage as the controller knows it best, or None if the plant does not say which that is."""
    plant = structure.plant
    if isinstance(plant, Grid):
        return si.v_C
    if plant.legs < 3 and (path := return_path(plant)) and path.level:
        return _known(structure, str(path.link), si, m)
    x = rows.true_state(rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory))
    p, u = rows.true_parameters(plant), bridge.voltage(plant, [Kind.APPLIED.read(leg) for leg in range(plant.legs)])
    driving = inputs_of(rows.flatten(rows.named(plant.derivative, x, u, p)).values())
    if "V_bus" not in plant.parameters or not inputs_of([p.V_bus.node]) <= driving:
        return None
    return _known(structure, p.V_bus.node.name, si, m)


def _known(structure: Structure, row: str, si: Values, m: Values) -> Value | None:
    """A state or a parameter as it is measured, or else the parameter's nominal value."""
    for name, value in sample.measured(replace(structure, sensors=())).items():
        if isinstance(value, Real) and value.node.name == row:
            return si[name]
    name = row.partition("/")[2]
    return next((known[name] for known in (si, m) if name in structure.plant.parameters and name in set(known)), None)
