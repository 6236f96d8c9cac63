"""Factors as engineers write them: 1.1, "110 %", "+10 %", and "±10 %" for a range."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from csmc_gym.base import checks
from csmc_gym.base.notes import note
from csmc_gym.base.units import DIGITS, normalised

LOW, HIGH = 1e-6, 1e6
PERCENTAGE = re.compile(rf"([-+]?)\s*({DIGITS})\s*%")
TOLERANCE = re.compile(rf"(?:±|\+/?-)\s*({DIGITS})\s*%")
# Without a sign, a percentage below this is as likely a change as a share of the nominal value.
CLEAR_SHARE = 50


def tolerance(value: object) -> Any:
    """The two ends of text such as "±10 %". Any other value is returned as it is."""
    match = TOLERANCE.fullmatch(normalised(value)) if isinstance(value, str) else None
    return (f"-{match[1]} %", f"+{match[1]} %") if match else value


def factor(what: str, value: object) -> float:
    return factors(what, [value])[0]


def factors(what: str, values: Sequence[Any]) -> list[float]:
    """Factors that were written together, so that "-20 %" settles what "20 %" beside it means, and so does "100 %"."""
    matches = [PERCENTAGE.fullmatch(normalised(value)) if isinstance(value, str) else None for value in values]
    changes = any(match[1] for match in matches if match)
    shares = any(float(match[2]) >= 100 for match in matches if match and not match[1])
    read = []
    for value, match in zip(values, matches, strict=True):
        if tolerance(value) is not value:
            raise ValueError(f"{what} must be one value here, and {value!r} is a range")
        if not match:
            if isinstance(value, str) and re.match(r"\s*\+0?\.", value):
                raise ValueError(f"{what} is {value!r}; write a change in per cent ('+10 %'), or the factor (1.1)")
            read.append(value)
            continue
        size = Decimal(match[1] + match[2]) / 100
        if match[1] or (changes and not shares):
            read.append(float(1 + size))
            continue
        cure = f"'+{match[2]} %', '-{match[2]} %', the range '±{match[2]} %', or the factor itself, {float(size):g}"
        if changes:
            raise ValueError(f"{what} is {value!r}, which may be a change or a share; write {cure}")
        if not shares and size * 100 < CLEAR_SHARE:
            note(f"For {what}, {value!r} is read as a share of the nominal value, and not as a change; write {cure}.")
        read.append(value)
    return checks.numbers(what, read, LOW, HIGH)
