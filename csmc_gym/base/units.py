"""Numbers written with a unit, such as "2 mH", "20µF", "20u" or "4k7"."""

import math
import re
import unicodedata
from decimal import Decimal
from functools import cache

PREFIXES = {"": 0, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "M": 6, "G": 9}
LONE_PREFIXES = {"K": "k", "U": "u", "meg": "M", "Meg": "M", "MEG": "M"} | {prefix: prefix for prefix in PREFIXES}
DIGITS = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
QUANTITY = re.compile(rf"([-+]?{DIGITS})\s*(.*)")
# On resistors, inductors and capacitors, the prefix or an R stands in place of the point.
MARKING = re.compile(r"(\d+)([pnuμmkKMR])(\d+)\s*([^\W\d]*)")
RPM, DEGREE = Decimal(math.pi) / 30, Decimal(math.pi) / 180
PER_MINUTE = ("rpm", "r/min", "rev/min", "1/min", "/min", "min-1", "U/min")

# Each row is one quantity: the spellings that take a prefix, then other units with their size. All as `_plain` gives.
FAMILIES: tuple[tuple[str, dict[str, Decimal]], ...] = (
    ("s sec second seconds Sekunde Sekunden", {"min": Decimal(60)}),
    ("A amp amps ampere amperes Adc", {}),
    ("V volt volts Vdc", {}),
    ("Ω ohm Ohm ohms Ohms V/A", {"R": Decimal(1)}),
    ("H henry", {}),
    ("F farad", {}),
    ("Hz hertz", {}),
    ("W watt watts", {}),
    ("var VAr VAR Var", {}),
    ("Wb Vs Vs/rad", {}),
    ("Nm", {}),
    ("Nms Nms/rad Nm/(rad/s)", {}),
    ("rad/s", dict.fromkeys(PER_MINUTE, RPM) | {"krpm": 1000 * RPM, "rev/s": 60 * RPM, "rps": 60 * RPM}),
    ("rad", {"°": DEGREE, "deg": DEGREE}),
    ("1/s", {"/s": Decimal(1), "s-1": Decimal(1)}),
    ("1/s2", {"/s2": Decimal(1), "s-2": Decimal(1)}),
    ("kgm2", {"gm2": Decimal("1e-3"), "kgcm2": Decimal("1e-4"), "gcm2": Decimal("1e-7")}),
)
# No converter has a million of these, so a capital M before one is a slip for milli.
NEVER_MEGA = ("s", "A", "V", "H", "F", "Wb")
# Units that are near the right one, but whose conversion depends on the signal or the machine.
ADVICE = (
    (r"[VA]", r".?[VA][_(]?(rms|eff|ac|pp|pk|peak|p)\)?", "write a plain {unit}; an amplitude is 1.414 times the RMS"),
    (r"rad/s", r"k?Hz|1?/s", "that may be electrical or mechanical, so write rad/s or rpm"),
)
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
    for right, wrong, advice in ADVICE:
        if re.fullmatch(right, unit) and re.fullmatch(wrong, name, re.IGNORECASE):
            hint = f"; {advice.format(unit=unit)}"
    raise ValueError(f"{what} is {f'in {unit}' if unit else 'a plain number'}, got {shown!r}{hint}")


def parse_quantity(what: str, text: str, unit: str) -> float:
    """The value in `unit` of `text`, whose own unit, if it has one, must be of the same quantity."""
    plain = normalised(text)
    if _base_unit(unit) in ("Ω", "H", "F") and (marking := MARKING.fullmatch(plain)):
        plain = "{0}.{2} {1}{3}".format(*marking.groups())
    match = QUANTITY.fullmatch(plain)
    if not match:
        raise ValueError(f"{what} must be a finite number, got {text!r}")
    digits, written = match.groups()
    if re.match(r"[,.'_]?\d", written) and not written.startswith("1/"):
        raise ValueError(f"{what} must be one number, with a decimal point and no separators, got {text!r}")
    if written in LONE_PREFIXES and _base_unit(unit):
        prefix = LONE_PREFIXES[written]
        if prefix not in ("M", "G") or _base_unit(unit) not in NEVER_MEGA:
            return float(Decimal(digits).scaleb(PREFIXES[prefix]))
        written = prefix + unit
    return float(Decimal(digits) * unit_size(what, written, unit, text))


@cache
def _base_unit(unit: str) -> str | None:
    """The symbol of a listed SI unit. Before any other, a prefix alone could be a unit itself, as m and K are."""
    return next((names.split()[0] for names, _ in FAMILIES if _plain(unit) in names.split()), None)


def format_quantity(value: float, unit: str) -> str:
    """Text that `parse_quantity` reads as exactly `value`: "20 uF". It avoids Ω and µ, which old consoles lack."""
    number, exact = Decimal(repr(float(value))), _spellings(unit)[0]
    prefix = {power: prefix for prefix, power in PREFIXES.items() if prefix != "μ"}.get(number.adjusted() // 3 * 3, "")
    if not number or "/" in unit or prefix + _plain(unit) not in exact:
        prefix = ""
    text = f"{number.scaleb(-PREFIXES[prefix]).normalize():f} {prefix}{unit}".strip()
    return text.translate(ASCII) if _plain(unit.translate(ASCII)) in exact else text
