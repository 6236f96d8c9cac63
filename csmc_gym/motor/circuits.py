"""A datasheet's equivalent circuit, per phase of the star equivalent, as `params` of the motor's environments."""

from csmc_gym.base import checks


def _checked(name: str, value: float | str, unit: str, low: float = 1e-12) -> float:
    return checks.number(name, value, low, 1e12, unit)


def from_t(
    *, Rs: float | str, Rr: float | str, Lls: float | str, Llr: float | str, Lm: float | str
) -> dict[str, float]:
    """`Rs`, `Rr`, `Ls`, `Lr` and `M` from the T circuit. Values are in SI units, or text such as "9.3 mH".

    Args:
        Rs: The stator resistance.
        Rr: The rotor resistance, referred to the stator.
        Lls: The stator's leakage inductance.
        Llr: The rotor's leakage inductance, referred to the stator.
        Lm: The magnetising inductance.
    """
    stator, rotor, M = _checked("Lls", Lls, "H", 0), _checked("Llr", Llr, "H", 0), _checked("Lm", Lm, "H")
    if stator + rotor == 0:
        raise ValueError("Lls and Llr cannot both be 0: every motor has leakage")
    return {"Rs": _checked("Rs", Rs, "Ω", 0), "Rr": _checked("Rr", Rr, "Ω"), "Ls": M + stator, "Lr": M + rotor, "M": M}


def from_gamma(*, Rs: float | str, Rr: float | str, Ll: float | str, Lm: float | str) -> dict[str, float]:
    """As `from_t`, from the Γ circuit, whose one leakage `Ll` lies on the rotor's side of `Lm`."""
    return from_t(Rs=Rs, Rr=Rr, Lls=0, Llr=_checked("Ll", Ll, "H"), Lm=Lm)


def from_inverse_gamma(*, Rs: float | str, Rr: float | str, Ll: float | str, Lm: float | str) -> dict[str, float]:
    """As `from_t`, from the inverse-Γ circuit, whose one leakage `Ll` lies on the stator's side of `Lm`."""
    return from_t(Rs=Rs, Rr=Rr, Lls=_checked("Ll", Ll, "H"), Llr=0, Lm=Lm)
