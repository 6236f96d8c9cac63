"""The default flux observer on its own, for recorded currents, voltages and speed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from csmc_gym.base import checks
from csmc_gym.base.vectors import space_vector
from csmc_gym.model.plant import Values
from csmc_gym.model.registry import find_plant
from csmc_gym.motor.model import WINDINGS, Motor, check_leakage
from csmc_gym.motor.observers import GAINS, flux_recursion
from csmc_gym.scenarios.scenario import check_name, parameter_value


def estimate_flux(
    i: ArrayLike,
    voltage: ArrayLike,
    speed: ArrayLike,
    Ts: float | str,
    *,
    params: Mapping[str, Any] | None = None,
    tuning: str = "robust",
    initial: complex = 0j,
) -> NDArray[np.complex128]:
    """The rotor flux in Wb, as a space vector at each of n samples.

    Args:
        i: The stator current in A: n space vectors, or n rows of three phases.
        voltage: The same for the stator voltage in V, against any common point. Row k is the mean that was applied
            from sample k to sample k + 1, so the last row is not used and may be left out.
        speed: The mechanical speed in rad/s at each sample, or one number.
        Ts: The time between samples in seconds.
        params: The motor, as for `gym.make`; by default the paper's.
        tuning: "robust", or "paper" for a gain that converges faster and bears less noise.
        initial: The estimate at the first sample.
    """
    motor, period = _motor(params), checks.number("Ts", Ts, 1e-12, 1e12, "s")
    checks.choice("tuning", tuning, GAINS)
    currents, voltages, speeds = _vectors("i", i), _vectors("voltage", voltage), _finite("speed", speed)
    count, start = len(currents), _finite("initial", initial)
    if not count:
        raise ValueError("i holds no samples")
    if len(voltages) not in (count - 1, count):
        raise ValueError(f"voltage needs {count - 1} or {count} rows for {count} samples of i, got {len(voltages)}")
    if np.iscomplexobj(speeds) or speeds.shape not in ((), (count,)):
        raise ValueError(
            f"speed must be one real number or {count} of them, got {speeds.dtype} of shape {speeds.shape}"
        )
    if start.ndim:
        raise ValueError(f"initial must be one complex number, got shape {start.shape}")
    speeds = np.broadcast_to(speeds, count)
    mean_speeds = (speeds[:-1] + speeds[1:]) / 2
    a, b = flux_recursion(motor, tuning, period, currents[:-1], currents[1:], mean_speeds, voltages[: count - 1])
    estimates = [complex(start)]
    for kept, added in zip(a.tolist(), b.tolist(), strict=True):
        estimates.append(kept * estimates[-1] + added)
    return np.array(estimates)


def _motor(params: Mapping[str, Any] | None) -> Motor:
    plant, values = find_plant("IM")(), {name: parameter.default for name, parameter in WINDINGS.items()}
    for name, value in checks.table("params", params).items():
        check_name(plant, name, "params")
        values[name] = parameter_value(plant, name, value, name)
    p = Values("parameter", values)
    check_leakage(p)
    return Motor.of(p)


def _finite(name: str, given: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"the rows of {name} must have one length") from None
    if array.dtype.kind not in "fiuc":
        raise ValueError(f"{name} must hold numbers, got {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is not finite in row {np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]}")
    return array.astype(np.result_type(array, np.float64))


def _vectors(name: str, given: ArrayLike) -> NDArray[np.complex128]:
    array = _finite(name, given)
    if np.iscomplexobj(array) and array.ndim == 1:
        return array
    if np.iscomplexobj(array) or array.shape[1:] != (3,):
        raise ValueError(
            f"{name} must be complex space vectors of shape (n,) or real phases of shape (n, 3), "
            f"got {array.dtype} of shape {array.shape}"
        )
    return np.asarray(space_vector(*array.T))
