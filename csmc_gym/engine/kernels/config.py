"""All that a batch is built from: the keywords, what shapes its code, and the numbers that the code reads."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import cloudpickle
import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.plain import copied
from csmc_gym.compiler.values import variable
from csmc_gym.engine.driver import TOLERANCE
from csmc_gym.engine.kernels.definition import Definition
from csmc_gym.model.actions import Action
from csmc_gym.model.modulators import PULSE_ORDERS
from csmc_gym.model.plant import Plant, Values
from csmc_gym.model.registry import PlantName
from csmc_gym.model.row_kinds import Kind, Row
from csmc_gym.model.three_levels import level_count
from csmc_gym.scenarios.scenario import Knots

T = TypeVar("T")
# Which of the structure's starts a lane's next episode takes. The row exists only after an adjustment.
START = Kind.GIVEN("start_number")


@dataclass(frozen=True, eq=False)
class Keyword(Generic[T]):
    """A keyword of `gym.make`. Making one is all that it takes: see "Adding to it" in docs/architecture.md.

    Attributes:
        meaning: One sentence, for the manual, the template of a study and the flag's help.
        default: What `structure[keyword]` gives unless the keyword is stated.
        table: Where a study states it: "" at the top, "effects" or "options". None is nowhere.
        check: Gives the value for the structure, or raises ValueError. It sees the keywords declared before its own.
        unit: Its SI unit if it is a number.
        varies: Whether it is a number that kernels read from a row, as they do a parameter. It then takes a range or
            an array, `configure` and `reset` change it, and `check` is given each end. Its default must be 0, for off.
        usual: The default in words, if its value would not tell.
        example: A value for the template, if the default would not serve.
        parts: For a table of numbers, the unit at a dotted name such as "sensors.i.noise", given the name's rest.
        needs: The keyword without which it means nothing.
        read: Makes what was given independent of the user's objects and files.
        beside: Counts the paths in what a file gives from that file's folder.
        merges: Whether a later table adds to an earlier one, as against replacing it.
        describe: Its checked value as the conditions of a result state it.
        realistic: Its value under `hardware=True`, given the structure and the machine's nominal parameters.
        named: Whether `--set` and sweeps take it by its name.
        flag: Whether commands have a flag of its name.
        exported: Whether it changes the code of an exported controller.
        first_release: Whether the first release had it. A later one gives way to a plant's own option of its name.
    """

    name: str
    meaning: str
    default: T
    _: KW_ONLY
    table: str | None = "options"
    check: "Callable[[Any, Config], T] | None" = None
    unit: str | None = None
    varies: bool = False
    usual: str = ""
    example: Any = None
    parts: Callable[[list[str], Plant], str] | None = None
    needs: str | None = None
    read: Callable[[Any], Any] = copied
    beside: Callable[[Any, Path], Any] | None = None
    merges: Callable[[Mapping[str, Any], Mapping[str, Any]], bool] = lambda earlier, later: True
    describe: Callable[[Any], Any] = lambda value: value
    realistic: "Callable[[Structure, Values], Any] | None" = None
    named: bool = True
    flag: bool = False
    exported: bool = False
    first_release: bool = False

    def __post_init__(self) -> None:
        KEYWORDS[self.name] = self

    @property
    def row(self) -> Row:
        """If it varies: where the running episode's value is. `Kind.GIVEN(row)` holds what the next is drawn from."""
        return Kind.KEYWORD(self.name)


KEYWORDS: dict[str, Keyword[Any]] = {}


def _checked_precision(given: object, _: "Config") -> str:
    """Its name, or NumPy's type of that name."""
    if isinstance(given, np.dtype) or given is np.float32 or given is np.float64:
        given = np.dtype(given).name
    return checks.choice("precision", given, ("float64", "float32"))


PRECISION = Keyword("precision", 'With "float32", a vector runs faster.', "float64", check=_checked_precision)
PULSE_ORDER = Keyword(
    "pulse_order",
    "The order of zCSA's vectors in a period. With \"centred\", each leg's pulse is centred, as a PWM unit plays it.",
    "paper",
    check=lambda given, _: checks.choice("pulse_order", given, PULSE_ORDERS),
    first_release=True,
)


class Start(NamedTuple):
    """One way to begin an episode: the parameters that a random one leaves alone, and the states that are given."""

    pinned: frozenset[str]
    states: frozenset[str]


@dataclass(frozen=True)
class Structure:
    """The choices that change the compiled code. Parameter values and event times are not among them."""

    plant_type: type[Plant]
    options: tuple[tuple[str, Any], ...]
    # Made once, and then shared by every structure that is derived from this one.
    definition: Definition = field(compare=False, repr=False)
    kind: str
    random: bool
    pinned: frozenset[str]
    mismatched: frozenset[str]
    ranged: frozenset[str]  # "params/<name>", "mismatch/<name>" or "keyword/<name>"
    scheduled: tuple[str, ...]
    settings: tuple[tuple[str, Any], ...] = ()  # the checked keywords that differ from their defaults, and do not vary
    varying: frozenset[str] = frozenset()  # the keywords that vary and are on
    metered: bool = False
    keeps_ledger: bool = False  # whether the meter books the device's losses too
    # Added by adjustments, after the environment was made.
    later_starts: tuple[Start, ...] = ()

    def __getitem__(self, keyword: Keyword[T]) -> T:
        """Its checked value. For one that varies and is on, that is its row, which only a kernel can read."""
        is_row = keyword.name in self.varying
        value: T = variable(keyword.row) if is_row else dict(self.settings).get(keyword.name, keyword.default)
        return value

    def has(self, keyword: Keyword[Any]) -> bool:
        """Whether the code allows for another value than its default."""
        return keyword.name in self.varying or keyword.name in dict(self.settings)

    def having(self, keyword: Keyword[T], value: T) -> "Structure":
        settings = {name: each for name, each in self.settings if name != keyword.name}
        if value != keyword.default:
            settings[keyword.name] = value
        return replace(self, settings=tuple(sorted(settings.items())))

    @property
    def plant(self) -> Plant:
        return self.definition.plant

    @cached_property
    def action(self) -> Action:
        return Action(self.kind, self.plant.legs, self[PULSE_ORDER], level_count(self.plant))

    @property
    def starts(self) -> tuple[Start, ...]:
        return Start(self.pinned, frozenset()), *self.later_starts

    @property
    def single(self) -> bool:
        return self[PRECISION] == "float32"

    def __deepcopy__(self, memo: object) -> "Structure":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle cannot store a plant from a file or a notebook, nor a lambda as the reward.
        rest = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "plant_type"}
        rest["definition"] = self.definition.stored()
        return _restore, (PlantName(self.plant_type), cloudpickle.dumps(rest))


def _restore(name: PlantName, rest: bytes) -> Structure:
    values = cloudpickle.loads(rest)
    values["definition"] = Definition(name.plant, dict(values["options"]), values.get("definition"))
    values.pop("weight_varies", None)  # its configuration's rows say the same
    if "settings" in values:
        return Structure(name.plant, **values)
    # Version 0.1.0 had a field for each keyword.
    action, reward = values.pop("action"), values.pop("reward")
    settings = {key: values.pop(key) for key in KEYWORDS.keys() & values}
    settings |= {"pulse_order": action.pulse_order, "device": values.pop("stage", None)}
    settings["reward"] = KEYWORDS["reward"].read(reward) if reward else None
    structure = Structure(name.plant, kind=action.kind, **values)
    for key, value in settings.items():
        structure = structure.having(KEYWORDS[key], value)
    return structure


@dataclass(frozen=True)
class Config:
    """A structure, and the values that its compiled code reads.

    `given` holds the values from the keywords by row, each as one number for all members or as an array with one for
    each. `schedule` holds the course of each parameter that a written scenario changes. `steady_from` is the time from
    which a preset's `rated` scenario is at its operating point.
    """

    structure: Structure
    given: Mapping[str, Any]
    schedule: Mapping[str, Knots]
    preset: str | None = None
    steady_from: float = np.inf

    def __getitem__(self, keyword: Keyword[Any]) -> Any:
        """Its checked value. If episodes or members differ in it, that is the pair of its least and its greatest."""
        if keyword.name not in self.structure.varying:
            return self.structure[keyword]
        lows = self.given[Kind.GIVEN(keyword.row)]
        least, greatest = float(np.min(lows)), float(np.max(self.given.get(Kind.GIVEN(keyword.row, "high"), lows)))
        return least if least == greatest else (least, greatest)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases kept the keywords that now vary in the structure, and a configured one in another row."""
        structure, given = state["structure"], dict(state["given"])
        for keyword in [each for each in KEYWORDS.values() if each.varies]:
            compiled_in = dict(structure.settings).get(keyword.name)
            if (value := given.pop(Kind.GIVEN(keyword.name), compiled_in)) is not None:
                given[Kind.GIVEN(keyword.row)] = value
                structure = replace(structure.having(keyword, 0.0), varying=structure.varying | {keyword.name})
        vars(self).update(state, structure=structure, given=given)

    @property
    def plant(self) -> Plant:
        return self.structure.plant

    @property
    def id(self) -> str:
        return f"{self.plant.name}-{self.structure.kind}-v{self.plant.version}"

    def nominal(self) -> dict[str, Any]:
        """The parameters before mismatch, events and random draws; for a range, its middle."""
        lows = {name: self.given[Kind.GIVEN("params", name)] for name in self.plant.parameters}
        return {name: (low + self.given.get(Kind.GIVEN("params", name, "high"), low)) / 2 for name, low in lows.items()}

    def fixed_keywords(self) -> dict[str, float]:
        """By row, the one value of each keyword that could vary, for exported code."""
        values = {name: self[KEYWORDS[name]] for name in sorted(self.structure.varying)}
        for name, value in values.items():
            if isinstance(value, tuple):
                raise ValueError(
                    f"the exported code holds one value of {name}, not a range from {value[0]:g} to {value[1]:g}; "
                    f"give the one that your hardware has, as {name}= or --set {name}="
                )
        return {Kind.KEYWORD(name): value for name, value in values.items()}

    def start_up(self, end: float) -> float:
        """The seconds that metrics leave out by default, when their window stops at `end`."""
        if self.steady_from < 0.95 * end:
            return self.steady_from
        return self.plant.settling_time if self.plant.settling_time < end / 2 else 0.0

    def longest_episode(self) -> int:
        """Returns the number of periods in the longest episode of any member."""
        duration, Ts = self.given[Kind.GIVEN("duration")], self.given[Kind.GIVEN("params", "Ts")]
        limit = self.given[Kind.GIVEN("step_limit")]
        if not duration:
            return self.plant.random_periods if limit == np.inf else int(limit)
        return int(min(np.ceil(duration / np.min(Ts) - TOLERANCE), limit))

    def of_member(self, member: int) -> "Config":
        return replace(self, given={row: v[member] if np.ndim(v) else v for row, v in self.given.items()})

    def periods(self) -> tuple[Any, Any]:
        """The ends of the range of each member's Ts."""
        low = self.given[Kind.GIVEN("params", "Ts")]
        return low, self.given.get(Kind.GIVEN("params", "Ts", "high"), low)

    def lengths(self) -> tuple[float, float]:
        """The seconds of the shortest and the longest episode that does not trip."""
        duration, limit = self.given[Kind.GIVEN("duration")], self.given[Kind.GIVEN("step_limit")]
        periods, (low, high) = limit if duration else self.longest_episode(), self.periods()
        shortest, longest = (float(min(periods * Ts, duration or np.inf)) for Ts in (np.min(low), np.max(high)))
        return shortest, longest


def ranged_among(given: Mapping[str, Any]) -> frozenset[str]:
    """The rows that have an upper end, as `Structure.ranged` names them."""
    return frozenset(Row(row).rest.removesuffix("/high") for row in given if row.endswith("/high"))


def same_values(first: Config, second: Config) -> bool:
    """Whether two configurations have the same numbers, the keywords' among them. The code may still differ."""
    if first.given.keys() != second.given.keys() or list(first.schedule) != list(second.schedule):
        return False
    ours, theirs = ({**config.given, **config.schedule} for config in (first, second))
    settings = [[pair for pair in config.structure.settings if not callable(pair[1])] for config in (first, second)]
    return all(np.array_equal(value, theirs[key]) for key, value in ours.items()) and settings[0] == settings[1]
