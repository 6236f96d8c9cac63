"""How fast the values of a graph change, by the chain rule."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from csmc_gym.compiler.graph import Node, needed
from csmc_gym.compiler.operations import BOOLEAN, CHOICES, Op
from csmc_gym.compiler.values import lift, wrapped

# Each operation's rate of change, from its result y, its arguments and their rates.
RULES: dict[Op, Callable[..., Any]] = {
    Op.ADD: lambda y, a, b, da, db: da + db,
    Op.SUB: lambda y, a, b, da, db: da - db,
    Op.MUL: lambda y, a, b, da, db: da * b + a * db,
    Op.DIV: lambda y, a, b, da, db: (da - y * db) / b,
    Op.FMA: lambda y, a, b, c, da, db, dc: da * b + a * db + dc,
    Op.NEG: lambda y, a, da: -da,
    Op.ABS: lambda y, a, da: np.where(a < 0, -da, da),
    Op.SQRT: lambda y, a, da: da / (2 * y),
    Op.EXP: lambda y, a, da: y * da,
    Op.LOG: lambda y, a, da: da / a,
    Op.POW: lambda y, a, b, da, db: da * b * a ** (b - 1) + db * y * np.log(a),
    Op.FMOD: lambda y, a, b, da, db: da - db * (a - y) / b,
    Op.COPYSIGN: lambda y, a, b, da, db: np.where(y == a, da, -da),
    Op.WAVE: lambda y, a, angle, da, dangle: da,
    Op.WIDE: lambda y, a, da: da,
    **dict.fromkeys(CHOICES, lambda y, condition, a, b, _, da, db: np.where(condition, da, db)),
    **dict.fromkeys([Op.FLOOR, Op.LOOKUP, *BOOLEAN], lambda *_: lift(0.0)),
}


def tangents(outputs: Collection[Node], rates: Mapping[Node, Any]) -> list[Any]:
    """The rate of change of each output, given those of some nodes. Other inputs stand still."""
    known, still = dict(rates), lift(0.0)
    for node in needed(outputs, through_loops=False, given=rates):
        given = [known.get(arg, still) for arg in node.args]
        if node not in known and not all(rate.node is still.node for rate in given):
            known[node] = RULES[node.op](*map(wrapped, (node, *node.args)), *given)
    return [known.get(node, still) for node in outputs]
