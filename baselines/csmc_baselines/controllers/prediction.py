"""What becomes of a sliding error before and while a command acts. Time is in periods, and voltages are in Vdc.

The error follows d(sigma)/dt = u - decay·sigma - steady·exp(j·turn·t), where `steady` is the voltage that the reference
needs. Exponentials are short rational functions, which keeps the exported step cheap.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from csmc_baselines.controller import Controller
from csmc_gym import Plant, Values
from csmc_gym.base import Value, limited, space_vector, squared
from csmc_gym.model import modulators, sliding_model_of

# The share of a prediction's miss that goes into the estimate of the voltage that the model lacks.
LEARNING = 0.05
# A larger miss is a step of the reference, which says nothing about the model.
LARGEST_MISS = 0.1
# Nothing is learned from a larger error, since the observation may have shortened it.
LARGEST_ERROR = 7.0
COMMANDS = {"sent": complex, "sent_before": complex}


def rotation(angle: Value) -> Value:
    """exp(j·angle), within 0.002 rad up to 1 rad."""
    half = 1 - angle * angle / 12 + 0.5j * angle
    return half * half / squared(half)


def turn_between(before: Value, after: Value) -> Value:
    """The angle between two unit vectors, within 0.002 rad up to 0.8 rad. It is 0 if one of them is 0."""
    step = after * before.conjugate()
    return 3 * step.imag / (2 + step.real)


class Span:
    """A stretch of time under one command.

    Attributes:
        kept: The share of an error that is left at its end.
        weight: The error that a command of 1 adds by its end.
    """

    def __init__(self, start: float, length: float, decay: Value, turn: Value) -> None:
        x = decay * length
        second = 1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120))
        first = 1 + x * second  # (exp(x) - 1)/x
        self.kept = 1 / (1 + x * first)
        self.weight = length * first * self.kept
        centre = start + length * (1 - second / first)
        self._ahead = rotation(turn * centre) * (1 - (turn * length) ** 2 / 24)

    def holding(self, steady: Value) -> Value:
        """The command that makes up for a turning voltage, which is `steady` at the sample."""
        return steady * self._ahead

    def after(self, error: Value, command: Value, steady: Value) -> Value:
        return self.kept * error + self.weight * (command - self.holding(steady))


class Forecast:
    """The sliding loop at one sample.

    Attributes:
        turn: The angle by which the frame turns in a period.
        acting: The span in which the command computed now acts.
        sigma: The error now, without the switching ripple that a fractional delay puts into samples.
        steady: The voltage that the reference needs now, according to the plant's `u_eq`.
        error: The error when the command computed now starts to act.
    """

    def __init__(self, o: Values, m: Values, plant: Plant, delay: float, ripple: Value) -> None:
        self._o, self._decay, self._fraction = o, m.decay, delay % 1
        self._frame = frame = o.frame if "frame" in set(o) else 1 + 0j
        self._seen_turn = turn_between(o.last_frame, frame)
        # A frame that jumps once is not turning.
        self.turn = np.clip(self._seen_turn, -2 * abs(o.last_turn), 2 * abs(o.last_turn))
        self.acting = self._span(delay, 1)
        self._queue = _in_flight(o, delay, ripple)
        self._sampled, self.steady = o.sigma - ripple, o.u_eq - m.decay * o.sigma
        model = sliding_model_of(plant)
        if model.salient:
            self.steady -= m.saliency * (frame * frame * o.sigma.conjugate())
        if model.turns_error:
            self.steady -= 1j * self.turn * o.sigma

        self._in_range = squared(o.sigma) < LARGEST_ERROR**2
        miss = limited(self._sampled - o.expected, LARGEST_MISS) * frame.conjugate()
        self._lacking = o.lacking - np.where(self._in_range & (o.was_in_range > 0), LEARNING * miss, 0.0)
        self._needed = self.steady + self._lacking * frame
        self.sigma, self.error = self._sampled, self._error_at(delay, self._queue)
        if self._fraction or model.turns_error:
            # A command stands still while the needed voltage turns, so the error bulges within each period. Aim at
            # its mean where samples miss the periods' ends, and where a flux follows that mean.
            bulge = 1j * self.turn * self.steady
            self.sigma += bulge * ((self._fraction - 0.5) ** 2 / 2 - 1 / 24)
            self.error += bulge * rotation(self.turn * delay) / 12

    def wanted(self, gain: Value = 1.0) -> Value:
        """The command that removes the share `gain` of the error that would be left after it."""
        return self.acting.holding(self._needed) - gain * self.acting.kept / self.acting.weight * self.error

    def memory(self, sent: Value) -> dict[str, Value]:
        """What to keep for the next sample, given the mean voltage of the command."""
        return {
            "last_frame": self._frame,
            "last_turn": self._seen_turn,
            **commands_kept(self._o, sent),
            "expected": self._error_at(1, [*self._queue, sent]),
            "lacking": self._lacking,
            "was_in_range": np.where(self._in_range, 1.0, 0.0),
        }

    def _span(self, start: float, length: float) -> Span:
        return Span(start, length, self._decay, self.turn)

    def _error_at(self, time: float, commands: Sequence[Value]) -> Value:
        error, start, end = self._sampled, 0.0, self._fraction or 1.0
        for command in commands:
            if start < time:
                error = self._span(start, min(end, time) - start).after(error, command, self._needed)
            start, end = end, end + 1
        return error


def pwm_ripple(o: Values, delay: float) -> Value:
    """The switching ripple in the sample, which a fractional delay takes inside the pulses of an earlier command."""
    if not (left := delay % 1):
        return 0.0
    command = o.sent_before if delay > 1 else o.sent
    duties = [(1 + leg) / 2 for leg in modulators.svpwm(command)]
    still_high = [np.clip(left - (1 - duty) / 2, 0.0, duty) for duty in duties]
    return left * command - 2 * space_vector(*still_high)


def commands_kept(o: Values, sent: Value) -> dict[str, Value]:
    """The memory of `COMMANDS` for the next sample."""
    return {"sent": sent, "sent_before": o.sent}


def _in_flight(o: Values, delay: float, ripple: Value) -> list[Value]:
    """The mean voltage of each command that is still to act, oldest first."""
    # The total comes from the observation, since a wrapper or the hardware may have changed what was sent.
    total = (o.pending if "pending" in set(o) else delay * o.sent) + ripple
    if delay <= 1:
        return [total / delay] if delay else []
    newest = np.where(o.first, total / delay, o.sent)
    return [(total - newest) / (delay - 1), newest]


class Forecasting(Controller):
    """A controller that works from a `Forecast`."""

    memory: Mapping[str, type] = {
        **COMMANDS,
        **dict.fromkeys(("last_frame", "expected", "lacking"), complex),
        **dict.fromkeys(("last_turn", "was_in_range"), float),
    }

    def defaults(self, m: Values) -> Mapping[str, Value]:
        along, across = sliding_model_of(self.plant).decay_rates(m)
        return {"decay": m.Ts * (along + across) / 2, "saliency": m.Ts * (along - across) / 2}

    def forecast(self, o: Values, m: Values) -> Forecast:
        return Forecast(o, m, self.plant, self.delay, pwm_ripple(o, self.delay) if self.kind == "Duty" else 0.0)
