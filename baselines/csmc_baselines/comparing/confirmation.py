"""From the winner of a search to options that also hold on episodes which the search never met.

A search fits its few episodes. It goes to the very edge beyond which a rarer episode fails, and it leaves an option
that those episodes do not feel at any value.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from csmc_baselines.comparing.search import Axis, Options, Trials
from csmc_gym.traces import Array

# The shares of the way from the defaults to the winner at which it is tried, for as long as stepping back helps.
RETREAT = (0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.35, 0.2)
# This share of the gain over the defaults is too little to choose by.
NEGLIGIBLE = 0.03


class Score(NamedTuple):
    """Lower is better: fewer trips first, and then the mean cost of the other episodes."""

    trips: int
    mean: float

    @classmethod
    def of(cls, costs: Array) -> "Score":
        safe = costs[np.isfinite(costs)]
        return cls(costs.size - safe.size, float(safe.mean()) if safe.size else 0.0)

    def is_close_to(self, best: "Score", untuned: "Score") -> bool:
        """Whether it keeps all but a negligible share of what `best` gains."""
        return self <= (best.trips, best.mean + NEGLIGIBLE * max(untuned.mean - best.mean, 0.0))


def scored(trials: Trials, options: Options, seeds: range) -> Score:
    return Score.of(trials.costs([options], seeds))


def defaults_of(axes: Mapping[str, Axis]) -> Options:
    return {name: axis.default for name, axis in axes.items()}


def without_idle_changes(trials: Trials, axes: Mapping[str, Axis], winner: Options, seeds: range) -> Options:
    """The winner, with each option back at its default whose change earns next to nothing."""
    best, untuned = (scored(trials, options, seeds) for options in (winner, defaults_of(axes)))
    for name, axis in axes.items():
        if scored(trials, simpler := winner | {name: axis.default}, seeds).is_close_to(best, untuned):
            winner = simpler
    return winner


def confirmed(trials: Trials, axes: Mapping[str, Axis], winner: Options, fresh: range) -> tuple[Options, Score]:
    """What does best on the `fresh` episodes, of the winner, the defaults and the way between them."""
    defaults = defaults_of(axes)
    untuned = scored(trials, defaults, fresh)
    if winner == defaults:
        return defaults, untuned
    best, lowest = winner, (of_winner := scored(trials, winner, fresh))
    for share in RETREAT:
        options = {name: axis.towards(winner[name], share) for name, axis in axes.items()}
        if options == best:  # the step was rounded away
            continue
        if (score := scored(trials, options, fresh)) < lowest:
            best, lowest = options, score
        elif lowest < untuned:
            break
    if untuned <= lowest:
        return defaults, untuned
    return (winner, of_winner) if of_winner.is_close_to(lowest, untuned) else (best, lowest)
