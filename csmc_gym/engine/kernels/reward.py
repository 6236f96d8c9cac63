"""The reward of a period, and the keywords that shape it."""

import inspect
from collections.abc import Callable
from typing import Any

from csmc_gym.base import checks
from csmc_gym.base.plain import plain_data
from csmc_gym.base.vectors import Value
from csmc_gym.compiler.tracing import call, fault
from csmc_gym.compiler.transcript import Transcribed
from csmc_gym.compiler.values import Flag, Real
from csmc_gym.engine.kernels import balancing, rows
from csmc_gym.engine.kernels.config import Config, Keyword, Structure
from csmc_gym.model.plant import Values

LONGEST_SOURCE = 2000


def _frozen(reward: object) -> Transcribed:
    if not callable(reward):
        raise ValueError(f"reward must be a function of one argument, got {reward!r}")
    return reward if isinstance(reward, Transcribed) else Transcribed(reward)


def _described(reward: Callable[..., Any] | None) -> str:
    try:
        source = inspect.getsource(reward).strip() if reward else "built-in"
    except (OSError, TypeError, SyntaxError):
        source = ""
    return source if 0 < len(source) <= LONGEST_SOURCE else str(plain_data(reward))


REWARD: Keyword[Transcribed | None] = Keyword(
    "reward",
    "Your own reward, as a function of the period's signals.",
    None,
    table=None,
    check=lambda given, _: given,
    read=_frozen,
    describe=_described,
    named=False,
    first_release=True,
)


def _price(name: str, meaning: str, of: str, **traits: Any) -> Keyword[float]:
    def checked(given: object, config: Config) -> float:
        weight = checks.number(name, given, 0, 1e12)
        if weight and config.structure[REWARD]:
            raise ValueError(f"{name} belongs to the built-in reward; in your own, weigh `{of}` yourself")
        return weight

    return Keyword(name, meaning, 0.0, check=checked, unit="", **traits)


SWITCHING_WEIGHT = _price(
    "switching_weight", "The price of an edge in the reward.", "edges", varies=True, first_release=True
)
LOSS_WEIGHT = _price("loss_weight", "The price of a watt in the reward.", "loss_power", needs="device", example=0.001)


def counts_edges(structure: Structure) -> bool:
    return structure.has(SWITCHING_WEIGHT) or structure.has(REWARD)


def prices_losses(structure: Structure) -> bool:
    return "device" in dict(structure.settings) and bool(structure[LOSS_WEIGHT] or structure[REWARD])


def is_more_than_error(config: Config) -> bool:
    """Whether the reward ranks policies otherwise than their error does."""
    structure = config.structure
    return counts_edges(structure) or bool(structure[LOSS_WEIGHT] or config.nominal().get(balancing.WEIGHT))


def reward_of(structure: Structure, x: Values, error: Value, edges: Value, watts: Value) -> Value:
    """`x` is the state at the period's end, and `error` the RMS over it. `watts` is None unless losses are priced."""
    plant, own = structure.plant, structure[REWARD]
    p, scale = rows.true_parameters(plant), call(plant.scale, rows.model(plant))
    if own is None:
        cost = 1 + error / scale + structure[SWITCHING_WEIGHT] * edges + balancing.price(plant, x, p)
        return 1 / (cost if watts is None else cost + structure[LOSS_WEIGHT] * watts)
    given = rows.signals(plant, x, p) | {"rms_error": error, "scale": scale, "edges": edges}
    plain = Values("reward input", given)
    with_device = Values("reward input", given | {"loss_power": error if watts is None else watts})
    own.prepare(with_device if watts is None else plain)  # it may yet be evaluated with a device, or without
    reward = call(own, plain if watts is None else with_device)
    if not isinstance(reward, Real | Flag):
        raise fault(own, "must return the reward as one real number; take abs() of a complex signal")
    return reward
