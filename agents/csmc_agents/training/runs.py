"""A run's folder: what is in it, and when it may be written."""

import csv
import errno
import io
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, BinaryIO

from csmc_agents.storage import AGENT_FILE
from csmc_gym.base import PathLike, write_text

FORMAT, VERSION = "csmc-gym run", 1


def _lock(file: BinaryIO) -> bool:
    """Locks the file until it is closed, unless someone else has."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOTSUP):  # some network file systems have no locks
            raise
    return True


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
            sound = record["format"] == FORMAT and (
                record["version"] != VERSION
                or all(isinstance(record[key], kind) for key, kind in (("recipe", dict), ("finished", bool)))
            )
        except (OSError, ValueError, KeyError, TypeError):
            sound = False
        if not sound:
            raise ValueError(f"{self.record} is damaged or not from train; start again with --overwrite")
        if record["version"] != VERSION:
            raise ValueError(f"{self.record} has version {record['version']!r}, not {VERSION}; upgrade csmc-gym")
        return dict(record)

    def write(self, record: Mapping[str, Any]) -> None:
        write_text(self.record, json.dumps({"format": FORMAT, "version": VERSION, **record}, indent=2) + "\n")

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
        """Keeps other trainings out. The system frees the lock if this process is killed."""
        with ExitStack() as stack:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                locked = _lock(stack.enter_context((self.path / ".lock").open("ab")))
            except OSError as error:
                raise ValueError(f"cannot write {self.path}: {error.strerror or error}") from None
            if not locked:
                raise ValueError(f"another training is running in {self.path}")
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
        steps = [row["steps"] / 1e6 for row in rows]
        labels = {"reward": "mean reward", "rmse": f"RMSE ({unit})" if unit else "RMSE"}
        for axes, (key, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
            axes.plot(steps, [row[key] for row in rows], marker=".", color=plots.COLOURS[0], label="validation")
            axes.axvline(kept / 1e6, color=plots.COLOURS[1], linestyle="--", linewidth=1, label="the agent kept")
            axes.set(xlabel="steps (millions)", ylabel=plots.plain(label), yscale="log" if key == "rmse" else "linear")
            axes.grid(alpha=0.25, which="both")
        plots.plain_ticks(axes.yaxis)
        axes.legend(frameon=False)
        figure.suptitle(plots.plain(title))
        plots.save_figure(figure, self.picture)
