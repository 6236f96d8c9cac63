"""A preset or a user's own machine under a scenario that the package wrote."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.notes import note
from csmc_gym.model.plant import Plant, parameter_values
from csmc_gym.model.sizing import SIZINGS, sizing_of
from csmc_gym.scenarios.presets import RATED, find_preset, presets_of
from csmc_gym.scenarios.scenario import Knots, event_knots


class SizedScenario:
    """Fills in what the user left open: from the preset, and from a named scenario that is sized for the machine.

    `study` is the resolved scenario, and `asked` what it was resolved from. Call `parameters` before the rest.

    Attributes:
        params: The parameters that the scenario gives.
        written_out: The names of those that the user wrote.
        machine: The nominal parameters that it was sized for.
        steady_from: The time from which the scenario is at its operating point, if that is not the plant's usual.
    """

    def __init__(self, plant: Plant, study: Mapping[str, Any], asked: Any, preset_name: Any) -> None:
        self.plant, self._study, self._sizing = plant, study, sizing_of(plant)
        self.preset = find_preset(type(plant), preset_name)
        self._own = asked if isinstance(asked, Mapping) else {"base": asked}
        self._name = self._own.get("base")
        self._written: Mapping[str, Any] = {}
        if self._name == RATED and RATED not in plant.scenarios:
            if not self.preset:
                raise ValueError(f"the scenario 'rated' needs a preset: {', '.join(presets_of(type(plant)))}")
            self._written = self.preset[RATED]
        elif type(plant) in SIZINGS:
            self._written = plant.scenarios.get(self._name or "", {})
        self.params = self._written.get("params", {}) | checks.table("params", study.get("params"))
        self.written_out = checks.table("params", self._own.get("params")).keys()
        self.machine: Mapping[str, Any] = {}
        self._plays = bool(self._written) and "events" not in self._own
        self.steady_from = self.preset["settling_time"] if self._plays and self._name == RATED else np.inf
        self._stretch = 1.0
        self._factors: Mapping[str, Any] = {}
        self._values: Mapping[str, Any] = {}

    def parameters(self, given: Mapping[str, Any], by_keyword: Collection[str]) -> dict[str, Any]:
        """Sizes the scenario, and returns the value that each nominal parameter has unless the user gives it.

        It is sized for `given`, the values of the scenario and the keywords. `by_keyword` names the latter.
        """
        plant, sizing = self.plant, self._sizing
        usable = plant.parameters.keys() - {*self.params, *sizing.unused()}
        machine = {name: float(value) for name, value in self.preset.get("params", {}).items() if name in usable}
        unsized = {name: float(parameter.default) for name, parameter in plant.parameters.items()} | machine
        values, stated = unsized | {**given}, {*self.written_out, *by_keyword, *machine}

        def followed(method: Callable[..., Mapping[str, Any]]) -> dict[str, Any]:
            found = method(parameter_values("parameter", values), stated)
            return {n: np.where(other, v, values[n])[()] for n, v in found.items() if n not in stated}

        if type(plant) in SIZINGS and np.any(other := self._is_other_machine(values)):
            values |= followed(sizing.defaults)
            if self._written and self._name != RATED:
                values |= followed(sizing.start)
                if self._plays:
                    p, self._values = parameter_values("parameter", values), values
                    self._factors = {n: np.where(other, v, 1.0) for n, v in sizing.event_factors(p).items()}
                    self._slow_down(np.where(other, sizing.slowness(p), 1.0))
        self.machine = values
        values = values | {name: unsized[name] for name in by_keyword}
        return {name: value if np.ndim(value) else float(value) for name, value in values.items()}

    def _is_other_machine(self, values: Mapping[str, Any]) -> Any:
        """One or two changes are an experiment on the default machine, and scaling its scenario would spoil that."""
        parameters, ratings = self.plant.parameters, self._sizing.ratings
        components = [name for name, p in parameters.items() if p.kind == "component" and name not in ratings]
        rated, built = (sum(values[n] != parameters[n].default for n in names) for names in (ratings, components))
        return (rated >= 2) | ((rated == 1) & (built >= 2)) | bool(self.preset)

    def _slow_down(self, slowness: Any) -> None:
        # In doublings, so that machines that are much alike get the same times.
        stretches = 2.0 ** np.round(np.log2(np.maximum(slowness, 1.0)))
        self._stretch = float(np.max(stretches))
        if self._stretch > 1:
            self.steady_from = self._stretch * self.plant.settling_time
        if np.ptp(stretches):
            self._tell_of_compromise("times", "slowest")

    def _tell_of_compromise(self, what: str, which: str) -> None:
        note(
            f"The machines that run together would each get other {what} in the scenario {self._name!r}, and all get "
            f"those of the {which}. To choose them yourself, write the events out."
        )

    def study(self) -> dict[str, Any]:
        """The scenario with its duration, and without the events that `schedule` gives."""
        if not self._written:
            return dict(self._study)
        duration = self._stretch * self._written["duration"]
        return {**self._study, "duration": self._own.get("duration", duration)} | (
            {"events": ()} if self._plays else {}
        )

    def schedule(self) -> dict[str, Knots]:
        """The course of each parameter that the named scenario moves."""
        courses = event_knots(self.plant, self._written.get("events", ()), None) if self._plays else {}
        return {name: self._sized(name, knots * [self._stretch, 1, 1]) for name, knots in courses.items()}

    def _sized(self, name: str, knots: Knots) -> Knots:
        factors = np.ravel(self._factors.get(name, 1.0))
        if np.ptp(factors):
            # Members share one schedule, which can still give each a multiple of its own nominal value.
            with np.errstate(all="ignore"):
                shares = factors / self._values[name]
            if np.isfinite(shares).all() and np.allclose(shares, shares[0], 1e-12, 0):
                return knots @ [[1, 0, 0], [0, 0, shares[0]], [0, 0, 1]]
            self._tell_of_compromise(f"values of {name}", "smallest")
        return knots * [1, factors[abs(factors).argmin()], 1]
