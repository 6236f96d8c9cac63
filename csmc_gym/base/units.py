"""Numbers written with a unit, such as "2 mH" or "20µF"."""

import math
import re
import unicodedata
from decimal import Decimal
from functools import cache

PREFIXES = {"": 0, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "M": 6, "G": 9}
QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)")
RPM, DEGREE = Decimal(math.pi) / 30, Decimal(math.pi) / 180

# Each row is one quantity: the spellings that take a prefix, then other units with their size. All as `_plain` gives.
FAMILIES: tuple[tuple[str, dict[str, Decimal]], ...] = (
    ("s sec second seconds", {"min": Decimal(60)}),
    ("A amp amps ampere amperes", {}),
    ("V volt volts", {}),
    ("Ω ohm Ohm ohms Ohms V/A", {}),
    ("H henry", {}),
    ("F farad", {}),
    ("Hz hertz", {}),
    ("W watt watts", {}),
    ("var VAr VAR Var", {}),
    ("Wb Vs Vs/rad", {}),
    ("Nms Nms/rad Nm/(rad/s)", {}),
    ("rad/s", {"rpm": RPM, "r/min": RPM, "rev/min": RPM, "krpm": 1000 * RPM}),
    ("rad", {"°": DEGREE, "deg": DEGREE}),
    ("1/s", {"/s": Decimal(1), "s-1": Decimal(1)}),
    ("1/s2", {"/s2": Decimal(1), "s-2": Decimal(1)}),
    ("kgm2", {"gm2": Decimal("1e-3"), "kgcm2": Decimal("1e-4"), "gcm2": Decimal("1e-7")}),
)
# No converter has a million of these, so a capital M before one is a slip for milli.
NEVER_MEGA = ("s", "A", "V", "H", "F", "Wb")
ASCII = str.maketrans({"Ω": "ohm", "μ": "u", "·": "*", "²": "^2", "³": "^3"})


def normalised(text: str) -> str:
    """With one form of Ω, µ, the space and the minus sign."""
    return unicodedata.normalize("NFKC", text).replace("−", "-").strip()


def _plain(unit: str) -> str:
    """The same for "kg·m²", "kg m^2" and "kg*m**2"."""
    return re.sub(r"[\s·⋅∙*^]|(?<=[A-Za-z])[.-](?=[A-Za-z])", "", normalised(unit))


@cache
def _spellings(unit: str) -> tuple[dict[str, Decimal], dict[str, Decimal]]:
    """The size in `unit` of each way to write it: as written, and casefolded where that leaves no doubt."""
    own = _plain(unit)
    if not own:
        return {"%": Decimal("0.01"), "-": Decimal(1)}, {}
    family, others = next((row for row in FAMILIES if own in row[0].split() or own in row[1]), (own, {}))
    names = family.split()
    prefixes = dict(PREFIXES)
    if re.fullmatch(r"kg.*|1/.*|[^\W\d]+-?\d.*", names[0]):  # a prefix would be doubled, or raised to a power
        prefixes = {"": 0}
    elif names[0] in NEVER_MEGA:
        del prefixes["M"], prefixes["G"]
    sizes = {prefix + name: Decimal(10) ** power for name in names for prefix, power in prefixes.items()} | others
    exact = {name: size / sizes[own] for name, size in sizes.items()}
    folded = {name.casefold(): size for name, size in exact.items()}
    clashes = {name.casefold() for name, size in exact.items() if folded[name.casefold()] != size}
    return exact, {name: size for name, size in folded.items() if name not in clashes}


def unit_size(what: str, written: str, unit: str, shown: str) -> Decimal:
    """How many `unit` make one `written`. A message quotes `shown`."""
    (exact, folded), name = _spellings(unit), _plain(written)
    if not name or name in exact:
        return exact.get(name, Decimal(1))
    # "MS" can only be milliseconds in capitals, but "MH" is a proper unit.
    if name.casefold() in folded and (not name.startswith("M") or unit == "s"):
        return folded[name.casefold()]
    near = [option for option in exact if option.casefold() == name.casefold()]
    hint = f"; the case tells milli from mega, so write {' or '.join(near[:2])}" if near else ""
    raise ValueError(f"{what} is {f'in {unit}' if unit else 'a plain number'}, got {shown!r}{hint}")


def parse_quantity(what: str, text: str, unit: str) -> float:
    """The value in `unit` of `text`, whose own unit, if it has one, must be of the same quantity."""
    match = QUANTITY.fullmatch(normalised(text))
    if not match:
        raise ValueError(f"{what} must be a finite number, got {text!r}")
    digits, written = match.groups()
    if re.match(r"[,.'_]?\d", written) and not written.startswith("1/"):
        raise ValueError(f"{what} must be one number, with a decimal point and no separators, got {text!r}")
    return float(Decimal(digits) * unit_size(what, written, unit, text))


def format_quantity(value: float, unit: str) -> str:
    """Text that `parse_quantity` reads as exactly `value`: "20 uF". It avoids Ω and µ, which old consoles lack."""
    number, exact = Decimal(repr(float(value))), _spellings(unit)[0]
    prefix = {power: prefix for prefix, power in PREFIXES.items() if prefix != "μ"}.get(number.adjusted() // 3 * 3, "")
    if not number or "/" in unit or prefix + _plain(unit) not in exact:
        prefix = ""
    text = f"{number.scaleb(-PREFIXES[prefix]).normalize():f} {prefix}{unit}".strip()
    return text.translate(ASCII) if _plain(unit.translate(ASCII)) in exact else text
