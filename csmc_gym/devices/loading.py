"""`load_device`: from a name, a table of datasheet values or a manufacturer's files to a `Device`."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.files import PathLike
from csmc_gym.base.plain import copied
from csmc_gym.base.text_files import read_text
from csmc_gym.base.toml_files import beside, names_file, read_toml
from csmc_gym.devices.datasheets import MOUNTING, from_datasheet, mounting
from csmc_gym.devices.device import Device
from csmc_gym.devices.elements import within
from csmc_gym.devices.plecs import Description

MAX_MEGABYTES = 5
FILES = ("file", "diode", "body_diode")


@cache
def built_in_devices() -> dict[str, dict[str, Any]]:
    """Each one's datasheet values and their source, by name."""
    return read_toml(Path(__file__).with_name("built_in.toml"))


def load_device(
    source: PathLike | Mapping[str, Any] | Device,
    *,
    diode: PathLike | None = None,
    body_diode: PathLike | None = None,
    **values: Any,
) -> Device:
    """A power switch, for `gym.make(..., device=...)`.

    Args:
        source: A built-in device's name, a PLECS thermal description (.xml), or datasheet values as a dict or a .toml
            file. A dict or a .toml file may instead hold these arguments, with the description under "file".
        diode: The description of a separate diode, which has a junction of its own.
        body_diode: The description of a MOSFET's body diode, which heats the MOSFET's junction.
        **values: A description's variables, such as `Rgon`. Also `R_case`, `package`, and the ratings `I_max`,
            `V_max` and `T_max`.
    """
    given = _as_table(source) | values
    given |= {key: path for key, path in (("diode", diode), ("body_diode", body_diode)) if path is not None}
    if "file" in given:
        given |= {key: _content(given[key]) for key in FILES if key in given}
    elif diode or body_diode:
        raise ValueError(
            "diode= and body_diode= go with a transistor's .xml file; datasheet values hold their own diode"
        )
    try:
        return _built(
            json.dumps(given, default=lambda value: np.asarray(value).item() if np.isscalar(value) else [*value])
        )
    except TypeError:
        raise ValueError("a device's values must be numbers, text, and lists or dicts of them") from None


def described_device(device: Device) -> Any:
    """A built-in one's name, or else its values, with each file as its name and digest."""
    values = dict(device.definition)
    if values == {"name": device.name, **built_in_devices().get(device.name, {})}:
        return device.name
    files = {key: file for key, file in values.items() if isinstance(file, dict) and "text" in file}
    digests = {key: hashlib.sha256(file["text"].encode()).hexdigest()[:12] for key, file in files.items()}
    return {"name": device.name} | values | {k: f"{f['name']} (SHA-256 {digests[k]})" for k, f in files.items()}


def _as_table(source: object) -> dict[str, Any]:
    if isinstance(source, Device | Mapping):
        return dict(source.definition if isinstance(source, Device) else source)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"a device is a name, an .xml or .toml file, or a dict of datasheet values; got {source!r}")
    if not names_file(source):
        known = built_in_devices()
        if (name := checks.proper_case(source, known)) not in known:
            raise ValueError(f"{checks.unknown('device', source, known)}, or an .xml or .toml file")
        return {"name": name, **known[name]}
    path = Path(source)
    if checks.choice("type of device file", path.suffix.lower(), (".xml", ".toml")) == ".xml":
        return {"file": path}
    table = read_toml(path)
    beside = {key: path.parent / table[key] for key in FILES if isinstance(table.get(key), str)}
    return table | beside if "file" in table else {"name": path.stem, **table}


def _content(file: Any) -> dict[str, str]:
    """A file as its name and text, so that a run or a worker does not depend on it."""
    if isinstance(file, Mapping) and file.keys() == {"name", "text"}:
        return dict(file)
    if not isinstance(file, str | os.PathLike):
        raise ValueError(f"a thermal description is the path of an .xml file, got {file!r:.60}")
    return {"name": Path(file).name, "text": read_text(Path(file), MAX_MEGABYTES)}


@lru_cache(maxsize=16)
def _built(definition: str) -> Device:
    given = json.loads(definition)
    return replace(_from_descriptions(given) if "file" in given else from_datasheet(given), definition=given)


def _from_descriptions(given: Mapping[str, Any]) -> Device:
    if "diode" in given and "body_diode" in given:
        raise ValueError("give diode= or body_diode=, and not both")
    variables = {name: value for name, value in given.items() if name not in (*FILES, *MOUNTING)}
    main, *second = files = [_described(key, given[key], variables) for key in FILES if key in given]
    known = [name for _, _, description in files for name in description.variables]
    for name in variables:
        checks.choice(f"variable of {main[1]}", name, [*known, *MOUNTING])
    with within(main[1]):
        transistor, diode = main[2].transistor(), main[2].diode(own_junction=True)
    for key, name, description in second:
        if description.kind != "Diode":
            raise ValueError(f"{name}: the class of its <Package> is {description.kind}, and {key}= needs a Diode")
        if not transistor or (key == "body_diode" and (diode or transistor.kind != "MOSFET")):
            raise ValueError(f"{main[1]}: the class of its <Package> is {main[2].kind}, which takes no {key}=")
        with within(name):
            diode = description.diode(own_junction=key == "diode")
    R_case, package, ratings = mounting(given)
    stated = [limit for _, _, description in files for limit in description.limits]
    return Device(main[2].name or Path(main[1]).stem, transistor, diode, R_case, package, (*ratings, *stated))


def _described(key: str, file: Mapping[str, str], variables: Mapping[str, Any]) -> tuple[str, str, Description]:
    with within(file["name"]):
        return key, file["name"], Description(file["text"], variables)


def device_without_files(given: Any) -> Any:
    """A built-in device's name, or else its values as plain data that needs no file."""
    if isinstance(given, Device) or names_file(given) or (isinstance(given, Mapping) and "file" in given):
        return copied(load_device(given).definition)
    return copied(given)


def device_beside(given: Any, folder: Path) -> Any:
    """A device that a file in `folder` states, with the paths of its own files counted from there."""

    def found(value: Any) -> Any:
        is_file = isinstance(value, str) and value.lower().endswith((".xml", ".toml"))
        return str(beside(folder, value).absolute()) if is_file else value

    return {key: found(value) for key, value in given.items()} if isinstance(given, dict) else found(given)
