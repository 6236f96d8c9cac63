"""Every number of an environment lives in a named row, such as "state/i.re". These are the kinds of row."""

from enum import StrEnum
from typing import Any

from csmc_gym.compiler.values import variable


class Kind(StrEnum):
    """The first part of a row's name. `Kind.QUEUE(0, 2, "width")` is the row "queue/0/2/width"."""

    # Set when the environment is made.
    GIVEN = "given"  # the keywords: `params`, `mismatch`, the ends of ranges, the duration
    # Set when an episode starts.
    MODEL = "model"  # the nominal parameters, which the controller knows
    FACTOR = "factor"  # the mismatch of each parameter that has one
    KEYWORD = "keyword"  # the value of each keyword that varies, such as the dead time
    EVENT = "event"  # the times and values of a random episode's events
    # Set when an event is due.
    PLANT = "plant"  # the true parameters
    SLOPE = "slope"  # how fast each reference ramps
    DERIVED = "derived"  # what the kernels would otherwise compute from the parameters in every step
    # Set in every step.
    PROGRESS = ""  # step, steps, status, due and direction, whose names have no first part
    STATE = "state"  # the plant's states
    MEMORY = "memory"  # what the plant's own controller parts, or a baseline, keep between samples
    QUEUE = "queue"  # the commands in flight, by age and leg
    APPLIED = "applied"  # each leg's mean level in the last period
    GATE = "gate"  # each leg's gate, and its timers for dead time and the minimum pulse
    METER = "meter"  # the running sums behind the metrics
    REPORT = "report"  # the last period's numbers for `info="numeric"`
    # Valid for one kernel call only, so all blocks share them in a work area.
    WORK = "work"  # the action, the reward and the scheduled values that the driver looked up
    UNIFORM = "uniform"  # a random number of the episode; the row's name is its label
    NORMAL = "normal"  # a random number of the step
    LINK = "link"  # in a recording's log only: the voltage that the legs switch

    # Only in the graphs of baselines and of exported steps.
    MEASURED = "measured"  # what the firmware's sensors give
    OBSERVATION = "observation"
    ACTION = "action"
    POLICY = "policy"  # a baseline's memory, where it stands beside the plant's

    def __call__(self, *parts: object) -> "Row":
        return Row("/".join(map(str, (self.value, *parts) if self.value else parts)))

    def read(self, *parts: object) -> Any:
        """The row's value, as an input of the graph that is being traced."""
        return variable(self(*parts))


class Row(str):
    """A row's name, which knows its kind. It is text because random labels and stored files depend on it."""

    __slots__ = ()

    @property
    def kind(self) -> Kind:
        first, slash, _ = self.partition("/")
        return Kind(first if slash else "")

    @property
    def rest(self) -> str:
        """The name without its kind."""
        return self.split("/", 1)[-1]


TRANSIENT = frozenset({Kind.WORK, Kind.UNIFORM, Kind.NORMAL})
RANDOM = frozenset({Kind.UNIFORM, Kind.NORMAL})
PARAMETERS = frozenset({Kind.MODEL, Kind.KEYWORD, Kind.PLANT, Kind.SLOPE})
