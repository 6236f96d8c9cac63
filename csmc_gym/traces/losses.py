"""The losses of a trace, from its levels and currents and the device that it stores."""

import base64
import json
import zlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, cast

import numpy as np

from csmc_gym.devices.loading import MAX_MEGABYTES, load_device
from csmc_gym.devices.losses import Losses, note_limits, steady_losses, warm_up
from csmc_gym.devices.stage import Stage
from csmc_gym.devices.tally import Tally, between_levels, leg_voltage
from csmc_gym.devices.thermal import CYCLES, JOULES, OUTPUT, TIME
from csmc_gym.traces.metrics import Array
from csmc_gym.traces.stored_names import free_name
from csmc_gym.traces.waveforms import Waveforms


def _stored(stage: Stage) -> dict[str, Any]:
    """For a trace's info. A manufacturer's file is packed, since the info is one cell of a CSV file."""
    device: Any = dict(stage.device.definition)
    if "file" in device:
        device = base64.urlsafe_b64encode(zlib.compress(json.dumps(device).encode())).decode()
    return {each.name: getattr(stage, each.name) for each in fields(stage)} | {"device": device}


def _restored(info: Mapping[str, Any]) -> Stage:
    given = {each.name: info[each.name] for each in fields(Stage)}
    if isinstance(device := given["device"], str):
        device = json.loads(zlib.decompressobj().decompress(base64.urlsafe_b64decode(device), 4 * MAX_MEGABYTES << 20))
    if not isinstance(device, dict) or any(isinstance(device.get(key), str) for key in ("file", "diode", "body_diode")):
        raise ValueError("the device in this trace is damaged")  # a trace must not make us read other files
    given["device"] = load_device(device)
    return Stage(**given)


def losses_of(part: Waveforms, *, by_part: bool = False) -> Losses:
    stage = _restored(part.info["losses"])
    return steady_losses(stage, _ledger(stage, part), by_part=by_part)


def _in_dead_time(t: Array, gates: Array, rest: float, dead_time: float) -> Array:
    """1 where a leg's gate has changed less than the dead time ago."""
    last_edge = np.maximum.accumulate(np.where(np.diff(gates, axis=0, prepend=rest) != 0, t[:, None], -np.inf))
    return (t[:, None] - last_edge < dead_time * (1 - 1e-6)).astype(np.float64)


def add_losses(episode: Waveforms, stage: Stage, bus: str | float, rest: float, dead_time: float) -> None:
    """Gives a new trace what its metrics need, and the signals of the devices as they warm up from the ambient.

    `bus` is the link's voltage, as a signal's name or a number, and `rest` the legs' level before the episode.
    """
    signals, info = cast(dict[str, Array], episode.signals), cast(dict[str, Any], episode.info)

    def add(name: str, values: Array, unit: str, held: bool) -> str:
        signals[name := free_name(name, signals.__contains__)], info["units"][name] = values, unit
        info["held"] += [name] * held
        return name

    info |= {
        "losses": _stored(stage) | {"bus": bus, "link": [None, 1.0]},
        "levels_before": [rest] * stage.legs,
        "held": [],
    }
    if stage.uses_body_diodes:
        blanked = _in_dead_time(episode.t, episode.phases(info["gates"]), rest, dead_time)
        info["losses"]["blanked"] = add("in_dead_time", blanked, "", held=True)
    ledger = _ledger(stage, episode)
    hottest, watts = warm_up(stage, ledger)
    note_limits(stage.device, {"T": float(hottest.max())})
    first = stage.T_ambient if stage.T_junction is None else stage.T_junction
    period = np.minimum(episode["step"].astype(np.intp), len(watts) - 1)
    add("loss_power", watts[period], "W", held=True)
    add("junction", np.interp(episode.t, ledger[:, TIME], np.append(first, hottest)), "°C", held=False)


def _ledger(stage: Stage, part: Waveforms) -> Array:
    """With a row for each period, or for what a window holds of it."""
    info, tally, h = part.info["losses"], Tally(stage), np.diff(part.t)[:, None]
    starts = np.flatnonzero(np.diff(part["step"][:-1], prepend=-1))
    levels, i = part.phases("u")[:-1], part.phases("i_leg")
    before = np.vstack([part.info["levels_before"], levels[:-1]])
    blanked = part.phases(info["blanked"])[:-1] > 0 if stage.uses_body_diodes else False
    middle = np.zeros((len(i), 1))
    # A stored signal may be half of the link.
    link = info["link"][1] * (part.phases(info["bus"]) if isinstance(info["bus"], str) else middle + info["bus"])
    middle[:, 0] = part["v_np"] if stage.levels == 3 and "v_np" in part else 0.0

    def by_period(values: Array) -> Array:
        return np.add.reduceat(values, starts)

    sums = {name: by_period(values) for name, values in tally.conducted(levels, blanked, i[:-1], i[1:], h).items()}
    sums |= {name: by_period(values) for name, values in tally.switched(before, levels, i[:-1]).items()}
    spans, switched = by_period(h), between_levels(stage.levels, link, middle)
    voltages = [by_period(h * (v[:-1] + v[1:]) / 2) / spans for v in switched]
    joules = np.zeros((len(starts), 2, stage.legs, len(stage.parts), len(stage.temperatures)))
    for k, T in enumerate(stage.temperatures):
        for kind, name, energy in tally.joules(sums, voltages, T):
            joules[:, kind, :, stage.parts.index(name), k] += energy
    note_limits(stage.device, {"i": float(np.abs(i).max()), "v": max(float(v.max()) for v in voltages)})

    ledger = np.zeros((len(starts) + 1, JOULES + joules[0].size))
    ledger[1:, TIME], ledger[1:, JOULES:] = spans[:, 0], joules.reshape(len(starts), -1)
    if "frequency" in part and part["frequency"].ndim == 1:
        ledger[1:, CYCLES] = np.abs(part["frequency"][starts]) * spans[:, 0]
    for end in (slice(-1), slice(1, None)):
        volts = leg_voltage(levels, link[end], middle[end], stage.return_level)
        ledger[1:, OUTPUT] += by_period(h / 2 * volts * i[end]).sum(axis=1)
    return np.cumsum(ledger, axis=0, out=ledger)
