"""A permanent-magnet motor's datasheet constants, as `params` of the PMSM's environments."""

import math

from csmc_gym.base import checks

RPM = math.pi / 30
# What each kind of reading is, in amplitudes of one phase of the star equivalent.
VOLTAGES = {"line-peak": math.sqrt(3), "line-rms": math.sqrt(1.5), "phase-peak": 1.0, "phase-rms": math.sqrt(0.5)}
CURRENTS = {"peak": 1.0, "rms": math.sqrt(0.5)}
SPEEDS = {"krpm": 1000 * RPM, "rpm": RPM, "rad/s": 1.0}


def _convention(name: str, given: str | None, sizes: dict[str, float]) -> float:
    if given is None:
        raise ValueError(f"datasheets differ, so say which {name} yours means: {name}={' or '.join(map(repr, sizes))}")
    return sizes[checks.choice(name, given, sizes)]


def _magnet(flux_a_pole_pair: float, pole_pairs: int) -> dict[str, float]:
    count = checks.integer("pole_pairs (half the number of poles)", pole_pairs, 1, 1000)
    return {"psi_f": flux_a_pole_pair / count, "pole_pairs": count}


def from_ke(Ke: float, *, pole_pairs: int, voltage: str | None = None, per: str | None = None) -> dict[str, float]:
    """`psi_f` and `pole_pairs` from the back-EMF constant.

    Args:
        Ke: The volts that the motor induces at the speed `per`.
        pole_pairs: Half the number of poles.
        voltage: How those volts are measured: "line-peak", "line-rms", "phase-peak" or "phase-rms". It must be given.
        per: The unit of mechanical speed: "krpm", "rpm" or "rad/s". It must be given.
    """
    amplitude = checks.number("Ke", Ke, 1e-12, 1e12) / _convention("voltage", voltage, VOLTAGES)
    return _magnet(amplitude / _convention("per", per, SPEEDS), pole_pairs)


def from_kv(Kv: float, *, pole_pairs: int, voltage: str | None = None) -> dict[str, float]:
    """As `from_ke`, from the speed constant in rpm a volt. Hobby motors state it for `voltage="line-peak"`."""
    return from_ke(1 / checks.number("Kv", Kv, 1e-12, 1e12), pole_pairs=pole_pairs, voltage=voltage, per="rpm")


def from_kt(Kt: float, *, pole_pairs: int, current: str | None = None) -> dict[str, float]:
    """As `from_ke`, from the torque constant in N·m an ampere of sinusoidal current, which is "peak" or "rms"."""
    torque = checks.number("Kt", Kt, 1e-12, 1e12, "N·m/A") * _convention("current", current, CURRENTS)
    return _magnet(torque / 1.5, pole_pairs)


def from_line_to_line(
    *, R: float | str, L: float | str | None = None, Ld: float | str | None = None, Lq: float | str | None = None
) -> dict[str, float]:
    """`Rs`, `Ld` and `Lq` from what is measured between two terminals, whether the winding is a star or a delta.

    Args:
        R: The resistance, in ohms or as text such as "720 mΩ".
        L: The inductance of a motor in which it does not change with the rotor's angle.
        Ld: In place of `L`, the inductance with the rotor's d axis along the field. Interior magnets make it the least.
        Lq: The same for the q axis.
    """
    if (Ld is None, Lq is None) != (L is not None, L is not None):
        raise ValueError("give either L, or both Ld and Lq")
    axes = {"Ld": Ld, "Lq": Lq} if L is None else dict.fromkeys(("Ld", "Lq"), checks.number("L", L, 1e-12, 1e12, "H"))
    inductances = {name: checks.number(name, value, 1e-12, 1e12, "H") / 2 for name, value in axes.items()}
    return {"Rs": checks.number("R", R, 0, 1e12, "Ω") / 2, **inductances}
