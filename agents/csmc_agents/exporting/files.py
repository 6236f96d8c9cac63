"""What `export` writes, and where."""

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from csmc_agents.agent import Agent
from csmc_agents.exporting.c_files import c_files
from csmc_agents.exporting.network import onnx_model
from csmc_agents.exporting.step import trace_step
from csmc_agents.exporting.subject import configured, find_subject, origin_of_export, remarks_on_export
from csmc_gym.base import PathLike, atomic_path, checks, names_file, note
from csmc_gym.experiment import StudyFile
from csmc_gym.policies import PolicyLike

DEFAULT_STEMS = {"c": "csmc", "onnx": "agent"}


def export(
    policy: PolicyLike,
    out: PathLike = ".",
    *,
    format: str | None = None,
    plant: str | None = None,
    overwrite: bool = False,
    runtime: str | Sequence[str] = (),
    **keywords: Any,
) -> list[Path]:
    """Writes a whole control step as freestanding C99, or an agent's network as ONNX. Returns the files.

    Args:
        policy: An agent, a shipped agent's name, a run folder or an .npz file; for C also a baseline or a controller of
            your own, as in "zcsa:d0=0.25".
        out: A folder, or a .c or .onnx file. The name of a .c file begins the names of its types and functions.
        format: "c" or "onnx"; by default what `out` ends in, or else "c".
        plant: The plant of a baseline; by default the one that the study names, or else "VSI".
        overwrite: Whether to replace files that exist.
        runtime: For C, the components and a baseline's options that are inputs of each step and not constants, such
            as ["V_bus", "kp"].
        **keywords: For C: `preset`, `params`, `delay`, `min_pulse`, `hardware`, the plant's own keywords, or a
            `scenario` that holds them. They go over those that an agent was trained with.
    """
    out, keywords = Path(out), {name: value for name, value in keywords.items() if value is not None}
    named = out.suffix[1:].lower() if out.suffix.lower() in (".c", ".h", ".onnx") and not out.is_dir() else None
    implied = "onnx" if named == "onnx" else "c"
    format = checks.choice("format", implied if format is None else format, DEFAULT_STEMS)
    if named and format != implied:
        raise ValueError(f"{out} is no file for the format {format}; give a folder or a .{format} file")
    folder, stem = (out.parent, out.stem) if named else (out, DEFAULT_STEMS[format])
    subject = find_subject(policy, plant)
    if format == "onnx":
        if not isinstance(subject, Agent):
            raise ValueError(f"{subject.name} is a baseline and has no network; export it as C")
        if given := [*keywords, *["runtime"] * bool(runtime)]:
            raise ValueError(f"ONNX holds only the network, which {' and '.join(given)} cannot change")
        return _write({out if named else folder / f"{stem}.onnx": onnx_model(subject)}, overwrite)
    if not re.fullmatch(r"[A-Za-z][\w-]*", stem, re.ASCII):
        raise ValueError(f"the name of {out} must be a letter followed by letters, digits, _ or -, to serve in C")
    if names_file(keywords.get("scenario")):
        keywords["scenario"] = StudyFile(keywords["scenario"])
    origin = origin_of_export(subject, plant, keywords.get("scenario"))
    config, exported = configured(origin, subject, keywords)
    remarks = remarks_on_export(origin, config, exported)
    texts = c_files(trace_step(config, exported, [runtime] if isinstance(runtime, str) else runtime), stem, remarks)
    paths = _write({folder / name: text.encode("ascii") for name, text in texts.items()}, overwrite)
    for remark in remarks:
        note(remark)
    return paths


def _write(contents: Mapping[Path, bytes], overwrite: bool) -> list[Path]:
    for path in contents:
        if path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        if (path.exists() or path.is_symlink()) and not overwrite:
            raise ValueError(f"{path} exists; give --overwrite (in Python, overwrite=True) to replace it")
    # No file takes its place before all are written, so that a header does not outlive its source.
    with ExitStack() as stack:
        for path, content in contents.items():
            stack.enter_context(atomic_path(path)).write_bytes(content)
    return list(contents)
