"""A run's folder: what is in it, and when it may be written."""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from csmc_agents.storage import AGENT_FILE
from csmc_gym.base import Format, NewerFormatError, PathLike, locked, write_text

RUN = Format("run", 1)
PACKAGES = ("csmc-gym", "gymnasium", "numpy", "stable-baselines3", "torch")


def versions() -> dict[str, str]:
    found = {}
    for package in PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "unknown"
    return found


class RunFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = path = Path(path)
        self.record, self.agent, self.checkpoint = path / "run.json", path / AGENT_FILE, path / "checkpoint.zip"
        self.curve, self.picture, self.tensorboard = path / "curve.csv", path / "curve.png", path / "tensorboard"
        self.files = (self.checkpoint, self.agent, self.curve, self.picture, self.record)

    def read(self) -> dict[str, Any] | None:
        """The run's record, or None if there is no run here."""
        if not self.record.exists():
            return None
        try:
            record = json.loads(self.record.read_text(encoding="utf-8"))
            sound = record["format"] == RUN.header["format"] and RUN.checked(record["version"], self.record)
            sound = sound and isinstance(record["recipe"], dict) and isinstance(record["finished"], bool)
        except NewerFormatError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            sound = False
        if not sound:
            raise ValueError(f"{self.record} is damaged or not from train; start again with --overwrite")
        return dict(record)

    def write(self, record: Mapping[str, Any]) -> None:
        write_text(self.record, json.dumps({**RUN.header, **record}, indent=2) + "\n")

    def refuse_if_taken(self) -> None:
        if (record := self.read()) is not None:
            if record["finished"]:
                raise ValueError(f"{self.path} holds a finished run; choose another folder, or add --overwrite")
            raise ValueError(f"{self.path} holds an unfinished run; add --resume to go on, or --overwrite")
        if taken := [file.name for file in self.files if file.exists()]:
            raise ValueError(f"{self.path} already holds {', '.join(taken)}; choose another folder, or add --overwrite")

    def clear(self) -> None:
        """Removes an earlier run's files, and no others."""
        for file in self.files:
            file.unlink(missing_ok=True)
        for events in self.tensorboard.glob("events.out.tfevents.*"):
            events.unlink()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keeps other trainings out."""
        with locked(self.path, "training"):
            for file in self.files:  # what a kill left half written
                for stale in self.path.glob(f".{file.stem}.{'[0-9a-f]' * 8}{file.suffix}"):
                    stale.unlink()
            yield

    def write_curve(self, rows: Sequence[Mapping[str, float]]) -> None:
        table = csv.DictWriter(text := io.StringIO(), list(rows[0]), lineterminator="\n")
        table.writeheader()
        table.writerows(rows)
        write_text(self.curve, text.getvalue())

    def draw_curve(self, rows: Sequence[Mapping[str, float]], title: str, unit: str, kept: int) -> None:
        from csmc_gym.traces import plots

        figure = plots.new_figure(8, 3.2)
        reward, error = figure.subplots(1, 2, sharex=True)
        column = {key: np.array([row[key] for row in rows]) for key in ("steps", "reward", "rmse", "tripped")}
        steps = column["steps"] / 1e6
        panels = (reward, "reward", "mean reward"), (error, "rmse", f"RMSE ({unit})" if unit else "RMSE")
        for axes, key, label in panels:
            axes.plot(steps, np.ma.masked_invalid(column[key]), ".-", color=plots.COLOURS[0], label="validation")
            axes.axvline(kept / 1e6, color=plots.COLOURS[1], linestyle="--", linewidth=1, label="the agent kept")
            axes.set(xlabel="steps (millions)", ylabel=plots.plain(label))
            axes.grid(alpha=0.25, which="both")
        if len(tripped := steps[column["tripped"] > 0]):
            at_top: Any = {"color": plots.COLOURS[3], "transform": error.get_xaxis_transform(), "clip_on": False}
            error.plot(tripped, np.ones(len(tripped)), "x", label="an episode tripped", **at_top)
        if np.any(np.isfinite(column["rmse"]) & (column["rmse"] > 0)):
            error.set_yscale("log")
            plots.plain_ticks(error.yaxis)
        else:
            error.set_yticks([])
        error.legend(frameon=False)
        figure.suptitle(plots.plain(title))
        plots.save_figure(figure, self.picture)
