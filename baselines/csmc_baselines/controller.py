"""What a baseline is: a control law on observations, written for single numbers and compiled like a plant."""

from collections.abc import Mapping, Sequence

from csmc_gym import Parameter, Plant, Values
from csmc_gym.base import Value


class Controller:
    """A control law. Subclass it, define `act`, and pass the class to `register_controller`.

    `act` is plain arithmetic and NumPy functions on single numbers, and is traced and compiled. In it, `self.plant`,
    `self.delay` (in periods) and `self.chosen` (the value of each of `choices`) are at hand.

    Attributes:
        name: What `make` and `--policy` call it.
        kind: The action kind that it is written for; it also runs on those that can express that.
        plants: The plants that it is for. If empty, it is for any plant whose observation has `needs`. A
            baseline for named plants hides a shared one of the same name.
        needs: The entries of the observation that it reads, complex ones without `_re` and `_im`.
        excluded: Plants that have those entries and still do not suit it.
        options: Its numeric keywords. On a vector, each may be an array with a value a member.
        choices: Its named keywords, each with its valid values, the default first.
        limit_options: The options that are limits and not gains, such as a largest current. `tune` leaves them alone.
        searched_choices: The choices whose values `tune` tries, unless one is written with the controller's name.
        memory: `float` or `complex` by name for what it keeps between samples; zero at the first.
        variants: The keywords of each row that it gets in a comparison.
        rank: Its place in tables: 1 for a paper's controller, 2 for a rule of ours, 3 for a classical rival.
        zero_vectors: For kind "Vector", whether it ever picks one.
        levels: For kind "Vector" without `plants`, the levels of the bridge whose vectors it numbers.
        defined_at: The file and line at which a user's controller was registered. `register_controller` sets it.
    """

    name: str
    kind: str = "Duty"
    plants: Sequence[str] = ()
    needs: Sequence[str] = ()
    excluded: Sequence[str] = ()
    options: Mapping[str, Parameter] = {}
    choices: Mapping[str, Sequence[str]] = {}
    limit_options: Sequence[str] = ()
    searched_choices: Sequence[str] = ()
    memory: Mapping[str, type] = {}
    variants: Sequence[Mapping[str, str | float]] = ({},)
    rank: int = 3
    zero_vectors: bool = True
    levels: int = 2
    defined_at: tuple[str, int] | None = None

    def __init__(self, plant: Plant, delay: float, chosen: Mapping[str, str]) -> None:
        self.plant, self.delay, self.chosen = plant, delay, chosen

    def defaults(self, m: Values) -> Mapping[str, Value]:
        """The defaults of options that follow the delay, a choice or the nominal parameters in `m`."""
        return {}

    def act(self, o: Values, m: Values) -> Mapping[str, Value]:
        """The command, and the memory that changes.

        `o` holds the observation (complex values and tuples of phases put together again), the memory and `first`.
        `o.si` holds the measurements and references in SI units, as the exported C gets them. `m` holds the nominal
        components, the settings and the options.

        The command is `d0` for kind "cSMC", `direction` and `d0` for "zCSA", and `vector` for "Vector". For "Duty" it
        is `legs` (their means, from -1 to 1) or `voltage` (in volts, played by space-vector PWM). Beside `voltage`,
        `link` may give the DC link's voltage that the modulator divides by. With one or two legs, `voltage` is a real
        number: the mean voltage between the legs of an H-bridge, or else between a leg and where its current returns.
        """
        raise NotImplementedError
