"""Numbers written with a unit, such as "2 mH" or "20µF"."""

import re
import unicodedata
from decimal import Decimal

PREFIXES = {"": 0, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "M": 6, "G": 9}
QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)")


def parse_quantity(what: str, text: str, unit: str) -> float:
    """The SI value of `text`, whose unit, if it has one, must be `unit` with or without a prefix."""
    match = QUANTITY.fullmatch(unicodedata.normalize("NFKC", text).strip())
    if not match:
        raise ValueError(f"{what} must be a finite number, got {text!r}")
    digits, written = match.groups()
    exponents = {"": 0} | {prefix + unit: exponent for prefix, exponent in PREFIXES.items() if unit}
    if written not in exponents:
        raise ValueError(f"{what} is {f'in {unit}' if unit else 'a plain number'}, got {text!r}")
    return float(Decimal(digits).scaleb(exponents[written]))
