"""From a controller's command to an environment's action."""

from collections.abc import Mapping, Sequence

import numpy as np

from csmc_baselines.controller import Controller
from csmc_baselines.controllers.four_leg import svpwm_3d
from csmc_baselines.controllers.midpoint import midpoint
from csmc_baselines.making import mistakes
from csmc_gym import Values, phases, space_vector
from csmc_gym.base import Value, note, unit
from csmc_gym.compiler import Real, inputs_of, substituted, variable
from csmc_gym.engine import CURE, DECLARED, SENSORS, Structure, balancing, bridge, link_of, rows, sample
from csmc_gym.model import Action, Kind, Row, modulators, three_levels

LEAST_LINK = 1e-9


def expressible(controller: type[Controller], action: Action, observation_names: Sequence[str]) -> bool:
    """Whether `action` can give exactly the pulses that the controller means."""
    centred = action.pulse_order == "centred" or action.levels == 3
    if controller.kind == action.kind:
        return True
    if controller.kind == "Vector":
        as_zcsa = action.levels == 2 and not (centred and controller.zero_vectors)
        return action.kind == "Duty" or (action.kind == "zCSA" and as_zcsa)
    if controller.kind == "Duty" or (controller.kind == "cSMC" and "direction_re" not in observation_names):
        return False
    return action.kind == "zCSA" or (action.kind == "Duty" and centred)


def express(command: Mapping[str, Value], kind: str, structure: Structure, o: Values, m: Values) -> list[Value]:
    action = structure.action
    if kind == "Duty":
        return list(command["legs"])
    if kind == "Vector":
        vector = command["vector"]
        if action.kind != "zCSA":
            return [vector] if action.kind == "Vector" else action.vector_legs(vector)
        # With d0 = 1, sector 1 gives vector 0 and sector 2 gives vector 7.
        direction = modulators.active_vector(np.where(vector == 0, 1.5, np.where(vector == 7, 2.5, vector)))
        d0 = np.where(vector % 7 == 0, 1.0, 0.0)
    elif action.kind == "cSMC":
        return [2 * command["d0"] - 1]
    else:
        direction, d0 = command["direction"] if kind == "zCSA" else o.direction, command["d0"]
    if action.kind == "Duty" and action.levels == 3:
        means = three_levels.zcsa_means(direction, np.clip(d0, 0.0, 1.0))
        return three_levels.balanced(means, midpoint(structure.plant, o, m))
    if action.kind == "Duty":
        return [pulse.mean for pulse in modulators.zcsa(direction, d0, "centred")]
    return [unit(direction).real, unit(direction).imag, 2 * d0 - 1]


def legs_for_voltage(
    law: Controller, command: Mapping[str, Value], structure: Structure, o: Values, m: Values
) -> Sequence[Value]:
    """The leg means that play a `voltage`, shortened if the link is too low: space-vector PWM, or plain PWM."""
    plant, voltage, link = structure.plant, command["voltage"], link_of(structure.definition)
    links = (command["link"],) * plant.legs if "link" in command else _known_links(structure, o.si, m)
    if links is None:
        advice = "return it beside the voltage, as in 'link': o.si.v_dc"
        raise mistakes.in_act(type(law), f"needs the DC link's voltage, which is not V_bus; {advice}")
    if plant.legs == 4:
        means = list(svpwm_3d(voltage if isinstance(voltage, tuple) else phases(voltage), links[0]))
    elif plant.legs == 3:
        vector = space_vector(*voltage) if isinstance(voltage, tuple) else voltage
        means = modulators.svpwm(vector * (2 / np.maximum(links[0], LEAST_LINK)))
    else:
        # The voltage lies between the legs of an H-bridge, or else between each leg and its current's return.
        shares, level = [voltage / np.maximum(each, LEAST_LINK) for each in links], link.level
        if level is None and link.likely:
            level = link.likely[1]
        if level is None:
            what = f"commands a voltage, but {plant.name} does not show where the legs' current returns"
            raise mistakes.in_act(type(law), f"{what}; command 'legs' instead")
        if link.floating:
            means = [shares[0], -shares[0]][: plant.legs]
        else:
            means = [level + (-2 if level > 0 else 2) * share for share in shares]
        means = [np.clip(mean, -1.0, 1.0) for mean in means]
    return three_levels.balanced(means, balancing.midpoint_of(plant, o.si, m))


def _known_links(structure: Structure, si: Values, m: Values) -> Sequence[Value] | None:
    """Each leg's link as the controller knows it best: as measured, or else nominal. None if it cannot know."""
    plant, link = structure.plant, link_of(structure.definition)
    x = rows.true_state(rows.read(Kind.STATE, plant.states) | rows.read(Kind.MEMORY, plant.memory))
    p = rows.true_parameters(plant)
    if link.source is not None and (link.source == DECLARED or link.level):
        voltages = link.voltages(plant, x, p)
    elif link.likely and link.likely[1]:
        note(f"{plant.name} leaves its link in doubt, so a `voltage` takes {Row(link.likely[0]).rest} for it; {CURE}.")
        voltages = (variable(link.likely[0]),) * plant.legs
    else:
        u = bridge.voltage(plant, [Kind.APPLIED.read(leg) for leg in range(plant.legs)])
        driving = inputs_of(rows.flatten(rows.named(plant.derivative, x, u, p)).values())
        if "V_bus" not in plant.parameters or p.V_bus.node.name not in driving:
            return None
        voltages = (p.V_bus,) * plant.legs
    known = {
        p[name].node.name: source[name].node for source in (m, si) for name in set(source) & plant.parameters.keys()
    }
    for name, value in sample.measured(structure.having(SENSORS, ())).items():
        if isinstance(value, Real) and not value.node.args:
            known[value.node.name] = si[name].node
    nodes = {str(leg): voltage.node for leg, voltage in enumerate(voltages)}
    if not inputs_of(nodes.values()) <= known.keys():
        return None
    return [Real(node) for node in substituted(nodes, known).values()]
